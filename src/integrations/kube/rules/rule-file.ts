// Parses and validates a rule file, in the format of spicedb-kubeapi-proxy, and compiles each YAML document to a
// `Rule`. It also works out from a rule's text which parts of a request the rule reads, so that the rest need not be
// parsed.

import { didYouMean } from '../../../model/did-you-mean.js'
import { invalidArgumentError, quote } from '../../../model/errors.js'
import { YamlField } from '../../../yaml/field.js'
import { YamlFile } from '../../../yaml/file.js'
import { compileCondition } from './condition.js'
import type { RuleInputs } from './inputs.js'
import { compileField, compileTemplate, type Template, type TemplateUse } from './template.js'

const READ_VERBS = ['get', 'list', 'watch']
const VERBS = [...READ_VERBS, 'create', 'update', 'patch', 'delete', 'deletecollection']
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
/** Matches a path into the object that does not go through its metadata. */
const READS_BEYOND_METADATA = /(?<![\w."/-])(this\.)?object\s*\.\s*"?(?!metadata\b)\w/
/** Matches an expression that reads more of a request's object than its metadata. */
const READS_WHOLE_OBJECT = /\bbody\b|\bobject\b(?!\s*\.\s*(metadata|kind|apiVersion)\b)/
const READS_OBJECT = /\b(object|metadata)\b/
const READS_NAME = /(?<!\buser\.)\b(name|namespacedName|resourceId)\b/
const READS_CALLER = /\b(user|headers|object|body)\b/

export type RuleUpdate = Readonly<Record<keyof typeof UPDATE_USES, readonly Template[]>> & {
  readonly pessimistic: boolean
}

export interface Prefilter {
  readonly lookup: Template
  readonly name: (input: object) => unknown
  readonly namespace: (input: object) => unknown
  /**
   * Whether `resourceId` is an object's name or its `namespace/name` key. It is set only for the usual expressions,
   * which can be inverted. A few objects can then be checked one by one, instead of with a lookup.
   */
  readonly idForm?: 'name' | 'key'
}

export interface Condition {
  /** Throws if it cannot be evaluated. */
  readonly holds: (inputs: RuleInputs) => boolean
  /** Whether the condition reads the user, the headers or the body, which are known only during a request. */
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
  readonly update?: RuleUpdate
  /** Whether its conditions, checks or `update` read the input `object` or `metadata`. */
  readonly readsObject: boolean
  /** Whether they read `body`, or more of `object` than its metadata, kind and API version. */
  readonly readsWholeObject: boolean
  /** Whether its conditions or checks read the object's name, which a create has only in its body. */
  readonly readsName: boolean
  /** Whether it has a prefilter or a postfilter. */
  readonly hasFilters: boolean
  /** Whether its filters tell objects apart by name, and whether they read other metadata. */
  readonly filtersByName: boolean
  readonly filtersByMetadata: boolean
}

const compileTemplates = (list: YamlField | undefined, use: TemplateUse): Template[] =>
  list?.items('a template').map((node) => compileTemplate(node, use)) ?? []

function parseMatches(node: YamlField): string[] {
  const { apiVersion, resource, verbs } = node.lenientRecord(['apiVersion', 'resource', 'verbs'])
  for (const field of [apiVersion, resource]) {
    if (!/^[a-z0-9.-]+(\/[a-z0-9-]+)?$/.test(field.text()))
      throw field.error(`${quote(field.text())} can match no request: write it in lower case, and without wildcards`)
  }
  if (verbs.items('a verb').length === 0) throw verbs.error('`verbs` is empty')
  return verbs.items('a verb').map((verb) => {
    if (VERBS.includes(verb.text())) return `${verb.text()} ${apiVersion.text()} ${resource.text()}`
    throw verb.error(
      `unknown verb ${quote(verb.text())}${didYouMean(verb.text(), VERBS) || `; there are ${VERBS.join(', ')}`}`,
    )
  })
}

function detectIdForm(name: YamlField, namespace: YamlField | undefined): Prefilter['idForm'] {
  const [nameExpr, namespaceExpr] = [name, namespace].map((field) => field?.text().replace(/\s|\bthis\./g, ''))
  if (nameExpr === '{{resourceId}}') return 'name'
  return nameExpr === '{{split_name(resourceId)}}' && namespaceExpr === '{{split_namespace(resourceId)}}'
    ? 'key'
    : undefined
}

function parsePrefilter(node: YamlField): Prefilter {
  const keys = node.lenientRecord(['lookupMatchingResources', 'fromObjectIDNameExpr'], ['fromObjectIDNamespaceExpr'])
  const [name, namespace] = [keys.fromObjectIDNameExpr, keys.fromObjectIDNamespaceExpr].map((field) => {
    const text = field?.text() ?? ''
    return (field ?? node).withLocation(() => compileField(text))
  })
  const idForm = detectIdForm(keys.fromObjectIDNameExpr, keys.fromObjectIDNamespaceExpr)
  return { lookup: compileTemplate(keys.lookupMatchingResources, 'lookup'), name, namespace, idForm }
}

function parseUpdate(node: YamlField | undefined, lock: YamlField | undefined): RuleUpdate | undefined {
  const mode = lock?.text() || 'Pessimistic'
  if (lock && mode !== 'Pessimistic' && mode !== 'Optimistic')
    throw lock.error('`lock` is `Pessimistic` or `Optimistic`')
  const names = Object.keys(UPDATE_USES) as (keyof typeof UPDATE_USES)[]
  const keys = node?.lenientRecord([], names) ?? {}
  const lists = names.map(
    (name) => [name, compileTemplates((keys as Record<string, YamlField>)[name], UPDATE_USES[name])] as const,
  )
  if (lists.every(([, list]) => list.length === 0)) return undefined
  return {
    ...(Object.fromEntries(lists) as Record<(typeof names)[0], Template[]>),
    pessimistic: mode === 'Pessimistic',
  }
}

function mentions(pattern: RegExp, field: YamlField | undefined): boolean {
  if (!field || field.isNull) return false
  if (field.isList) return field.items('an item').some((item) => mentions(pattern, item))
  return field.isMapping
    ? field.nonNullEntries().some(([, value]) => mentions(pattern, value))
    : pattern.test(field.scalarText())
}

function parseRule(top: YamlField, index: number): Rule {
  const [outdated, node] = top.nonNullEntries().find(([key]) => ['write', 'filter', 'spec'].includes(key)) ?? []
  if (node) throw node.error(`${quote(outdated ?? '')} is not read, so what it holds would guard nothing`)
  const keys = top.lenientRecord(['match'], KEYS)
  const matches = keys.match.items('a match').flatMap(parseMatches)
  if (matches.length === 0) throw keys.match.error('`match` is empty')
  const verbs = matches.map((match) => match.split(' ')[0])
  const parsePostfilter = (node: YamlField): Template =>
    compileTemplate(node.lenientRecord(['checkPermissionTemplate']).checkPermissionTemplate, 'item')
  const prefilters = keys.prefilter?.items('a prefilter').map(parsePrefilter) ?? []
  const postfilters = keys.postfilter?.items('a postfilter').map(parsePostfilter) ?? []
  const rule = {
    name:
      keys.metadata
        ?.nonNullEntries()
        .find(([key]) => key === 'name')?.[1]
        .scalarText() ?? `rule ${index + 1}`,
    matches,
    conditions: (keys.if?.items('a condition') ?? []).map((node) => ({
      holds: compileCondition(node),
      needsCaller: mentions(READS_CALLER, node),
    })),
    checks: compileTemplates(keys.check, 'check'),
    postchecks: compileTemplates(keys.postcheck, 'check'),
    prefilters,
    postfilters,
    hasFilters: prefilters.length + postfilters.length > 0,
    update: parseUpdate(keys.update, keys.lock),
    readsObject: [keys.if, keys.check, keys.update].some((field) => mentions(READS_OBJECT, field)),
    readsWholeObject: [keys.if, keys.check, keys.update].some((field) => mentions(READS_WHOLE_OBJECT, field)),
    readsName: [keys.if, keys.check].some((field) => mentions(READS_NAME, field)),
    filtersByName: prefilters.length > 0 || mentions(READS_NAME, keys.postfilter),
    filtersByMetadata: mentions(READS_OBJECT, keys.postfilter),
  }
  if (rule.postchecks.length > 0 && verbs.some((verb) => verb !== 'get'))
    throw (keys.postcheck ?? top).error('`postcheck` is only for the verb `get`')
  if (rule.update && verbs.some((verb) => READ_VERBS.includes(verb) || verb === 'deletecollection'))
    throw (keys.update ?? top).error('`update` is only for the verbs create, update, patch and delete')
  if (verbs.includes('deletecollection') && rule.hasFilters)
    throw (keys.prefilter ?? keys.postfilter ?? top).error(
      '`deletecollection` cannot be filtered; guard it with `check`',
    )
  if (mentions(READS_BEYOND_METADATA, keys.postfilter))
    throw (keys.postfilter ?? top).error(
      "a postfilter sees only an object's metadata, so its other fields would be null",
    )
  if (rule.prefilters.length > 1) throw (keys.prefilter ?? top).error('a rule has at most one prefilter')
  return rule
}

/**
 * An unknown key gets a warning. One that resembles a known key is an error, because a misspelt `check` would allow
 * everyone.
 */
export function parseRules(path: string, text: string, warn: (message: string) => void): Rule[] {
  const options = { warn, rejectsMisspelling: true }
  const rules = YamlFile.allDocuments(path, text).map((file, index) =>
    parseRule(YamlField.root(file, 'the rule', options), index),
  )
  if (rules.length === 0) throw invalidArgumentError(`${quote(path)} has no rules`)
  return rules
}
