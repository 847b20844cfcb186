import { BULK_METHODS } from './methods/import-export.js'
import { CHECK_METHODS } from './methods/check.js'
import { CLOVE_METHODS } from './methods/clove.js'
import { COUNTER_METHODS } from './methods/counters.js'
import { LOOKUP_METHODS } from './methods/lookup.js'
import type { Method } from './method.js'
import { REFLECTION_METHODS } from './methods/schema-reflection.js'
import { RELATIONSHIP_METHODS } from './methods/relationships.js'
import { SCHEMA_METHODS } from './methods/schema.js'
import { WATCH_METHOD } from './methods/watch.js'

/** Every RPC of SpiceDB's API, and Clove's own. Both gRPC and HTTP are served from this table. */
export const METHODS: readonly Method[] = [
  ...CHECK_METHODS,
  ...LOOKUP_METHODS,
  ...RELATIONSHIP_METHODS,
  ...BULK_METHODS,
  ...SCHEMA_METHODS,
  ...REFLECTION_METHODS,
  WATCH_METHOD,
  ...COUNTER_METHODS,
  ...CLOVE_METHODS,
]
