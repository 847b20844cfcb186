// The entry point `clovedb`: the client library. Everything exported here is public API and must stay compatible (see
// test/promises/surface.txt). The interface is documented in types.ts and implemented in client.ts.
//
// To add a method:
// 1. Declare it on `Clove` in types.ts, and implement it in client.ts, or in streaming-calls.ts if it streams results.
//    Start it with `beginCall`, or with `beginWrite` if it changes data.
// 2. If it needs a new operation from the database, add that to `Backend` (backend.ts), and implement it in both
//    embedded/embedded-backend.ts and remote/remote-backend.ts. A remote write must go through `trackWrite`.
// 3. If the server has no RPC for it, add one (see src/api/methods.ts). Its `isWrite` decides how it is retried.
// 4. Describe it in docs/library.md, and run `npm run surface`.
//
// To add an option to checks and lookups, follow `assuming`. Declare it on `AskOptions` in types.ts, and list it in
// `QUERY_OPTION_KEYS` in query-options.ts, or every call rejects it. Then pass it on to both backends, and do step 4.

export { CloveError, type ErrorCode } from '../model/errors.js'
export type { ConnectOptions, OpenOptions } from './connection-options.js'
export { connect, open } from './open.js'
export { decodeId, encodeId, ref } from './references.js'
export type { Context, RelationshipInput, SchemaTypes } from './schema-types.js'
export type {
  AskOptions,
  BulkResult,
  Change,
  Changes,
  Clove,
  Consistency,
  Explanation,
  Filter,
  LookupResult,
  Precondition,
  Question,
  Relationship,
  Verdict,
} from './types.js'
