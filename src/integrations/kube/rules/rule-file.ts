import { quote } from '../../../model/errors.js'
import { suggestion } from '../../../model/did-you-mean.js'
import { invalid } from '../../../model/options.js'
import { Field } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import { compileCondition } from './condition.js'
import type { Inputs } from './inputs.js'
import { compileField, compileTemplate, type Template, type Use } from './template.js'

const READS = ['get', 'list', 'watch']
const VERBS = [...READS, 'create', 'update', 'patch', 'delete', 'deletecollection']
const KEYS = [
  'lock',
  'if',
  'check',
  'postcheck',
  'prefilter',
  'postfilter',
  'update',
  'metadata',
  'apiVersion',
  'kind',
] as const
const UPDATE_USES = {
  creates: 'relationship',
  touches: 'relationship',
  deletes: 'relationship',
  deleteByFilter: 'filter',
  preconditionExists: 'filter',
  preconditionDoesNotExist: 'filter',
} as const
/** A path into the object that does not go through its metadata. */
const BEYOND_METADATA = /(?<![\w."/-])(this\.)?object\s*\.\s*"?(?!metadata\b)\w/
/** An expression that reads more of a request's object than its metadata. */
const WHOLE_OBJECT = /\bbody\b|\bobject\b(?!\s*\.\s*(metadata|kind|apiVersion)\b)/
const ANY_OF_OBJECT = /\b(object|metadata)\b/
const NAME = /(?<!\buser\.)\b(name|namespacedName|resourceId)\b/
const CALLER = /\b(user|headers|object|body)\b/

export type Update = Readonly<Record<keyof typeof UPDATE_USES, readonly Template[]>> & { readonly pessimistic: boolean }

export interface Prefilter {
  readonly lookup: Template
  readonly name: (input: object) => unknown
  readonly namespace: (input: object) => unknown
  /** Set for the usual expressions, which can be reversed: whether `resourceId` is an object's name, or `namespace/name`. */
  readonly idIs?: 'name' | 'key'
}

export interface Condition {
  /** Throws if it cannot be evaluated. */
  readonly holds: (inputs: Inputs) => boolean
  /** Whether it reads the user, the headers or the body, which are known only during a request. */
  readonly needsCaller: boolean
}

export interface Rule {
  readonly name: string
  /** Each is `VERB APIVERSION RESOURCE[/SUBRESOURCE]`. */
  readonly matches: readonly string[]
  readonly conditions: readonly Condition[]
  readonly checks: readonly Template[]
  readonly postchecks: readonly Template[]
  readonly prefilters: readonly Prefilter[]
  readonly postfilters: readonly Template[]
  readonly update?: Update
  /** Whether it reads the request's object at all, and whether more of it than its metadata. */
  readonly readsObject: boolean
  readonly readsWholeObject: boolean
  /** Whether its conditions or checks read the object's name, which a create has only in its body. */
  readonly readsName: boolean
  /** Whether it has a prefilter or a postfilter. */
  readonly filters: boolean
  /** Whether its filters tell objects apart by name, and whether they read more of their metadata than that. */
  readonly filtersByName: boolean
  readonly filtersByMetadata: boolean
}

const templatesIn = (list: Field | undefined, use: Use): Template[] =>
  list?.items('a template').map((at) => compileTemplate(at, use)) ?? []

function matchesOf(at: Field): string[] {
  const { apiVersion, resource, verbs } = at.lenient(['apiVersion', 'resource', 'verbs'])
  for (const field of [apiVersion, resource]) {
    if (!/^[a-z0-9.-]+(\/[a-z0-9-]+)?$/.test(field.text()))
      throw field.error(`${quote(field.text())} can match no request: write it in lower case, and without wildcards`)
  }
  if (verbs.items('a verb').length === 0) throw verbs.error('`verbs` is empty')
  return verbs.items('a verb').map((verb) => {
    if (VERBS.includes(verb.text())) return `${verb.text()} ${apiVersion.text()} ${resource.text()}`
    throw verb.error(
      `unknown verb ${quote(verb.text())}${suggestion(verb.text(), VERBS) || `; there are ${VERBS.join(', ')}`}`,
    )
  })
}

function formOfId(name: Field, namespace: Field | undefined): Prefilter['idIs'] {
  const [ofName, ofNamespace] = [name, namespace].map((field) => field?.text().replace(/\s|\bthis\./g, ''))
  if (ofName === '{{resourceId}}') return 'name'
  return ofName === '{{split_name(resourceId)}}' && ofNamespace === '{{split_namespace(resourceId)}}'
    ? 'key'
    : undefined
}

function prefilterOf(at: Field): Prefilter {
  const keys = at.lenient(['lookupMatchingResources', 'fromObjectIDNameExpr'], ['fromObjectIDNamespaceExpr'])
  const [name, namespace] = [keys.fromObjectIDNameExpr, keys.fromObjectIDNamespaceExpr].map((field) => {
    const text = field?.text() ?? ''
    return (field ?? at).placing(() => compileField(text))
  })
  const idIs = formOfId(keys.fromObjectIDNameExpr, keys.fromObjectIDNamespaceExpr)
  return { lookup: compileTemplate(keys.lookupMatchingResources, 'lookup'), name, namespace, idIs }
}

function updateOf(at: Field | undefined, lock: Field | undefined): Update | undefined {
  const mode = lock?.text() || 'Pessimistic'
  if (lock && mode !== 'Pessimistic' && mode !== 'Optimistic')
    throw lock.error('`lock` is `Pessimistic` or `Optimistic`')
  const names = Object.keys(UPDATE_USES) as (keyof typeof UPDATE_USES)[]
  const keys = at?.lenient([], names) ?? {}
  const lists = names.map(
    (name) => [name, templatesIn((keys as Record<string, Field>)[name], UPDATE_USES[name])] as const,
  )
  if (lists.every(([, list]) => list.length === 0)) return undefined
  return {
    ...(Object.fromEntries(lists) as Record<(typeof names)[0], Template[]>),
    pessimistic: mode === 'Pessimistic',
  }
}

function mentions(pattern: RegExp, field: Field | undefined): boolean {
  if (!field || field.isNull) return false
  if (field.isList) return field.items('an item').some((item) => mentions(pattern, item))
  return field.isMapping ? field.merged().some(([, value]) => mentions(pattern, value)) : pattern.test(field.written())
}

function ruleOf(top: Field, index: number): Rule {
  const [outdated, at] = top.merged().find(([key]) => ['write', 'filter', 'spec'].includes(key)) ?? []
  if (at) throw at.error(`${quote(outdated ?? '')} is not read, so what it holds would guard nothing`)
  const keys = top.lenient(['match'], KEYS)
  const matches = keys.match.items('a match').flatMap(matchesOf)
  if (matches.length === 0) throw keys.match.error('`match` is empty')
  const verbs = matches.map((match) => match.split(' ')[0])
  const postfilterOf = (at: Field): Template =>
    compileTemplate(at.lenient(['checkPermissionTemplate']).checkPermissionTemplate, 'item')
  const prefilters = keys.prefilter?.items('a prefilter').map(prefilterOf) ?? []
  const postfilters = keys.postfilter?.items('a postfilter').map(postfilterOf) ?? []
  const rule = {
    name:
      keys.metadata
        ?.merged()
        .find(([key]) => key === 'name')?.[1]
        .written() ?? `rule ${index + 1}`,
    matches,
    conditions: (keys.if?.items('a condition') ?? []).map((at) => ({
      holds: compileCondition(at),
      needsCaller: mentions(CALLER, at),
    })),
    checks: templatesIn(keys.check, 'check'),
    postchecks: templatesIn(keys.postcheck, 'check'),
    prefilters,
    postfilters,
    filters: prefilters.length + postfilters.length > 0,
    update: updateOf(keys.update, keys.lock),
    readsObject: [keys.if, keys.check, keys.update].some((field) => mentions(ANY_OF_OBJECT, field)),
    readsWholeObject: [keys.if, keys.check, keys.update].some((field) => mentions(WHOLE_OBJECT, field)),
    readsName: [keys.if, keys.check].some((field) => mentions(NAME, field)),
    filtersByName: prefilters.length > 0 || mentions(NAME, keys.postfilter),
    filtersByMetadata: mentions(ANY_OF_OBJECT, keys.postfilter),
  }
  if (rule.postchecks.length > 0 && verbs.some((verb) => verb !== 'get'))
    throw (keys.postcheck ?? top).error('`postcheck` is only for the verb `get`')
  if (rule.update && verbs.some((verb) => READS.includes(verb) || verb === 'deletecollection'))
    throw (keys.update ?? top).error('`update` is only for the verbs create, update, patch and delete')
  if (verbs.includes('deletecollection') && rule.filters)
    throw (keys.prefilter ?? keys.postfilter ?? top).error(
      '`deletecollection` cannot be filtered; guard it with `check`',
    )
  if (mentions(BEYOND_METADATA, keys.postfilter))
    throw (keys.postfilter ?? top).error(
      "a postfilter sees only an object's metadata, so its other fields would be null",
    )
  if (rule.prefilters.length > 1) throw (keys.prefilter ?? top).error('a rule has at most one prefilter')
  return rule
}

/** An unknown key gets a warning, unless it looks like a known one: a misspelt `check` would allow everyone. */
export function parseRules(path: string, text: string, warn: (message: string) => void): Rule[] {
  const options = { warn, refusesMisspelling: true }
  const rules = YamlFile.allIn(path, text).map((file, index) => ruleOf(Field.topOf(file, 'the rule', options), index))
  if (rules.length === 0) throw invalid(`${quote(path)} has no rules`)
  return rules
}
