import type { Field } from '../../../yaml/field.js'
import {
  type ActionBinding,
  AVAILABLE_ROLE,
  BINDING_ACTIONS,
  type Condition,
  type Declared,
  type Rbac,
  type Relation,
  type ResourceType,
  relationOfAction,
  type Target,
} from './ast.js'

/** Unions multiply what a file says. */
const MAX_EXPANDED_PARTS = 500_000

/** A policy with no unions left, and with the types, relations and bindings that RBAC adds. */
export interface Expanded {
  readonly types: ReadonlyMap<string, ResourceType>
  /** The generated ones come first. */
  readonly bindings: readonly ActionBinding[]
  /** All that a v2 role may grant. */
  readonly actions: readonly string[]
  readonly rbac?: Rbac
}

const via = (at: Field, relation: string, action?: string): Condition => ({
  kind: 'relationship',
  relation,
  action,
  at,
})
const generated = (at: Field, name: string, targets: readonly Target[]): Relation => ({
  name,
  targets,
  at,
  generated: true,
})

function rbacTypes({ role, binding, roleSubjectTypes, roleOwners, bindingSubjects }: Rbac, actions: readonly string[]) {
  const anyone = roleSubjectTypes.map((type) => ({ ...type, wildcard: true }))
  const granted = actions.map((action) => generated(role.at, relationOfAction(action), anyone))
  const bound = [generated(binding.at, 'role', [role]), generated(binding.at, 'subject', bindingSubjects)]
  return [
    { ...role, relations: [...granted, generated(role.at, 'owner', roleOwners)], inheritsFrom: [] },
    { ...binding, relations: bound, inheritsFrom: [] },
  ]
}

function rbacBindings(rbac: Rbac, types: Iterable<ResourceType>, actions: readonly string[]): ActionBinding[] {
  const { name: type, at } = rbac.binding
  const ofBindings = actions.map((action) => {
    return { action, type, sets: [[via(at, 'role', relationOfAction(action))], [via(at, 'subject')]], at }
  })
  const available = [...types].flatMap(({ name, inheritsFrom, at }) => {
    const own = rbac.roleOwners.some((owner) => owner.name === name) ? [via(at, 'member_role')] : []
    const terms = [...own, ...inheritsFrom.map((from) => via(from.at, from.name, AVAILABLE_ROLE))]
    return terms.length > 0 ? [{ action: AVAILABLE_ROLE, type: name, sets: [terms], at }] : []
  })
  return [...ofBindings, ...available]
}

export function expandPolicy(declared: Declared): Expanded {
  let parts = 0
  function counted<T>(items: T[], at: Field, weight = 1): T[] {
    parts += items.length * weight
    if (parts > MAX_EXPANDED_PARTS) throw at.error(`the policy expands to more than ${MAX_EXPANDED_PARTS} parts`)
    return items
  }
  function concrete(target: Target): Target[] {
    const members = declared.unions.get(target.name)?.members.map(({ name, relation, wildcard }) => {
      return { name, relation: relation ?? target.relation, wildcard: wildcard || target.wildcard, at: target.at }
    })
    return counted(members ?? [target], target.at)
  }

  const rbac = declared.rbac && {
    ...declared.rbac,
    roleSubjectTypes: declared.rbac.roleSubjectTypes.flatMap(concrete),
    roleOwners: declared.rbac.roleOwners.flatMap(concrete),
    bindingSubjects: declared.rbac.bindingSubjects.flatMap(concrete),
  }
  const names = declared.actions.map(({ name }) => name)
  const actions = [...new Set(rbac ? [...names, AVAILABLE_ROLE, ...BINDING_ACTIONS] : names)]
  const types = new Map<string, ResourceType>()
  for (const type of declared.types.values()) {
    const relations = type.relations.map((relation) => ({ ...relation, targets: relation.targets.flatMap(concrete) }))
    const isOwner = rbac?.roleOwners.some(({ name }) => name === type.name)
    const ofOwner = rbac && isOwner ? [generated(type.at, 'member_role', [rbac.role])] : []
    types.set(type.name, { ...type, relations: [...relations, ...ofOwner] })
  }
  if (rbac) counted(actions, rbac.at, rbac.roleSubjectTypes.length)
  const implied = rbac ? rbacBindings(rbac, types.values(), actions) : []
  for (const type of rbac ? rbacTypes(rbac, actions) : []) {
    if (types.has(type.name)) throw type.at.error(`rbac: ${type.name}: type already exists`)
    types.set(type.name, type)
  }
  const written = declared.bindings.flatMap((binding) => {
    const owners = declared.unions.get(binding.type)?.members.map(({ name }) => name) ?? [binding.type]
    return counted(owners, binding.at, 1 + binding.sets.flat().length).map((type) => ({ ...binding, type }))
  })
  return { types, bindings: [...implied, ...written], actions, rbac }
}
