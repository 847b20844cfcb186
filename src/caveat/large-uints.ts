// Detects results that depend on a `uint` parameter above the largest `int`.
//
// SpiceDB reads such a parameter as the largest `int`, so two different ids can be equal there. Clove keeps all 64
// bits. evaluator.ts runs the caveat both ways, and returns an error if the results differ.

import { ErrorValue, isList, isMap, MAX_INT, type Result, Uint, type Value } from '../cel/index.js'

export const DEPENDS_ON_LARGE_UINT: ErrorValue = new ErrorValue(
  `its answer depends on a \`uint\` above ${MAX_INT}, which SpiceDB would read as that number; use a \`string\``,
)

export function hasLargeUint(value: Result | undefined): boolean {
  if (value instanceof Uint) return value.value > MAX_INT
  if (value === undefined || (!isList(value) && !isMap(value))) return false
  return [...value.values()].some(hasLargeUint)
}

/** Returns a parameter's value as SpiceDB reads it. */
export function clampUints(value: Value): Value {
  if (isList(value)) return value.map(clampUints)
  if (isMap(value)) return new Map([...value].map(([key, item]) => [key, clampUints(item)]))
  return hasLargeUint(value) ? new Uint(MAX_INT) : value
}
