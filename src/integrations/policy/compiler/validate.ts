import { describeBadName, follows, RELATION_NAME } from '../../../model/names.js'
import { suggestion } from '../../../model/did-you-mean.js'
import type { Field } from '../../../yaml/field.js'
import { type Condition, type Declared, type Named, type ResourceType, V1_ROLE } from './ast.js'
import type { Expanded } from './expand.js'
import { bindingsByType, impliedActions } from './generate-schema.js'

export type Fault = readonly [at: Field, cause: string]

/** Each type's relations, with the actions that are bound on it. */
type Members = ReadonlyMap<string, ReadonlySet<string>>

const unknownType = (name: string, { types }: Expanded): string =>
  `${name}: unknown resource type${suggestion(name, types.keys())}`

/** Names go into schema text, so one that could mean more than a name stops here. */
function* nameFaults(items: Iterable<Named>, role: string): Generator<Fault> {
  for (const { name, at } of items)
    if (!follows(RELATION_NAME, name)) yield [at, describeBadName(RELATION_NAME, role, name)]
}

function* unionFaults({ unions }: Declared, policy: Expanded): Generator<Fault> {
  for (const { name, members, at } of unions.values()) {
    if (policy.types.has(name)) yield [at, `unions: ${name}: type already exists`]
    for (const member of members) {
      if (!policy.types.has(member.name))
        yield [member.at, `unions: ${name}: resourceTypes: ${unknownType(member.name, policy)}`]
    }
  }
}

function prefixFault({ idPrefix }: ResourceType, owner: string | undefined): string | undefined {
  if (idPrefix.length < 3) return `expected prefix length is at least 3, '${idPrefix}' is ${idPrefix.length}`
  if (!/^[a-z0-9]+$/i.test(idPrefix)) return `expected prefix must match ^[a-z0-9]{2,}$, '${idPrefix}' does not`
  return owner && `the prefix '${idPrefix}' is also that of ${owner}`
}

function* typeFaults(policy: Expanded, members: Members): Generator<Fault> {
  const prefixes = new Map<string, string>()
  for (const type of policy.types.values()) {
    const ofPrefix = prefixFault(type, prefixes.get(type.idPrefix.toLowerCase()))
    if (ofPrefix) yield [type.at, `resourceTypes: invalid id: ${ofPrefix}: ${type.name}`]
    prefixes.set(type.idPrefix.toLowerCase(), type.name)
    const place = `resourceTypes: ${type.name}`
    yield* nameFaults(type.relations, 'relation')
    for (const { name, targets, at, generated } of type.relations) {
      // An unknown role owner has a message of its own.
      if (generated && name === 'owner') continue
      if (targets.length === 0 && !generated) yield [at, `${place}: relationships: ${name}: no target types`]
      for (const target of targets) {
        if (!policy.types.has(target.name))
          yield [target.at, `${place}: relationships: ${unknownType(target.name, policy)}`]
        else if (target.relation && !members.get(target.name)?.has(target.relation))
          yield [target.at, `${place}: subject-relation: ${target.relation}: unknown relation`]
      }
    }
  }
}

function conditionFault(
  condition: Condition,
  type: ResourceType,
  policy: Expanded,
  members: Members,
): string | undefined {
  const relationOf = (name: string, of = type) => of.relations.find((relation) => relation.name === name)
  switch (condition.kind) {
    case 'invalid':
      return 'invalid condition; give just one of `rolebinding: {}`, `rolebindingv2: {}` and `relationshipaction`'
    case 'rolebinding': {
      const role = policy.types.get(V1_ROLE)
      return role && relationOf('subject', role)
        ? undefined
        : 'rolebinding needs a type `role` with a relation `subject`'
    }
    case 'rolebindingv2': {
      if (!policy.rbac) return 'rolebindingv2 needs an `rbac` section'
      const binding = policy.rbac.binding.name
      if (relationOf('grant')?.targets.some(({ name }) => name === binding)) return undefined
      return `grant: unknown relation; rolebindingv2 needs it, with the target ${binding}`
    }
    case 'relationship': {
      const { relation, action } = condition
      const targets = relationOf(relation)?.targets
      if (!targets) return `${relation}: unknown relation${suggestion(relation, members.get(type.name) ?? [])}`
      const lacking = action && targets.find(({ name }) => members.get(name)?.has(action) === false)
      return lacking ? `${relation}: ${lacking.name}: ${action}: unknown action` : undefined
    }
  }
}

function* bindingFaults(policy: Expanded, members: Members): Generator<Fault> {
  const [actions, seen] = [new Set(policy.actions), new Set<string>()]
  for (const [index, { action, type: typeName, sets, at }] of policy.bindings.entries()) {
    const place = `actionBindings: ${index} (${typeName}:${action})`
    const type = policy.types.get(typeName)
    if (!action) yield [at, `${place}: unknown action`]
    else if (!typeName) yield [at, `${place}: unknown resource type`]
    else if (seen.size === seen.add(`${typeName}:${action}`).size) yield [at, `${place}: action binding already exists`]
    else if (!actions.has(action)) yield [at, `${place}: ${action}: unknown action${suggestion(action, actions)}`]
    else if (!type) yield [at, `${place}: ${unknownType(typeName, policy)}`]
    for (const [number, condition] of sets.flat().entries()) {
      const fault = type && conditionFault(condition, type, policy, members)
      if (fault) yield [condition.at, `${place}: conditions: ${number}: ${fault}`]
    }
  }
}

function* rbacFaults({ rbac, types }: Expanded): Generator<Fault> {
  if (!rbac) return
  for (const { name, at } of rbac.roleOwners)
    if (!types.has(name)) yield [at, `roles: unknown resource type: role owner ${name} does not exist`]
  const { roleOwners: roleowners, roleSubjectTypes: rolesubjecttypes, bindingSubjects: rolebindingsubjects } = rbac
  for (const [key, list] of Object.entries({ roleowners, rolesubjecttypes, rolebindingsubjects }))
    if (list.length === 0) yield [rbac.at, `rbac: \`${key}\` must name a type`]
}

export function* faultsOf(declared: Declared, policy: Expanded): Generator<Fault> {
  const members = new Map(
    [...policy.types].map(([name, { relations }]) => [name, new Set(relations.map((each) => each.name))]),
  )
  for (const { type, action } of policy.bindings) members.get(type)?.add(action)
  for (const [type, bindings] of bindingsByType(policy.bindings))
    for (const action of impliedActions(bindings)) members.get(type)?.add(action)
  yield* nameFaults(policy.types.values(), 'type')
  yield* nameFaults(declared.actions, 'action')
  yield* unionFaults(declared, policy)
  yield* typeFaults(policy, members)
  yield* bindingFaults(policy, members)
  yield* rbacFaults(policy)
}
