// Builds lists and maps from literals, and looks up their elements.

import { charge, FatalError } from '../meter.js'
import {
  ErrorValue,
  isList,
  isMap,
  type ListValue,
  MapLiteral,
  NONE,
  Optional,
  type Result,
  Uint,
  type Value,
} from '../values.js'
import { findUintKey, getEntry, isKey, WRONG_KEY } from './map-keys.js'

export const NOT_OPTIONAL: ErrorValue = new ErrorValue('a value is not an optional')
const NOT_WHOLE = new ErrorValue('a list index is not a whole number')
const BYTES_KEY = new FatalError('a map key cannot be bytes')
const OUT_OF_RANGE = new ErrorValue('list index out of range')

/** The cost of one more element in a list, which is mostly for its memory. */
export const ELEMENT_STEPS = 6

/** `optional` says which of the values were written after a `?`. */
export function buildList(values: ListValue, optional: readonly boolean[]): Result {
  if (!optional.includes(true)) return values
  const list: Value[] = []
  for (const [index, value] of values.entries()) {
    if (!optional[index]) list.push(value)
    else if (!(value instanceof Optional)) return NOT_OPTIONAL
    else if (value.value !== undefined) list.push(value.value)
  }
  return list
}

/** `parts` holds each key and then its value. The last entry for a key wins, even if it is an empty optional. */
export function buildMap(parts: ListValue, optional: readonly boolean[]): Result {
  charge(80 + 10 * parts.length)
  const map = new MapLiteral()
  for (const [index, isOptional] of optional.entries()) {
    const [givenKey, value] = [parts[2 * index], parts[2 * index + 1]]
    if (givenKey instanceof Uint8Array) throw BYTES_KEY
    if (!isKey(givenKey)) return WRONG_KEY
    if (typeof givenKey === 'string') charge(givenKey.length >> 2)
    const key = (givenKey instanceof Uint && findUintKey(map, givenKey.value)) || givenKey
    if (!isOptional) map.set(key, value)
    else if (!(value instanceof Optional)) return NOT_OPTIONAL
    else if (value.value === undefined) map.delete(key)
    else map.set(key, value.value)
  }
  return map
}

function lookUp(container: Value, key: Value): Value | ErrorValue | undefined {
  if (key === null || !isKey(key)) return WRONG_KEY
  if (isMap(container)) return getEntry(container, key)
  if (!isList(container)) return undefined
  charge(3)
  const index = key instanceof Uint ? key.value : key
  return typeof index === 'bigint' || Number.isInteger(index) ? container[Number(index)] : NOT_WHOLE
}

/** Evaluates `container[?key]`. The container may itself be an optional. */
export function selectOptional(container: Value, key: Value): Optional | ErrorValue {
  const inner = container instanceof Optional ? container.value : container
  const found = inner === undefined ? undefined : lookUp(inner, key)
  if (found === undefined) return NONE
  charge(6)
  return found instanceof ErrorValue ? found : new Optional(found)
}

/** Evaluates `container[key]`. Returns `missingKeyError` if a map lacks the key. */
export function select(container: Value, key: Value, missingKeyError: ErrorValue): Result {
  if (container instanceof Optional) return selectOptional(container, key)
  const found = lookUp(container, key)
  if (found !== undefined) return found
  return isList(container) ? OUT_OF_RANGE : missingKeyError
}

export function has(container: Value, field: Value): Result {
  const found = selectOptional(container, field)
  return found instanceof ErrorValue ? found : found !== NONE
}
