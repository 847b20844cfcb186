import type { Consistency } from '../engine/consistency.js'
import type { Caller } from '../engine/scheduler.js'
import type { Assumed, At, Engine } from '../engine/engine.js'
import type { CheckQuestion } from '../evaluate/query.js'
import type { Relationship } from '../model/relationship.js'
import type { Explanation } from './types.js'

type SharedCalls =
  | 'writeSchema'
  | 'write'
  | 'delete'
  | 'deleteObject'
  | 'read'
  | 'export'
  | 'watch'
  | 'check'
  | 'checkMany'
  | 'listPermissions'
  | 'lookupResources'
  | 'lookupSubjects'
  | 'close'

/** What the client needs of a database: the engine's calls, or the same over gRPC. */
export interface Backend extends Pick<Engine, SharedCalls> {
  /** The cheapest consistency that sees all of this backend's own writes so far. */
  ownWrites(): Consistency
  /** The newest revision's token, if it can be had without a watch. */
  head(caller: Caller): Promise<string | undefined>
  readSchema(caller: Caller): Promise<At<string>>
  /** Creates all or none, and gives their number. */
  import(batches: AsyncIterable<readonly Relationship[]>, caller: Caller): Promise<number>
  explain(
    question: CheckQuestion,
    consistency: Consistency,
    caller: Caller,
    assuming?: Assumed,
  ): Promise<At<Explanation>>
}
