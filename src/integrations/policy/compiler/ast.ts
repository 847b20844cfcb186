// A policy as its files declare it. `at` is where a part was written, or what made it be generated.
import type { Field } from '../../../yaml/field.js'

export interface Named {
  readonly name: string
  readonly at: Field
}

export interface Target extends Named {
  readonly relation?: string
  readonly wildcard?: boolean
}

export interface Relation extends Named {
  readonly targets: readonly Target[]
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

export type Condition = { readonly at: Field } & (
  | { readonly kind: 'rolebinding' | 'rolebindingv2' | 'invalid' }
  | { readonly kind: 'relationship'; readonly relation: string; readonly action?: string }
)

export interface ActionBinding {
  readonly action: string
  readonly type: string
  /** Every set must hold, by any one of its conditions. */
  readonly sets: readonly (readonly Condition[])[]
  readonly at: Field
}

export interface Rbac {
  readonly role: Named & { readonly idPrefix: string }
  readonly binding: Named & { readonly idPrefix: string }
  readonly roleSubjectTypes: readonly Named[]
  readonly roleOwners: readonly Named[]
  readonly bindingSubjects: readonly Target[]
  readonly at: Field
}

export interface Declared {
  readonly types: ReadonlyMap<string, ResourceType>
  readonly unions: ReadonlyMap<string, Union>
  readonly actions: readonly Named[]
  readonly bindings: readonly ActionBinding[]
  readonly rbac?: Rbac
}

export const V1_ROLE = 'role'
export const AVAILABLE_ROLE = 'avail_role'
export const BINDING_ACTIONS = ['create', 'update', 'delete', 'get', 'list'].map((verb) => `iam_rolebinding_${verb}`)

/** The relation by which a role grants an action. */
export const relationOfAction = (action: string): string => `${action}_rel`
