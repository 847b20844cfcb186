// Builds the function that evaluates a caveat.
//
// For a caveat that SpiceDB accepts, Clove must never answer true or false where SpiceDB would fail or answer the
// opposite, because one of the two would then grant what the other denies. Where Clove cannot match SpiceDB, the result
// is therefore an error. Three things keep it so: load-errors.ts, large-uints.ts, and giving `Program` the types that
// SpiceDB infers. A caveat that SpiceDB rejects has no such types, and is exempt from all three.

import { type ErrorOrUnknown, type Expression, type Frame, Program, type Value } from '../cel/index.js'
import { clampUints, DEPENDS_ON_LARGE_UINT, hasLargeUint } from './large-uints.js'
import { findLoadError } from './load-errors.js'
import { hasUint, type ParameterType } from './parameter-type.js'
import { inferSpiceDBTypes } from './type-check.js'

/**
 * Must be called inside `runMetered`. `frame` holds a value or an `Unknown` for each parameter, in order, and is
 * modified.
 */
export type Evaluator = (frame: Frame) => boolean | ErrorOrUnknown

/** `expression` must have passed `parseCaveat`. */
export function compileEvaluator(expression: Expression, parameters: ReadonlyMap<string, ParameterType>): Evaluator {
  const types = inferSpiceDBTypes(expression, parameters)
  const loadError = types && findLoadError(expression, types)
  if (loadError) return () => loadError
  const program = new Program(expression, [...parameters.keys()], { types })
  const uintSlots = [...parameters.values()].flatMap((type, slot) => (types && hasUint(type) ? [slot] : []))
  return (frame) => {
    const result = program.run(frame)
    if (typeof result !== 'boolean' || !uintSlots.some((slot) => hasLargeUint(frame[slot]))) return result
    const clamped = frame
      .slice(0, parameters.size)
      .map((value) => (hasLargeUint(value) ? clampUints(value as Value) : value))
    return program.run(clamped) === result ? result : DEPENDS_ON_LARGE_UINT
  }
}
