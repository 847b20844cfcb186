// Works out from the rules which relationships belong to an object, and so must go when it does.
//
// The request that made them is long over by then. So each template is resolved for the object's name with made-up
// callers: a field that changes with the name ties the relationship to the object, and one that changes with the caller,
// or needs the body, could have had any value.
import type { Filter } from '../../../client/index.js'
import type { Schema } from '../../../schema/schema.js'
import { type ObjectRef, type Resource, storedNameOf } from '../request/target.js'
import type { Inputs } from '../rules/inputs.js'
import type { Rule } from '../rules/rule-file.js'
import { type Action, inputsOf, NO_BODY, type RuleSet } from '../rules/rule-set.js'
import { type Template, UNRESOLVED } from '../rules/template.js'

/** A set of relationships that belongs to an object. */
export interface Owned {
  readonly filter: Filter
  /** True if the rule's ids leave out the namespace, so that objects of one name in all namespaces share them. */
  readonly isShared: boolean
  /** True if the filter's resource is the object itself, as `pod:team/web` is. Then all that names it belongs to it. */
  readonly isItself: boolean
}

export const isDeletion = ({ verb, subresource }: Pick<Action, 'verb' | 'subresource'>): boolean =>
  subresource ? subresource === 'eviction' : verb === 'delete'

/** Whether every relationship that matches `narrow` also matches `wide`. */
export const covers = (wide: Filter, narrow: Filter): boolean =>
  Object.entries(wide).every(([key, value]) => narrow[key as keyof Filter] === value)

/** Whether a definition such as `network_policy` or `k8s/pod` is named after the resource. */
function isNamedAfter(type: string, { resource }: Resource): boolean {
  const name = type.replace(/^.*\/|_/g, '')
  return [name, `${name}s`, `${name}es`, name.replace(/y$/, 'ies')].includes(resource)
}

function madeUpInputs(action: Action, { namespace, name }: ObjectRef, caller: string): Inputs {
  const user = { name: caller, uid: caller, groups: [caller], extra: {} }
  const metadata = { name, ...(namespace && { namespace }) }
  return inputsOf(
    { user, headers: {} },
    { ...action, namespace, name },
    { ...NO_BODY, form: 'json', value: { metadata } },
  )
}

function ownedThrough(template: Template, action: Action, ref: ObjectRef): Owned[] {
  const resolve = (change: Partial<ObjectRef>, caller = 'a'): Filter[] =>
    template(madeUpInputs(action, { ...ref, ...change }, caller), true)
  const [otherCaller, otherName] = [resolve({}, 'b'), resolve({ name: ref.name === 'x' ? 'y' : 'x' })]
  const otherNamespace = resolve({ namespace: ref.namespace === 'x' ? 'y' : 'x' })
  return resolve({}).flatMap((fields, index): Owned | [] => {
    const differs = (other: Filter[], key: keyof Filter): boolean => other[index]?.[key] !== fields[key]
    const isUnknown = (key: keyof Filter): boolean => fields[key] === UNRESOLVED || differs(otherCaller, key)
    // With one of these open, the filter would reach relationships that no rule has written.
    if ((['resourceType', 'resourceId', 'subjectType'] as const).some(isUnknown)) return []
    const ids = (['resourceId', 'subjectId'] as const).filter((key) => !isUnknown(key))
    if (!ids.some((key) => differs(otherName, key))) return []
    const isItself = differs(otherName, 'resourceId') && isNamedAfter(fields.resourceType ?? '', ref)
    const isShared =
      ref.namespace !== '' && !(isItself ? ids.slice(0, 1) : ids).some((key) => differs(otherNamespace, key))
    const filter = Object.fromEntries(Object.entries(fields).filter(([key]) => !isUnknown(key as keyof Filter)))
    return { filter, isShared, isItself }
  })
}

