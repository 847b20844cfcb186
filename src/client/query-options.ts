// Converts the options that checks and lookups share (`consistency`, `signal`, `assuming`) to a backend's arguments.

import type { Assumed } from '../engine/engine.js'
import type { Consistency } from '../engine/read/consistency.js'
import type { Caller } from '../engine/scheduler.js'
import { arrayOrEmpty, toEngineConsistency, toModelRelationship } from './arguments.js'
import type { Backend } from './backend.js'
import type { AskOptions } from './types.js'

/** The default for an `options` parameter. The client recognizes it by identity and skips validation. */
export const NO_OPTIONS = Object.freeze({})
/** The keys of `AskOptions`, besides `signal`. A check rejects any option that is not listed here. */
export const QUERY_OPTION_KEYS = ['context', 'consistency', 'assuming']

function toAssumed({ assuming }: AskOptions): Assumed | undefined {
  return assuming === undefined ? undefined : arrayOrEmpty(assuming, 'assuming').map(toModelRelationship)
}

/** If the options name no consistency, the query uses the backend's default, which sees the client's own writes. */
export function toBackendArguments(backend: Backend, options: AskOptions): [Consistency, Caller, Assumed | undefined] {
  return [
    toEngineConsistency(options.consistency) ?? backend.defaultConsistency(),
    { signal: options.signal },
    toAssumed(options),
  ]
}
