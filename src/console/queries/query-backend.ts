import type { CheckQuestion, Found, ResourcesQuestion, SubjectsQuestion } from '../../evaluate/query.js'
import type { Gate } from '../../model/trace-gate.js'
import type { Schema } from '../../schema/schema.js'

export type Result = 'yes' | 'no' | 'conditional' | 'error'

/** One relation or permission of one object, with its own answer for the subject. */
export interface Step {
  readonly type: string
  readonly id: string
  readonly name: string
  readonly result: Result
  readonly caveats: readonly string[]
  readonly missing: readonly string[]
  /** The caveat on the way to it, which its result does not include. */
  readonly gate?: Gate
  /** Its own steps are shown elsewhere. */
  readonly repeat: boolean
  /** Only the answer could be had. */
  readonly untraced?: boolean
  /** On the first step: the schema that answered, which may be newer than the oracle's. */
  readonly schema?: Schema
  readonly steps: readonly Step[]
}

export interface Page<T> {
  readonly items: readonly T[]
  /** Set if there may be more. */
  readonly next?: string
}

export const PAGE_ITEMS = 50

/** What answers questions: the evaluator in this page, or a server. */
export interface Oracle {
  /** Undefined if it cannot be read. */
  readonly schema: Schema | undefined
  explain(question: CheckQuestion): Promise<Step>
  subjects(question: SubjectsQuestion, cursor?: string): Promise<Page<Found>>
  resources(question: ResourcesQuestion, cursor?: string): Promise<Page<Found>>
}
