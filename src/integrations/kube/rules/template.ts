// Compiles a rule's templates to functions that turn a request's inputs into relationships, checks or
// relationship filters.
//
// Text from a request cannot change the shape of a relationship. A template is split into fields at the separators that
// the rule's author wrote, and request text in an id is encoded, so it cannot add a separator or become the wildcard.
// `parseTupleSetItem` describes the one exception.

import type { Filter, Relationship } from '../../../client/index.js'
import { CloveError, invalidArgumentError, quote } from '../../../model/errors.js'
import { isValidName, OBJECT_ID, RELATION_NAME, requireName, TYPE_NAME } from '../../../model/names.js'
import type { YamlField } from '../../../yaml/field.js'
import { evaluateBloblang, evaluationError, TrackedText } from './bloblang-evaluator.js'
import { parseBloblang } from './bloblang-parser.js'
import type { RuleInputs } from './inputs.js'
import { nameToId } from './object-ids.js'

/** The six fields of `type:id#relation@type:id#relation`, in order. `rule` is the syntax of a field's valid values. */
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
const SEPARATOR_OR_WILDCARD = /[:#@]|^\*$/

/**
 * What a template is for. `item` is a postfilter's check, and `lookup` is a prefilter's, whose resource id is `$`. In a
 * `filter`, a field may be left open with its placeholder, such as `$subjectID`.
 */
export type TemplateUse = 'relationship' | 'check' | 'item' | 'filter' | 'lookup'

/**
 * Returns the filled-in fields of each relationship, without those that are left open. Throws if an expression fails.
 *
 * `isPartial` says that some inputs are missing. A field that fails, or that reads the request's headers or body, is
 * then `UNRESOLVED`, and such a `tupleSet` is empty.
 */
export type Template = (inputs: RuleInputs, isPartial?: boolean) => Filter[]

/** Stands for a field whose value is unknown, in the result of a `Template` that was called with `isPartial`. */
export const UNRESOLVED = '$'

/**
 * Whether an expression reads the headers, or more of the body than the object's name. The text is inspected because
 * evaluating it would not show this if the expression has a fallback value.
 */
function readsRequestContent(text: string): boolean {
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

export function toRelationship(fields: Filter): Relationship {
  const { resourceType, resourceId, relation = '', subjectType, subjectId, subjectRelation } = fields
  const subject = `${subjectType}:${subjectId}${subjectRelation ? `#${subjectRelation}` : ''}`
  return { resource: `${resourceType}:${resourceId}`, relation, subject }
}

/** Returns the bounds of the five or six fields. Separators inside `{{ }}` do not count. */
function splitFields(text: string): [start: number, end: number][] | undefined {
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

/**
 * Validates one field. What the author wrote must be valid as it is, and request text in an id is encoded if necessary.
 */
function toSlotValue(slot: Slot, { text, authored }: TrackedText): string | undefined {
  if (slot.key === 'subjectRelation' && (authored === '' || authored === '...')) return undefined
  if (slot.key === 'subjectId' && authored === '*') return '*'
  if (text === '') throw evaluationError(`the ${slot.key} is empty`)
  if (slot.rule === OBJECT_ID) {
    if (/[#@*$[\]{}\s]/.test(authored)) requireName(OBJECT_ID, slot.key, authored)
    return nameToId(text)
  }
  if (text === authored) requireName(slot.rule, slot.key, text)
  if (!isValidName(slot.rule, text)) throw evaluationError(`the ${slot.key} is not a valid name`)
  return text
}

/** Compiles a field, which is either exactly one `{{ expression }}` or literal text. */
export function compileField(text: string): (input: object) => unknown {
  const source = /^\{\{(.*)\}\}$/s.exec(text.trim())?.[1]
  if (source !== undefined) return evaluateBloblang.bind(undefined, parseBloblang(source))
  if (/\{\{|\}\}/.test(text))
    throw invalidArgumentError(`${quote(text)} must be wholly one \`{{ expression }}\`, or have none`)
  return () => new TrackedText(text, text)
}

export function requireText(value: unknown, label: string): TrackedText {
  const text = TrackedText.from(value)
  if (!text) throw evaluationError(`${label} is ${value === null ? 'null' : 'not a string'}`)
  return text
}

function compileSlot(slot: Slot, text: string, use: TemplateUse): (inputs: RuleInputs) => string | undefined {
  if (use === 'lookup' && slot.key === 'resourceId') {
    if (!/^(\$|\{\{\s*"\$"\s*\}\})$/.test(text)) throw invalidArgumentError('the resource id of a lookup must be `$`')
    return () => undefined
  }
  if (use === 'filter' && text === slot.placeholder) return () => undefined
  const field = compileField(text)
  const resolve = (inputs: object): string | undefined => {
    const value = requireText(field(inputs), `the ${slot.key}`)
    // An empty value would leave the field open, which would widen the filter and any delete that uses it.
    if (use === 'filter' && text !== '' && value.text === '') throw evaluationError(`the ${slot.key} is empty`)
    return toSlotValue(slot, value)
  }
  if (text.includes('{{')) return resolve
  if (text.includes('$'))
    throw invalidArgumentError(
      `${quote(text)} has a \`$\`; only a filter may, and here only as ${quote(slot.placeholder)}`,
    )
  const constant = resolve({})
  if (constant === '*' && use !== 'relationship' && use !== 'filter')
    throw invalidArgumentError('a check cannot be about `*`')
  return () => constant
}

const toFilter = (values: readonly (string | undefined)[]): Filter =>
  Object.fromEntries(values.flatMap((value, index) => (value === undefined ? [] : [[SLOTS[index].key, value]])))

/**
 * Splits one string of a `tupleSet` into fields, at the separators that the author wrote.
 *
 * Those can be too few, as when a list in the object holds whole subjects. Only then is the string split at separators
 * from the request, and it is rejected if one of them may have come from a name, namespace, user or group.
 */
function parseTupleSetItem(value: TrackedText, { name, namespace, user }: RuleInputs): Filter {
  let [whole, bounds] = [value, splitFields(value.authored)]
  if (!bounds) {
    const names = [name, namespace, user.name, user.uid, ...user.groups].flatMap((each) => each.split('/'))
    if (names.some((each) => SEPARATOR_OR_WILDCARD.test(each) && value.text.includes(each)))
      throw evaluationError('a name would shape a relationship')
    ;[whole, bounds] = [new TrackedText(value.text, value.text), splitFields(value.text)]
  }
  if (!bounds) throw evaluationError('an item of the tupleSet is not of the form type:id#relation@type:id')
  return toFilter(bounds.map(([start, end], index) => toSlotValue(SLOTS[index], whole.slice(start, end))))
}

function compileTupleSet(text: string): Template {
  const expr = parseBloblang(/^\{\{(.*)\}\}$/s.exec(text.trim())?.[1] ?? text)
  return (inputs) => {
    const items = evaluateBloblang(expr, inputs)
    if (!Array.isArray(items)) throw evaluationError('the tupleSet is not a list')
    return items.map((item) => parseTupleSetItem(requireText(item, 'an item of the tupleSet'), inputs))
  }
}

export function compileTemplate(node: YamlField, use: TemplateUse): Template {
  const { tpl, tupleSet, resource, subject } = node.lenientRecord([], ['tpl', 'tupleSet', 'resource', 'subject'])
  if ([tpl, tupleSet, resource ?? subject].filter(Boolean).length !== 1 || !resource !== !subject)
    throw node.error('a template has just one of `tpl`, `tupleSet`, and `resource` with `subject`')
  if (tupleSet) {
    if (use === 'lookup' || use === 'item') throw tupleSet.error('a prefilter or postfilter cannot use `tupleSet`')
    const text = tupleSet.text()
    const set = tupleSet.withLocation(() => compileTupleSet(text))
    const needsRequest = readsRequestContent(text)
    return (inputs, isPartial) =>
      isPartial && needsRequest
        ? []
        : tupleSet.withLocation(() => resolveOr(isPartial ? [] : undefined, () => set(inputs)))
  }
  let fields: (readonly [text: string, at: YamlField])[] = []
  if (tpl) {
    const text = tpl.text().trim()
    const bounds = splitFields(text)
    if (!bounds) throw tpl.error(`${quote(text)} is not of the form type:id#relation@type:id`)
    fields = bounds.map(([start, end]) => [text.slice(start, end), tpl])
  } else if (resource && subject) {
    const [left, right] = [
      resource.lenientRecord(['type', 'id', 'relation']),
      subject.lenientRecord(['type', 'id'], ['relation']),
    ]
    const given = [left.type, left.id, left.relation, right.type, right.id, ...(right.relation ? [right.relation] : [])]
    fields = given.map((field) => [field.scalarText(), field])
  }
  const slots = fields.map(([text, field], index) => field.withLocation(() => compileSlot(SLOTS[index], text, use)))
  if (use === 'filter' && fields.every(([text]) => text === '' || text.startsWith('$')))
    throw node.error('this filter matches everything')
  const needsRequest = fields.map(([text]) => text.includes('{{') && readsRequestContent(text))
  const partial = (inputs: RuleInputs): (string | undefined)[] =>
    slots.map((slot, index) =>
      needsRequest[index] ? UNRESOLVED : resolveOr<string | undefined>(UNRESOLVED, () => slot(inputs)),
    )
  return (inputs, isPartial) =>
    node.withLocation(() => [toFilter(isPartial ? partial(inputs) : slots.map((slot) => slot(inputs)))])
}
