import type { Filter, Relationship } from '../../../client/index.js'
import { CloveError, quote } from '../../../model/errors.js'
import { follows, OBJECT_ID, RELATION_NAME, requireName, TYPE_NAME } from '../../../model/names.js'
import { invalid } from '../../../model/options.js'
import type { Field } from '../../../yaml/field.js'
import { idOfName } from '../../plain-ids.js'
import { parseBloblang } from './bloblang-parser.js'
import { Composed, failure, runBloblang } from './bloblang-evaluator.js'
import type { Inputs } from './inputs.js'

const SLOTS = [
  { key: 'resourceType', placeholder: '$resourceType', rule: TYPE_NAME },
  { key: 'resourceId', placeholder: '$resourceID', rule: OBJECT_ID },
  { key: 'relation', placeholder: '$resourceRelation', rule: RELATION_NAME },
  { key: 'subjectType', placeholder: '$subjectType', rule: TYPE_NAME },
  { key: 'subjectId', placeholder: '$subjectID', rule: OBJECT_ID },
  { key: 'subjectRelation', placeholder: '$subjectRelation', rule: RELATION_NAME },
] as const
type Slot = (typeof SLOTS)[number]
const SEPARATORS = ':#@:#'
const SHAPING = /[:#@]|^\*$/

/** In a `filter`, a field may be its own placeholder; in a `lookup`, the resource id is `$`. */
export type Use = 'relationship' | 'check' | 'item' | 'filter' | 'lookup'

/**
 * Each result has every field that is not left open. Throws if an expression fails, unless `isPartial` says that some
 * inputs are missing: then a field that fails or reads the request's content is `UNRESOLVED`, and such a `tupleSet` is empty.
 */
export type Template = (inputs: Inputs, isPartial?: boolean) => Filter[]

export const UNRESOLVED = '$'

/** Whether an expression reads the headers, or more of the body than the object's name. It may have a fallback for them. */
function readsContent(text: string): boolean {
  const rest = text.replace(/"(?:[^"\\]|\\.)*"|\b(object\.)?metadata\.(name|namespace)\b/g, '')
  return /\b(headers|body|object|metadata|extra)\b/.test(rest)
}

function resolveOr<T>(fallback: T | undefined, resolve: () => T): T {
  try {
    return resolve()
  } catch (error) {
    if (fallback === undefined || !(error instanceof CloveError)) throw error
    return fallback
  }
}

export function relationshipOf(fields: Filter): Relationship {
  const { resourceType, resourceId, relation = '', subjectType, subjectId, subjectRelation } = fields
  const subject = `${subjectType}:${subjectId}${subjectRelation ? `#${subjectRelation}` : ''}`
  return { resource: `${resourceType}:${resourceId}`, relation, subject }
}

/** The bounds of the five or six fields. Separators inside `{{ }}` do not count. */
function cut(text: string): [start: number, end: number][] | undefined {
  const masked = text.replace(/\{\{.*?\}\}(?!\})/gs, (expression) => 'x'.repeat(expression.length))
  const bounds: [number, number][] = []
  let start = 0
  for (const separator of SEPARATORS) {
    const end = masked.indexOf(separator, start)
    if (end < 0) break
    bounds.push([start, end])
    start = end + 1
  }
  return bounds.length < 4 ? undefined : [...bounds, [start, text.length]]
}

