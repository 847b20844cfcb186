import type { Expression } from '../../cel/ast.js'
import { hasUint, type ParameterType } from '../parameter-type.js'
import { typesInSpiceDB } from '../../cel/checker/check.js'
import { clampUints, DEPENDS_ON_LARGE_UINT, holdsLargeUint } from '../large-uints.js'
import type { Frame } from './nodes.js'
import { Program } from '../../cel/evaluator/program.js'
import { loadFailure } from '../load-errors.js'
import type { NoValue, Value } from '../../cel/values.js'

/** Takes over a frame with a value or an `Unknown` for each parameter, in their order. Must be `metered`. */
export type Plan = (frame: Frame) => boolean | NoValue

/** Compiles a checked caveat. If SpiceDB accepts it too, it fails wherever SpiceDB would fail or answer the opposite. */
export function planCaveat(expression: Expression, parameters: ReadonlyMap<string, ParameterType>): Plan {
  const types = typesInSpiceDB(expression, parameters)
  const failure = types && loadFailure(expression, types)
  if (failure) return () => failure
  const program = new Program(expression, [...parameters.keys()], { types })
  const uintSlots = [...parameters.values()].flatMap((type, slot) => (types && hasUint(type) ? [slot] : []))
  return (frame) => {
    const outcome = program.run(frame)
    if (typeof outcome !== 'boolean' || !uintSlots.some((slot) => holdsLargeUint(frame[slot]))) return outcome
    const clamped = frame
      .slice(0, parameters.size)
      .map((value) => (holdsLargeUint(value) ? clampUints(value as Value) : value))
    return program.run(clamped) === outcome ? outcome : DEPENDS_ON_LARGE_UINT
  }
}
