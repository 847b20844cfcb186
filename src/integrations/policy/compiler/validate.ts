// Checks an expanded policy for invalid names, bad id prefixes, duplicates, and references to things that do not exist.
// It yields every problem that it finds, so that all can be reported at once.

import { didYouMean } from '../../../model/did-you-mean.js'
import { describeBadName, isValidName, RELATION_NAME } from '../../../model/names.js'
import type { YamlField } from '../../../yaml/field.js'
import { type Condition, type DeclaredPolicy, type Named, type ResourceType, V1_ROLE } from './ast.js'
import type { ExpandedPolicy } from './expand.js'
import { actionBindingsByType, impliedActions } from './generate-schema.js'

export type PolicyDiagnostic = readonly [at: YamlField, cause: string]

/** For each type, the names of its relations and of the actions that are bound on it. */
type MembersByType = ReadonlyMap<string, ReadonlySet<string>>

const describeUnknownType = (name: string, { types }: ExpandedPolicy): string =>
  `${name}: unknown resource type${didYouMean(name, types.keys())}`

/** Names are pasted into schema text, so this rejects any that could inject syntax, such as `x + owner`. */
function* checkNames(items: Iterable<Named>, label: string): Generator<PolicyDiagnostic> {
  for (const { name, at } of items)
    if (!isValidName(RELATION_NAME, name)) yield [at, describeBadName(RELATION_NAME, label, name)]
}

function* checkUnions({ unions }: DeclaredPolicy, policy: ExpandedPolicy): Generator<PolicyDiagnostic> {
  for (const { name, members, at } of unions.values()) {
    if (policy.types.has(name)) yield [at, `unions: ${name}: type already exists`]
    for (const member of members) {
      if (!policy.types.has(member.name))
        yield [member.at, `unions: ${name}: resourceTypes: ${describeUnknownType(member.name, policy)}`]
    }
  }
}

function describePrefixProblem({ idPrefix }: ResourceType, owner: string | undefined): string | undefined {
  if (idPrefix.length < 3) return `expected prefix length is at least 3, '${idPrefix}' is ${idPrefix.length}`
  if (!/^[a-z0-9]+$/i.test(idPrefix)) return `expected prefix must match ^[a-z0-9]{2,}$, '${idPrefix}' does not`
  return owner && `the prefix '${idPrefix}' is also that of ${owner}`
}

function* checkTypes(policy: ExpandedPolicy, members: MembersByType): Generator<PolicyDiagnostic> {
  const prefixes = new Map<string, string>()
  for (const type of policy.types.values()) {
    const prefixProblem = describePrefixProblem(type, prefixes.get(type.idPrefix.toLowerCase()))
    if (prefixProblem) yield [type.at, `resourceTypes: invalid id: ${prefixProblem}: ${type.name}`]
    prefixes.set(type.idPrefix.toLowerCase(), type.name)
    const path = `resourceTypes: ${type.name}`
    yield* checkNames(type.relations, 'relation')
    for (const { name, targets, at, generated } of type.relations) {
      // `checkRbac` reports an unknown role owner with its own message.
      if (generated && name === 'owner') continue
      if (targets.length === 0 && !generated) yield [at, `${path}: relationships: ${name}: no target types`]
      for (const target of targets) {
        if (!policy.types.has(target.name))
          yield [target.at, `${path}: relationships: ${describeUnknownType(target.name, policy)}`]
        else if (target.relation && !members.get(target.name)?.has(target.relation))
          yield [target.at, `${path}: subject-relation: ${target.relation}: unknown relation`]
      }
    }
  }
}

function describeConditionProblem(
  condition: Condition,
  type: ResourceType,
  policy: ExpandedPolicy,
  members: MembersByType,
): string | undefined {
  const findRelation = (name: string, owner = type) => owner.relations.find((relation) => relation.name === name)
  switch (condition.kind) {
    case 'invalid':
      return 'invalid condition; give just one of `rolebinding: {}`, `rolebindingv2: {}` and `relationshipaction`'
    case 'rolebinding': {
      const role = policy.types.get(V1_ROLE)
      return role && findRelation('subject', role)
        ? undefined
        : 'rolebinding needs a type `role` with a relation `subject`'
    }
    case 'rolebindingv2': {
      if (!policy.rbac) return 'rolebindingv2 needs an `rbac` section'
      const binding = policy.rbac.binding.name
      if (findRelation('grant')?.targets.some(({ name }) => name === binding)) return undefined
      return `grant: unknown relation; rolebindingv2 needs it, with the target ${binding}`
    }
    case 'relationship': {
      const { relation, action } = condition
      const targets = findRelation(relation)?.targets
      if (!targets) return `${relation}: unknown relation${didYouMean(relation, members.get(type.name) ?? [])}`
      const targetWithoutAction = action && targets.find(({ name }) => members.get(name)?.has(action) === false)
      return targetWithoutAction ? `${relation}: ${targetWithoutAction.name}: ${action}: unknown action` : undefined
    }
  }
}

function* checkActionBindings(policy: ExpandedPolicy, members: MembersByType): Generator<PolicyDiagnostic> {
  const [actions, seen] = [new Set(policy.actions), new Set<string>()]
  for (const [index, { action, type: typeName, conditionSets, at }] of policy.actionBindings.entries()) {
    const path = `actionBindings: ${index} (${typeName}:${action})`
    const type = policy.types.get(typeName)
    if (!action) yield [at, `${path}: unknown action`]
    else if (!typeName) yield [at, `${path}: unknown resource type`]
    else if (seen.size === seen.add(`${typeName}:${action}`).size) yield [at, `${path}: action binding already exists`]
    else if (!actions.has(action)) yield [at, `${path}: ${action}: unknown action${didYouMean(action, actions)}`]
    else if (!type) yield [at, `${path}: ${describeUnknownType(typeName, policy)}`]
    for (const [number, condition] of conditionSets.flat().entries()) {
      const problem = type && describeConditionProblem(condition, type, policy, members)
      if (problem) yield [condition.at, `${path}: conditions: ${number}: ${problem}`]
    }
  }
}

function* checkRbac({ rbac, types }: ExpandedPolicy): Generator<PolicyDiagnostic> {
  if (!rbac) return
  for (const { name, at } of rbac.roleOwners)
    if (!types.has(name)) yield [at, `roles: unknown resource type: role owner ${name} does not exist`]
  const { roleOwners: roleowners, roleSubjectTypes: rolesubjecttypes, bindingSubjects: rolebindingsubjects } = rbac
  for (const [key, list] of Object.entries({ roleowners, rolesubjecttypes, rolebindingsubjects }))
    if (list.length === 0) yield [rbac.at, `rbac: \`${key}\` must name a type`]
}

export function* checkPolicy(declared: DeclaredPolicy, policy: ExpandedPolicy): Generator<PolicyDiagnostic> {
  const members = new Map(
    [...policy.types].map(([name, { relations }]) => [name, new Set(relations.map((each) => each.name))]),
  )
  for (const { type, action } of policy.actionBindings) members.get(type)?.add(action)
  for (const [type, bindings] of actionBindingsByType(policy.actionBindings))
    for (const action of impliedActions(bindings)) members.get(type)?.add(action)
  yield* checkNames(policy.types.values(), 'type')
  yield* checkNames(declared.actions, 'action')
  yield* checkUnions(declared, policy)
  yield* checkTypes(policy, members)
  yield* checkActionBindings(policy, members)
  yield* checkRbac(policy)
}