/** What the author wrote must be valid as it is. What came with a request becomes an id, whatever it holds. */
function valueFor(slot: Slot, { text, authored }: Composed): string | undefined {
  if (slot.key === 'subjectRelation' && (authored === '' || authored === '...')) return undefined
  if (slot.key === 'subjectId' && authored === '*') return '*'
  if (text === '') throw failure(`the ${slot.key} is empty`)
  if (slot.rule === OBJECT_ID) {
    if (/[#@*$[\]{}\s]/.test(authored)) requireName(OBJECT_ID, slot.key, authored)
    return idOfName(text)
  }
  if (text === authored) requireName(slot.rule, slot.key, text)
  if (!follows(slot.rule, text)) throw failure(`the ${slot.key} is not a valid name`)
  return text
}

/** A field is wholly `{{ expression }}`, or wholly literal. */
export function compileField(text: string): (input: object) => unknown {
  const source = /^\{\{(.*)\}\}$/s.exec(text.trim())?.[1]
  if (source !== undefined) return runBloblang.bind(undefined, parseBloblang(source))
  if (/\{\{|\}\}/.test(text)) throw invalid(`${quote(text)} must be wholly one \`{{ expression }}\`, or have none`)
  return () => new Composed(text, text)
}

export function textIn(value: unknown, role: string): Composed {
  const text = Composed.of(value)
  if (!text) throw failure(`${role} is ${value === null ? 'null' : 'not a string'}`)
  return text
}

function compileSlot(slot: Slot, text: string, use: Use): (inputs: Inputs) => string | undefined {
  if (use === 'lookup' && slot.key === 'resourceId') {
    if (!/^(\$|\{\{\s*"\$"\s*\}\})$/.test(text)) throw invalid('the resource id of a lookup must be `$`')
    return () => undefined
  }
  if (use === 'filter' && text === slot.placeholder) return () => undefined
  const field = compileField(text)
  const resolve = (inputs: object): string | undefined => {
    const value = textIn(field(inputs), `the ${slot.key}`)
    // An open field would widen a filter, and with it a delete.
    if (use === 'filter' && text !== '' && value.text === '') throw failure(`the ${slot.key} is empty`)
    return valueFor(slot, value)
  }
  if (text.includes('{{')) return resolve
  if (text.includes('$'))
    throw invalid(`${quote(text)} has a \`$\`; only a filter may, and here only as ${quote(slot.placeholder)}`)
  const constant = resolve({})
  if (constant === '*' && use !== 'relationship' && use !== 'filter') throw invalid('a check cannot be about `*`')
  return () => constant
}

const filterOf = (values: readonly (string | undefined)[]): Filter =>
  Object.fromEntries(values.flatMap((value, index) => (value === undefined ? [] : [[SLOTS[index].key, value]])))

/**
 * A string is cut at the separators that the author wrote. Only if those are too few, as when a list in the object holds
 * whole subjects, is it cut at others, and then no name may have brought any.
 */
function fieldsOfText(value: Composed, { name, namespace, user }: Inputs): Filter {
  let [whole, bounds] = [value, cut(value.authored)]
  if (!bounds) {
    const names = [name, namespace, user.name, user.uid, ...user.groups].flatMap((each) => each.split('/'))
    if (names.some((each) => SHAPING.test(each) && value.text.includes(each)))
      throw failure('a name would shape a relationship')
    ;[whole, bounds] = [new Composed(value.text, value.text), cut(value.text)]
  }
  if (!bounds) throw failure('an item of the tupleSet is not of the form type:id#relation@type:id')
  return filterOf(bounds.map(([start, end], index) => valueFor(SLOTS[index], whole.slice(start, end))))
}

function compileSet(text: string): Template {
  const expr = parseBloblang(/^\{\{(.*)\}\}$/s.exec(text.trim())?.[1] ?? text)
  return (inputs) => {
    const items = runBloblang(expr, inputs)
    if (!Array.isArray(items)) throw failure('the tupleSet is not a list')
    return items.map((item) => fieldsOfText(textIn(item, 'an item of the tupleSet'), inputs))
  }
}

export function compileTemplate(at: Field, use: Use): Template {
  const { tpl, tupleSet, resource, subject } = at.lenient([], ['tpl', 'tupleSet', 'resource', 'subject'])
  if ([tpl, tupleSet, resource ?? subject].filter(Boolean).length !== 1 || !resource !== !subject)
    throw at.error('a template has just one of `tpl`, `tupleSet`, and `resource` with `subject`')
  if (tupleSet) {
    if (use === 'lookup' || use === 'item') throw tupleSet.error('a prefilter or postfilter cannot use `tupleSet`')
    const text = tupleSet.text()
    const set = tupleSet.placing(() => compileSet(text))
    const needsRequest = readsContent(text)
    return (inputs, isPartial) =>
      isPartial && needsRequest ? [] : tupleSet.placing(() => resolveOr(isPartial ? [] : undefined, () => set(inputs)))
  }
  let fields: (readonly [text: string, at: Field])[] = []
  if (tpl) {
    const text = tpl.text().trim()
    const bounds = cut(text)
    if (!bounds) throw tpl.error(`${quote(text)} is not of the form type:id#relation@type:id`)
    fields = bounds.map(([start, end]) => [text.slice(start, end), tpl])
  } else if (resource && subject) {
    const [left, right] = [resource.lenient(['type', 'id', 'relation']), subject.lenient(['type', 'id'], ['relation'])]
    const given = [left.type, left.id, left.relation, right.type, right.id, ...(right.relation ? [right.relation] : [])]
    fields = given.map((field) => [field.written(), field])
  }
  const slots = fields.map(([text, field], index) => field.placing(() => compileSlot(SLOTS[index], text, use)))
  if (use === 'filter' && fields.every(([text]) => text === '' || text.startsWith('$')))
    throw at.error('this filter matches everything')
  const needsRequest = fields.map(([text]) => text.includes('{{') && readsContent(text))
  const partial = (inputs: Inputs): (string | undefined)[] =>
    slots.map((slot, index) =>
      needsRequest[index] ? UNRESOLVED : resolveOr<string | undefined>(UNRESOLVED, () => slot(inputs)),
    )
  return (inputs, isPartial) =>
    at.placing(() => [filterOf(isPartial ? partial(inputs) : slots.map((slot) => slot(inputs)))])
}
