// SpiceDB reads a `uint` parameter above the largest `int` as that `int`, so two different ids may be equal to it.
// Clove keeps all 64 bits. Where that changes the answer, one of the two servers would grant what the other denies.
import { MAX_INT } from '../cel/numbers.js'
import { Failure, isList, isMap, type Outcome, Uint, type Value } from '../cel/values.js'

export const DEPENDS_ON_LARGE_UINT: Failure = new Failure(
  `its answer depends on a \`uint\` above ${MAX_INT}, which SpiceDB would read as that number; use a \`string\``,
)

export function holdsLargeUint(value: Outcome | undefined): boolean {
  if (value instanceof Uint) return value.value > MAX_INT
  if (value === undefined || (!isList(value) && !isMap(value))) return false
  return [...value.values()].some(holdsLargeUint)
}

/** A parameter's value as SpiceDB reads it. */
export function clampUints(value: Value): Value {
  if (isList(value)) return value.map(clampUints)
  if (isMap(value)) return new Map([...value].map(([key, item]) => [key, clampUints(item)]))
  return holdsLargeUint(value) ? new Uint(MAX_INT) : value
}
