// The interface between the public client (client.ts) and a database. `embedded/` implements it with an engine in this
// process, and `remote/` with gRPC calls to a server.

import type { Assumed, Engine, WithToken } from '../engine/engine.js'
import type { Consistency } from '../engine/read/consistency.js'
import type { Caller } from '../engine/scheduler.js'
import type { CheckQuery } from '../evaluate/query.js'
import type { Relationship } from '../model/relationship.js'
import type { Explanation } from './types.js'

type EngineMethods =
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

/** The operations that the client needs from a database. Most have the signature of the engine's method. */
export interface Backend extends Pick<Engine, EngineMethods> {
  /** Returns the cheapest consistency that sees every write made through this backend so far. */
  defaultConsistency(): Consistency
  /** Returns the ZedToken of the newest revision, or undefined if the server does not provide one. */
  headToken(caller: Caller): Promise<string | undefined>
  readSchema(caller: Caller): Promise<WithToken<string>>
  /** Creates all of the relationships or none, and returns how many it created. */
  import(batches: AsyncIterable<readonly Relationship[]>, caller: Caller): Promise<number>
  explain(
    query: CheckQuery,
    consistency: Consistency,
    caller: Caller,
    assuming?: Assumed,
  ): Promise<WithToken<Explanation>>
}
