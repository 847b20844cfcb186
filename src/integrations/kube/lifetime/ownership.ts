// Works out from the rules which relationships belong to an object, and so must be removed when it is deleted.
//
// By then, the request that wrote them is long over. So each template is resolved several times with made-up inputs,
// which differ in the name, the namespace or the caller. A field that changes with the name ties the relationship to
// the object. A field that changes with the caller, or needs the body, could have had any value, and is left open in
// the filter.

import type { Filter } from '../../../client/index.js'
import type { Schema } from '../../../schema/schema.js'
import { canonicalGroupResource, type ObjectRef, type Resource } from '../request/target.js'
import type { RuleInputs } from '../rules/inputs.js'
import type { Rule } from '../rules/rule-file.js'
import { type Action, buildInputs, NO_BODY, type RuleSet } from '../rules/rule-set.js'
import { type Template, UNRESOLVED } from '../rules/template.js'

/** A set of relationships that belongs to an object. */
export interface OwnedFilter {
  readonly filter: Filter
  /** True if the rule's ids leave out the namespace, so that objects of one name in all namespaces share them. */
  readonly isShared: boolean
  /**
   * True if the filter's resource is the object itself, as `pod:team/web` is. Every relationship that names it is then
   * owned.
   */
  readonly isObjectItself: boolean
}

export const isDeletion = ({ verb, subresource }: Pick<Action, 'verb' | 'subresource'>): boolean =>
  subresource ? subresource === 'eviction' : verb === 'delete'

/** Whether every relationship that matches `narrow` also matches `wide`. */
export const filterCovers = (wide: Filter, narrow: Filter): boolean =>
  Object.entries(wide).every(([key, value]) => narrow[key as keyof Filter] === value)

/** Whether a definition such as `network_policy` or `k8s/pod` is named after the resource. */
function isNamedAfter(type: string, { resource }: Resource): boolean {
  const name = type.replace(/^.*\/|_/g, '')
  return [name, `${name}s`, `${name}es`, name.replace(/y$/, 'ies')].includes(resource)
}

function probeInputs(action: Action, { namespace, name }: ObjectRef, caller: string): RuleInputs {
  const user = { name: caller, uid: caller, groups: [caller], extra: {} }
  const metadata = { name, ...(namespace && { namespace }) }
  return buildInputs(
    { user, headers: {} },
    { ...action, namespace, name },
    { ...NO_BODY, form: 'json', value: { metadata } },
  )
}

function ownedByTemplate(template: Template, action: Action, ref: ObjectRef): OwnedFilter[] {
  const resolve = (change: Partial<ObjectRef>, caller = 'a'): Filter[] =>
    template(probeInputs(action, { ...ref, ...change }, caller), true)
  const [otherCaller, otherName] = [resolve({}, 'b'), resolve({ name: ref.name === 'x' ? 'y' : 'x' })]
  const otherNamespace = resolve({ namespace: ref.namespace === 'x' ? 'y' : 'x' })
  return resolve({}).flatMap((fields, index): OwnedFilter | [] => {
    const differs = (other: Filter[], key: keyof Filter): boolean => other[index]?.[key] !== fields[key]
    const isUnknown = (key: keyof Filter): boolean => fields[key] === UNRESOLVED || differs(otherCaller, key)
    // If one of these fields were left open, the filter would match relationships that no rule has written.
    if ((['resourceType', 'resourceId', 'subjectType'] as const).some(isUnknown)) return []
    const ids = (['resourceId', 'subjectId'] as const).filter((key) => !isUnknown(key))
    if (!ids.some((key) => differs(otherName, key))) return []
    const isObjectItself = differs(otherName, 'resourceId') && isNamedAfter(fields.resourceType ?? '', ref)
    const isShared =
      ref.namespace !== '' && !(isObjectItself ? ids.slice(0, 1) : ids).some((key) => differs(otherNamespace, key))
    const filter = Object.fromEntries(Object.entries(fields).filter(([key]) => !isUnknown(key as keyof Filter)))
    return { filter, isShared, isObjectItself }
  })
}

/** Returns false only if the rule's `if` fails for this object whoever the caller is. */
function mayApply({ conditions }: Rule, inputs: RuleInputs): boolean {
  try {
    return conditions.every(({ holds, needsCaller }) => needsCaller || holds(inputs))
  } catch {
    return false
  }
}

/**
 * Whether the schema has the filter's types and relations. If not, nothing can match it, and reading with it is an
 * error.
 */
