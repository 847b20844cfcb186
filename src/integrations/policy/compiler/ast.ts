// The syntax tree of a policy, as its files declare it. Each node's `at` is its place in the YAML, for error messages.
// A generated node has the place of whatever caused it.

import type { YamlField } from '../../../yaml/field.js'

export interface Named {
  readonly name: string
  readonly at: YamlField
}

/** A type that a relation allows as a subject: `name`, `name#relation`, or `name:*`. */
export interface Target extends Named {
  readonly relation?: string
  readonly wildcard?: boolean
}

export interface Relation extends Named {
  readonly targets: readonly Target[]
  /** True for a relation that the `rbac` section adds. */
  readonly generated?: boolean
}

export interface ResourceType extends Named {
  readonly idPrefix: string
  readonly relations: readonly Relation[]
  readonly inheritsFrom: readonly Named[]
  /** Undefined if the file does not say. */
  readonly inheritsAllActions?: boolean
}

export interface Union extends Named {
  readonly members: readonly Target[]
}

export type Condition = { readonly at: YamlField } & (
  | { readonly kind: 'rolebinding' | 'rolebindingv2' | 'invalid' }
  | { readonly kind: 'relationship'; readonly relation: string; readonly action?: string }
)

/** Says when an action is allowed on a type, and becomes a permission. It is not the same as a role binding. */
export interface ActionBinding {
  readonly action: string
  readonly type: string
  /** The action is allowed if every set holds. A set holds if any one of its conditions does. */
  readonly conditionSets: readonly (readonly Condition[])[]
  readonly at: YamlField
}

/** The `rbac` section, which names the types of v2 roles and of role bindings. */
export interface Rbac {
  readonly role: Named & { readonly idPrefix: string }
  readonly binding: Named & { readonly idPrefix: string }
  readonly roleSubjectTypes: readonly Named[]
  readonly roleOwners: readonly Named[]
  readonly bindingSubjects: readonly Target[]
  readonly at: YamlField
}

export interface DeclaredPolicy {
  readonly types: ReadonlyMap<string, ResourceType>
  readonly unions: ReadonlyMap<string, Union>
  readonly actions: readonly Named[]
  readonly actionBindings: readonly ActionBinding[]
  readonly rbac?: Rbac
}

/** The type of v1 roles. */
export const V1_ROLE = 'role'
/** The generated permission whose subjects are the v2 roles that a resource owns or inherits. */
export const AVAILABLE_ROLE = 'avail_role'
/** The actions that a caller needs in order to manage role bindings. */
export const ROLE_BINDING_ACTIONS = ['create', 'update', 'delete', 'get', 'list'].map(
  (verb) => `iam_rolebinding_${verb}`,
)

/** Returns the name of the relation through which a role grants an action. */
export const actionRelationName = (action: string): string => `${action}_rel`