/** False only if the rule's `if` rules the object out, whoever asks. */
function mayApply({ conditions }: Rule, inputs: Inputs): boolean {
  try {
    return conditions.every(({ holds, needsCaller }) => needsCaller || holds(inputs))
  } catch {
    return false
  }
}

/** Leaves out what the schema has no place for: there can be no such relationship, and asking for one is an error. */
function fitsSchema({ definitions }: Schema, filter: Filter): boolean {
  const has = (type?: string, member?: string): boolean =>
    !type || (definitions.has(type) && (!member || definitions.get(type)?.members.has(member) === true))
  return has(filter.resourceType, filter.relation) && has(filter.subjectType, filter.subjectRelation)
}

/** The relations in which an object can be the resource or the subject. */
function filtersNaming(schema: Schema, { resourceType: type, resourceId: id }: Filter): Filter[] {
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

function forEachRelation(schema: Schema, filter: Filter): Filter[] {
  const members = schema.definitions.get(filter.resourceType ?? '')?.members
  if (filter.relation || !members) return [filter]
  return [...members].flatMap(([relation, { kind }]) => (kind === 'relation' ? { ...filter, relation } : []))
}

export class Ownership {
  /** The rules that change relationships, by the name of their resource. */
  private readonly writes = new Map<string, { readonly action: Action; readonly rule: Rule }[]>()

  constructor(rules: RuleSet) {
    for (const action of rules.actions.filter((each) => !each.subresource || isDeletion(each))) {
      const name = storedNameOf(action)
      const writes = rules.matching(action).flatMap((rule) => (rule.update ? { action, rule } : []))
      if (writes.length > 0) this.writes.set(name, [...(this.writes.get(name) ?? []), ...writes])
    }
  }

  /** The resources whose objects own relationships, each in one of the versions that the rules name. */
  get resources(): Resource[] {
    return [...this.writes.values()].flatMap((writes) => {
      const owns = ({ action, rule }: (typeof writes)[number]): boolean =>
        this.ownedUnder(rule, action, { ...action, namespace: 'n', name: 'n' }).length > 0
      return writes.find(owns)?.action ?? []
    })
  }

  /** What the rules write for the object, and what they remove when it is deleted. */
  ownedBy(ref: ObjectRef): Owned[] {
    return (this.writes.get(storedNameOf(ref)) ?? [])
      .filter(({ action, rule }) => mayApply(rule, madeUpInputs(action, ref, 'a')))
      .flatMap(({ action, rule }) => this.ownedUnder(rule, action, ref))
  }

  /** The filters that remove what is owned. Relations that a delete rule writes are meant to outlast the object. */
  filtersFor(ref: ObjectRef, owned: readonly Owned[], schema: Schema): Filter[] {
    const outlasting = (this.writes.get(storedNameOf(ref)) ?? [])
      .filter(({ action }) => isDeletion(action))
      .flatMap(({ action, rule: { update } }) =>
        [...(update?.creates ?? []), ...(update?.touches ?? [])].flatMap((template) =>
          template(madeUpInputs(action, ref, 'a'), true),
        ),
      )
    const outlasts = ({ resourceType, relation }: Filter): boolean =>
      outlasting.some((each) => each.resourceType === resourceType && each.relation === relation)
    const filters = owned
      .flatMap(({ filter, isItself }) => (isItself ? filtersNaming(schema, filter) : forEachRelation(schema, filter)))
      .filter((filter) => fitsSchema(schema, filter) && !outlasts(filter))
    return [...new Map(filters.map((filter) => [JSON.stringify(Object.entries(filter).sort()), filter])).values()]
  }

  private ownedUnder({ update }: Rule, action: Action, ref: ObjectRef): Owned[] {
    const lists = isDeletion(action) ? [update?.deletes, update?.deleteByFilter] : [update?.creates, update?.touches]
    return lists.flatMap((templates = []) => templates.flatMap((template) => ownedThrough(template, action, ref)))
  }
}
