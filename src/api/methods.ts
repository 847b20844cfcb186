// The table of API methods. The gRPC router, the HTTP routes, the OpenAPI document and the library's remote client are
// all built from it.
//
// To add a method:
// 1. Declare it and its messages. There are no .proto files.
//    - For a method of Clove's own, add to `clove` and `RPCS` in messages/clove.ts. `RPCS` can declare a stream of
//      responses, but has no setting for a stream of requests.
//    - SpiceDB's methods are declared by the official client, `@authzed/authzed-node`. What that client lacks goes in
//      messages/newer.ts.
//    - The HTTP gateway converts only the field types that the API already uses. Any other, such as a uint32 in a
//      response, compiles but fails over HTTP until you add it to from-json.ts or to-json.ts in src/server/http.
// 2. Write a handler with `defineMethod` (method.ts) in a file of methods/, and check that `METHODS` includes that
//    file's list. A handler converts the request (convert/from-wire.ts), calls the engine, and converts the result
//    (convert/to-wire.ts). Set `isWrite` if it changes anything. A handler that streams its responses is an async
//    generator that yields arrays of messages, as ReadRelationships in methods/relationships.ts does. It must not be a
//    write (see `MethodSpec.isWrite`).
// 3. If the audit log should show a new field, add the field to src/server/audit/audit-summary.ts.
// 4. Add a row to docs/api.md, and run `npm run surface` to update the recorded list of the public API.
//
// Authentication, role names, metrics and server reflection need no change for a method that messages/clove.ts or the
// official client declares. One that only messages/newer.ts declares must also be added to `GRANTABLE` in
// src/server/access/accounts-file.ts, or no role can name it.

import type { Method } from './method.js'
import { CHECK_METHODS } from './methods/check.js'
import { CLOVE_METHODS } from './methods/clove.js'
import { COUNTER_METHODS } from './methods/counters.js'
import { IMPORT_EXPORT_METHODS } from './methods/import-export.js'
import { LOOKUP_METHODS } from './methods/lookup.js'
import { RELATIONSHIP_METHODS } from './methods/relationships.js'
import { SCHEMA_METHODS } from './methods/schema.js'
import { SCHEMA_REFLECTION_METHODS } from './methods/schema-reflection.js'
import { WATCH_METHOD } from './methods/watch.js'

/** Every RPC of SpiceDB's API, and Clove's own. */
export const METHODS: readonly Method[] = [
  ...CHECK_METHODS,
  ...LOOKUP_METHODS,
  ...RELATIONSHIP_METHODS,
  ...IMPORT_EXPORT_METHODS,
  ...SCHEMA_METHODS,
  ...SCHEMA_REFLECTION_METHODS,
  WATCH_METHOD,
  ...COUNTER_METHODS,
  ...CLOVE_METHODS,
]
