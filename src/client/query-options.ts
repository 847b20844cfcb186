import type { Consistency } from '../engine/consistency.js'
import type { Caller } from '../engine/scheduler.js'
import type { Assumed } from '../engine/engine.js'
import { consistencyFrom, listOf, relationshipFrom } from './arguments.js'
import type { Backend } from './backend.js'
import type { AskOptions } from './types.js'

export const NO_OPTIONS = Object.freeze({})
export const ASK_KEYS = ['context', 'consistency', 'assuming']

function assumedFrom({ assuming }: AskOptions): Assumed | undefined {
  return assuming === undefined ? undefined : listOf(assuming, 'assuming').map(relationshipFrom)
}

/** A question's options, as the arguments that a backend takes. */
export function asking(backend: Backend, options: AskOptions): [Consistency, Caller, Assumed | undefined] {
  return [consistencyFrom(options.consistency) ?? backend.ownWrites(), { signal: options.signal }, assumedFrom(options)]
}