function fitsSchema({ definitions }: Schema, filter: Filter): boolean {
  const has = (type?: string, member?: string): boolean =>
    !type || (definitions.has(type) && (!member || definitions.get(type)?.members.has(member) === true))
  return has(filter.resourceType, filter.relation) && has(filter.subjectType, filter.subjectRelation)
}

/** Returns a filter for each relation in which the object can be the resource or the subject. */
function filtersMentioning(schema: Schema, { resourceType: type, resourceId: id }: Filter): Filter[] {
  return [...schema.definitions.values()].flatMap(({ name: resourceType, members }) =>
    [...members].flatMap(([relation, member]) => {
      if (member.kind !== 'relation') return []
      const canBeSubject = member.allowed.some((allowed) => allowed.type.text === type)
      return [
        ...(resourceType === type ? [{ resourceType, resourceId: id, relation }] : []),
        ...(canBeSubject ? [{ resourceType, relation, subjectType: type, subjectId: id }] : []),
      ]
    }),
  )
}

function splitByRelation(schema: Schema, filter: Filter): Filter[] {
  const members = schema.definitions.get(filter.resourceType ?? '')?.members
  if (filter.relation || !members) return [filter]
  return [...members].flatMap(([relation, { kind }]) => (kind === 'relation' ? { ...filter, relation } : []))
}

/**
 * Turns a rule set into filters for the relationships that an object owns. It reads neither the database nor the
 * cluster.
 */
export class Ownership {
  /** The rules that change relationships, by `canonicalGroupResource`. */
  private readonly writes = new Map<string, { readonly action: Action; readonly rule: Rule }[]>()

  constructor(rules: RuleSet) {
    for (const action of rules.actions.filter((each) => !each.subresource || isDeletion(each))) {
      const name = canonicalGroupResource(action)
      const writes = rules.matching(action).flatMap((rule) => (rule.update ? { action, rule } : []))
      if (writes.length > 0) this.writes.set(name, [...(this.writes.get(name) ?? []), ...writes])
    }
  }

  /** The resources whose objects own relationships, each in one of the API versions that the rules name. */
  get resources(): Resource[] {
    return [...this.writes.values()].flatMap((writes) => {
      const owns = ({ action, rule }: (typeof writes)[number]): boolean =>
        this.ownedByRule(rule, action, { ...action, namespace: 'n', name: 'n' }).length > 0
      return writes.find(owns)?.action ?? []
    })
  }

  /** Returns what the rules write for the object, and what they remove when it is deleted. */
  ownedBy(ref: ObjectRef): OwnedFilter[] {
    return (this.writes.get(canonicalGroupResource(ref)) ?? [])
      .filter(({ action, rule }) => mayApply(rule, probeInputs(action, ref, 'a')))
      .flatMap(({ action, rule }) => this.ownedByRule(rule, action, ref))
  }

  /**
   * Returns the filters that match what must be removed. Relations that a delete rule writes are left out, because they
   * are meant to outlast the object.
   */
  removalFilters(ref: ObjectRef, owned: readonly OwnedFilter[], schema: Schema): Filter[] {
    const outlasting = (this.writes.get(canonicalGroupResource(ref)) ?? [])
      .filter(({ action }) => isDeletion(action))
      .flatMap(({ action, rule: { update } }) =>
        [...(update?.creates ?? []), ...(update?.touches ?? [])].flatMap((template) =>
          template(probeInputs(action, ref, 'a'), true),
        ),
      )
    const outlasts = ({ resourceType, relation }: Filter): boolean =>
      outlasting.some((each) => each.resourceType === resourceType && each.relation === relation)
    const filters = owned
      .flatMap(({ filter, isObjectItself }) =>
        isObjectItself ? filtersMentioning(schema, filter) : splitByRelation(schema, filter),
      )
      .filter((filter) => fitsSchema(schema, filter) && !outlasts(filter))
    return [...new Map(filters.map((filter) => [JSON.stringify(Object.entries(filter).sort()), filter])).values()]
  }

  private ownedByRule({ update }: Rule, action: Action, ref: ObjectRef): OwnedFilter[] {
    const lists = isDeletion(action) ? [update?.deletes, update?.deleteByFilter] : [update?.creates, update?.touches]
    return lists.flatMap((templates = []) => templates.flatMap((template) => ownedByTemplate(template, action, ref)))
  }
}
