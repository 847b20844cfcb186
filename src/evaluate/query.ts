import type { GraphReader } from '../graph/reader.js'
import type { JsonObject } from '../model/json.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import type { Plan } from './plan.js'

/** What an evaluation runs against. */
export interface Scope {
  readonly plan: Plan
  readonly reader: GraphReader
  /** The reading of the clock by which the reader judges expiry. */
  readonly nowMs: number
  /** How many relationships a path may cross, through arrows and subject sets, before it is given up as an error. */
  readonly maxDepth: number
}

export interface PermissionsQuestion {
  readonly resource: ObjectRef
  readonly subject: Subject
  readonly context?: JsonObject
}

export interface CheckQuestion extends PermissionsQuestion {
  readonly permission: string
}

export interface Parent {
  readonly object: ObjectRef
  /** The relations that lead up to it, any number of times. If empty, those that the schema's arrows start from. */
  readonly via: readonly string[]
}

export interface ResourcesQuestion {
  readonly resourceType: string
  readonly permission: string
  readonly subject: Subject
  readonly context?: JsonObject
  /** Keeps only this object and what lies under it. */
  readonly within?: Parent
}

export interface SubjectsQuestion {
  readonly resource: ObjectRef
  readonly permission: string
  readonly subjectType: string
  readonly subjectRelation: string
  readonly context?: JsonObject
  /** Leaves the wildcard out of the results. */
  readonly withoutWildcard?: boolean
}

export interface ExpandQuestion {
  readonly resource: ObjectRef
  readonly permission: string
}

export type Answer =
  | { readonly kind: 'yes' | 'no' }
  /** It depends on caveat parameters that were not given. Their names are sorted. */
  | { readonly kind: 'conditional'; readonly missing: readonly string[] }

export const YES_ANSWER: Answer = Object.freeze({ kind: 'yes' })
export const NO_ANSWER: Answer = Object.freeze({ kind: 'no' })

/** One result of a lookup. Its answer is never no. */
export interface Found {
  readonly id: string
  readonly answer: Answer
  /** On the wildcard alone: the ids that it does not cover, each with whether it is excluded for certain. */
  readonly excluded?: readonly Found[]
}
