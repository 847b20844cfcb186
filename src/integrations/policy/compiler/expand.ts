// The compiler's second pass. It replaces each union with its members, and adds the types, relations and action
// bindings that the `rbac` section implies. For an action `view`, those amount to:
//
//     definition ROLE {
//       relation view_rel: user:*
//       relation owner: OWNER
//     }
//     definition BINDING {
//       relation role: ROLE
//       relation subject: user
//       permission view = role->view_rel & subject
//     }
//     definition OWNER {
//       relation member_role: ROLE
//       permission avail_role = member_role + parent->avail_role
//     }

import type { YamlField } from '../../../yaml/field.js'
import {
  type ActionBinding,
  AVAILABLE_ROLE,
  actionRelationName,
  type Condition,
  type DeclaredPolicy,
  type Rbac,
  type Relation,
  type ResourceType,
  ROLE_BINDING_ACTIONS,
  type Target,
} from './ast.js'

/** Unions multiply what a file declares, so a small file could otherwise expand to a huge policy. */
const MAX_EXPANDED_PARTS = 500_000

/** A policy with no unions left, and with the types, relations and action bindings that `rbac` adds. */
export interface ExpandedPolicy {
  readonly types: ReadonlyMap<string, ResourceType>
  /** The generated action bindings, and then the declared ones. */
  readonly actionBindings: readonly ActionBinding[]
  /** Every action that a v2 role may grant. */
  readonly actions: readonly string[]
  readonly rbac?: Rbac
}

const relationshipCondition = (at: YamlField, relation: string, action?: string): Condition => ({
  kind: 'relationship',
  relation,
  action,
  at,
})
const generatedRelation = (at: YamlField, name: string, targets: readonly Target[]): Relation => ({
  name,
  targets,
  at,
  generated: true,
})

function rbacTypes({ role, binding, roleSubjectTypes, roleOwners, bindingSubjects }: Rbac, actions: readonly string[]) {
  const wildcards = roleSubjectTypes.map((type) => ({ ...type, wildcard: true }))
  const actionRelations = actions.map((action) => generatedRelation(role.at, actionRelationName(action), wildcards))
  const bindingRelations = [
    generatedRelation(binding.at, 'role', [role]),
    generatedRelation(binding.at, 'subject', bindingSubjects),
  ]
  return [
    { ...role, relations: [...actionRelations, generatedRelation(role.at, 'owner', roleOwners)], inheritsFrom: [] },
    { ...binding, relations: bindingRelations, inheritsFrom: [] },
  ]
}

function rbacActionBindings(rbac: Rbac, types: Iterable<ResourceType>, actions: readonly string[]): ActionBinding[] {
  const { name: type, at } = rbac.binding
  const bindingActions = actions.map((action) => {
    return {
      action,
      type,
      conditionSets: [
        [relationshipCondition(at, 'role', actionRelationName(action))],
        [relationshipCondition(at, 'subject')],
      ],
      at,
    }
  })
  const availableRoleActions = [...types].flatMap(({ name, inheritsFrom, at }) => {
    const own = rbac.roleOwners.some((owner) => owner.name === name) ? [relationshipCondition(at, 'member_role')] : []
    const terms = [...own, ...inheritsFrom.map((from) => relationshipCondition(from.at, from.name, AVAILABLE_ROLE))]
    return terms.length > 0 ? [{ action: AVAILABLE_ROLE, type: name, conditionSets: [terms], at }] : []
  })
  return [...bindingActions, ...availableRoleActions]
}

export function expandPolicy(declared: DeclaredPolicy): ExpandedPolicy {
  let parts = 0
  function countParts<T>(items: T[], at: YamlField, weight = 1): T[] {
    parts += items.length * weight
    if (parts > MAX_EXPANDED_PARTS) throw at.error(`the policy expands to more than ${MAX_EXPANDED_PARTS} parts`)
    return items
  }
  function expandUnion(target: Target): Target[] {
    const members = declared.unions.get(target.name)?.members.map(({ name, relation, wildcard }) => {
      return { name, relation: relation ?? target.relation, wildcard: wildcard || target.wildcard, at: target.at }
    })
    return countParts(members ?? [target], target.at)
  }

  const rbac = declared.rbac && {
    ...declared.rbac,
    roleSubjectTypes: declared.rbac.roleSubjectTypes.flatMap(expandUnion),
    roleOwners: declared.rbac.roleOwners.flatMap(expandUnion),
    bindingSubjects: declared.rbac.bindingSubjects.flatMap(expandUnion),
  }
  const names = declared.actions.map(({ name }) => name)
  const actions = [...new Set(rbac ? [...names, AVAILABLE_ROLE, ...ROLE_BINDING_ACTIONS] : names)]
  const types = new Map<string, ResourceType>()
  for (const type of declared.types.values()) {
    const relations = type.relations.map((relation) => ({
      ...relation,
      targets: relation.targets.flatMap(expandUnion),
    }))
    const isOwner = rbac?.roleOwners.some(({ name }) => name === type.name)
    const ownerRelations = rbac && isOwner ? [generatedRelation(type.at, 'member_role', [rbac.role])] : []
    types.set(type.name, { ...type, relations: [...relations, ...ownerRelations] })
  }
  if (rbac) countParts(actions, rbac.at, rbac.roleSubjectTypes.length)
  const generatedBindings = rbac ? rbacActionBindings(rbac, types.values(), actions) : []
  for (const type of rbac ? rbacTypes(rbac, actions) : []) {
    if (types.has(type.name)) throw type.at.error(`rbac: ${type.name}: type already exists`)
    types.set(type.name, type)
  }
  const declaredBindings = declared.actionBindings.flatMap((binding) => {
    const typeNames = declared.unions.get(binding.type)?.members.map(({ name }) => name) ?? [binding.type]
    return countParts(typeNames, binding.at, 1 + binding.conditionSets.flat().length).map((type) => ({
      ...binding,
      type,
    }))
  })
  return { types, actionBindings: [...generatedBindings, ...declaredBindings], actions, rbac }
}
