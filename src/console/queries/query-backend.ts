// The interface between the query tabs and whatever answers them, which lets the playground and the live console share
// those tabs.

import type { CheckQuery, LookupMatch, ResourcesQuery, SubjectsQuery } from '../../evaluate/query.js'
import type { Gate } from '../../model/trace-gate.js'
import type { Schema } from '../../schema/schema.js'

export type Result = 'yes' | 'no' | 'conditional' | 'error'

/** One step of a check's trace: a relation or permission of one object, with its own result for the subject. */
export interface Step {
  readonly type: string
  readonly id: string
  readonly name: string
  readonly result: Result
  readonly caveats: readonly string[]
  readonly missing: readonly string[]
  /** The caveat on the relationship that leads to this step. `result` does not take it into account. */
  readonly gate?: Gate
  /** True if this step's children are shown elsewhere in the trace. */
  readonly repeat: boolean
  /** True if the server returned the answer without a trace. */
  readonly isUntraced?: boolean
  /** Set on the root step: the schema that produced the answer, which may be newer than the backend's. */
  readonly schema?: Schema
  readonly steps: readonly Step[]
}

export interface Page<T> {
  readonly items: readonly T[]
  /** The cursor of the next page. It is set if there may be more results. */
  readonly next?: string
}

export const PAGE_SIZE = 50

/** Answers checks and lookups, with the evaluator in this page or with a server. */
export interface QueryBackend {
  /** Undefined if the schema is invalid, or the token may not read it. */
  readonly schema: Schema | undefined
  explain(query: CheckQuery): Promise<Step>
  lookupSubjects(query: SubjectsQuery, cursor?: string): Promise<Page<LookupMatch>>
  lookupResources(query: ResourcesQuery, cursor?: string): Promise<Page<LookupMatch>>
}
