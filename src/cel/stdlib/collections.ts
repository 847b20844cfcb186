// Building lists and maps, and reading their parts.
import { entryOf, isKey, uintKey, WRONG_KEY } from './map-keys.js'
import { Halt, spend } from '../meter.js'
import {
  Failure,
  isList,
  isMap,
  type ListValue,
  MapLiteral,
  NONE,
  Optional,
  type Outcome,
  Uint,
  type Value,
} from '../values.js'

export const NOT_OPTIONAL: Failure = new Failure('a value is not an optional')
const NOT_WHOLE = new Failure('a list index is not a whole number')
const BYTES_KEY = new Halt('a map key cannot be bytes')
const OUT_OF_RANGE = new Failure('list index out of range')

/** The cost of one more element in a list, which is mostly its memory. */
export const ELEMENT_STEPS = 6

/** `optional` tells which of the values were written after a `?`. */
export function buildList(values: ListValue, optional: readonly boolean[]): Outcome {
  if (!optional.includes(true)) return values
  const list: Value[] = []
  for (const [at, value] of values.entries()) {
    if (!optional[at]) list.push(value)
    else if (!(value instanceof Optional)) return NOT_OPTIONAL
    else if (value.value !== undefined) list.push(value.value)
  }
  return list
}

/** `parts` holds each key and then its value. The last entry for a key wins, even if it is an empty optional. */
export function buildMap(parts: ListValue, optional: readonly boolean[]): Outcome {
  spend(80 + 10 * parts.length)
  const map = new MapLiteral()
  for (const [at, isOptional] of optional.entries()) {
    const [written, value] = [parts[2 * at], parts[2 * at + 1]]
    if (written instanceof Uint8Array) throw BYTES_KEY
    if (!isKey(written)) return WRONG_KEY
    if (typeof written === 'string') spend(written.length >> 2)
    const key = (written instanceof Uint && uintKey(map, written.value)) || written
    if (!isOptional) map.set(key, value)
    else if (!(value instanceof Optional)) return NOT_OPTIONAL
    else if (value.value === undefined) map.delete(key)
    else map.set(key, value.value)
  }
  return map
}

function lookUp(container: Value, key: Value): Value | Failure | undefined {
  if (key === null || !isKey(key)) return WRONG_KEY
  if (isMap(container)) return entryOf(container, key)
  if (!isList(container)) return undefined
  spend(3)
  const index = key instanceof Uint ? key.value : key
  return typeof index === 'bigint' || Number.isInteger(index) ? container[Number(index)] : NOT_WHOLE
}

/** `container[?key]`, where the container may itself be an optional. */
export function selectOptional(container: Value, key: Value): Optional | Failure {
  const inner = container instanceof Optional ? container.value : container
  const found = inner === undefined ? undefined : lookUp(inner, key)
  if (found === undefined) return NONE
  spend(6)
  return found instanceof Failure ? found : new Optional(found)
}

/** `container[key]`. A map that lacks the key gives `absent`. */
export function select(container: Value, key: Value, absent: Failure): Outcome {
  if (container instanceof Optional) return selectOptional(container, key)
  const found = lookUp(container, key)
  if (found !== undefined) return found
  return isList(container) ? OUT_OF_RANGE : absent
}

export function has(container: Value, field: Value): Outcome {
  const found = selectOptional(container, field)
  return found instanceof Failure ? found : found !== NONE
}
