// The inputs and outputs of the evaluator: the queries that it answers, and the scope that it answers them in.

import type { GraphReader } from '../graph/reader.js'
import type { JsonObject } from '../model/json.js'
import type { ObjectRef, Subject } from '../model/relationship.js'
import type { Plan } from './plan.js'

/** What a query is evaluated against: one schema's plan, and one view of the graph. */
export interface EvaluationScope {
  readonly plan: Plan
  readonly reader: GraphReader
  /** The view's clock reading, which decides what has expired. */
  readonly nowMs: number
  /**
   * How many relationships a path may follow, through arrows and subject sets. An answer that needs more is an error.
   */
  readonly maxDepth: number
}

export interface PermissionsQuery {
  readonly resource: ObjectRef
  readonly subject: Subject
  readonly context?: JsonObject
}

export interface CheckQuery extends PermissionsQuery {
  readonly permission: string
}

export interface Parent {
  readonly object: ObjectRef
  /**
   * The relations that lead from a resource up to the parent, in any number of steps. If it is empty, the relations
   * that the schema's arrows start from are used.
   */
  readonly via: readonly string[]
}

export interface ResourcesQuery {
  readonly resourceType: string
  readonly permission: string
  readonly subject: Subject
  readonly context?: JsonObject
  /** Limits the results to this object and the objects under it. */
  readonly within?: Parent
}

export interface SubjectsQuery {
  readonly resource: ObjectRef
  readonly permission: string
  readonly subjectType: string
  readonly subjectRelation: string
  readonly context?: JsonObject
  /** Leaves the wildcard out of the results. */
  readonly withoutWildcard?: boolean
}

export interface ExpandQuery {
  readonly resource: ObjectRef
  readonly permission: string
}

export type Answer =
  | { readonly kind: 'yes' | 'no' }
  /** The answer depends on caveat parameters that were not given. `missing` holds their names, sorted. */
  | { readonly kind: 'conditional'; readonly missing: readonly string[] }

export const YES_ANSWER: Answer = Object.freeze({ kind: 'yes' })
export const NO_ANSWER: Answer = Object.freeze({ kind: 'no' })

/** One result of a lookup. Its answer is never no. */
export interface LookupMatch {
  readonly id: string
  readonly answer: Answer
  /**
   * Set only on the wildcard: the subjects that it does not cover. An answer of yes here means "certainly excluded".
   */
  readonly excluded?: readonly LookupMatch[]
}
