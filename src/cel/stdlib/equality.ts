// Equality of CEL values, which `==`, `!=`, `in` and `isSubtreeOf` are built on.

import { charge } from '../meter.js'
import {
  Duration,
  ErrorValue,
  IpAddress,
  isList,
  isMap,
  type ListValue,
  type MapValue,
  Optional,
  Timestamp,
  TypeValue,
  Uint,
  type Value,
} from '../values.js'
import { getEntry } from './map-keys.js'

type Equality = boolean | ErrorValue

const ADDRESS_MISMATCH = new ErrorValue('an ipaddress is compared with a value of another type')

/** A difference between two elements makes the result false, even if comparing another pair was an error. */
function equalLists(left: ListValue, right: ListValue): Equality {
  let result: Equality = left.length === right.length
  for (let index = 0; result !== false && index < left.length; index++) {
    charge(2)
    const comparison = equalOrError(left[index], right[index])
    if (comparison !== true) result = comparison
  }
  return result
}

function equalEntries(part: MapValue, whole: MapValue): Equality {
  let result: Equality = true
  charge(3)
  for (const [key, value] of part) {
    charge(3)
    const other = getEntry(whole, key)
    const comparison = other !== undefined && equalOrError(value, other)
    if (comparison === false) return false
    if (comparison !== true) result = comparison
  }
  return result
}

function equalObjects(left: Value, right: Value): Equality {
  charge(2)
  if (isList(left)) return isList(right) && equalLists(left, right)
  if (isMap(left)) return isMap(right) && left.size === right.size && equalEntries(left, right)
  if (left instanceof Timestamp) return right instanceof Timestamp && left.nanos === right.nanos
  if (left instanceof Duration) return right instanceof Duration && left.nanos === right.nanos
  if (left instanceof IpAddress) return right instanceof IpAddress && equal(left.key, right.key)
  if (left instanceof TypeValue) return right instanceof TypeValue && left.name === right.name
  if (left instanceof Optional) {
    if (!(right instanceof Optional)) return false
    return left.value === undefined || right.value === undefined
      ? left.value === right.value
      : equalOrError(left.value, right.value)
  }
  if (!(left instanceof Uint8Array && right instanceof Uint8Array)) return left === right
  if (left.length !== right.length) return false
  charge(3 + (left.length >> 1))
  return left.every((byte, index) => byte === right[index])
}

/**
 * Implements `==`, and compares the elements of collections.
 *
 * It is an error if `left` is an IP address and `right` is neither an address nor null. SpiceDB fails on such a pair
 * too, but inside a collection it treats the two as equal. Returning either true or false could therefore grant what
 * SpiceDB denies.
 */
export function equalOrError(left: Value, right: Value): Equality {
  return left instanceof IpAddress && right !== null && !(right instanceof IpAddress)
    ? ADDRESS_MISMATCH
    : equal(left, right)
}

/** Numbers of different types are compared by value. An integer is rounded to a double to be compared with one. */
export function equal(left: Value, right: Value): Equality {
  if (typeof left === 'string') {
    if (left.length > 32) charge(left.length >> 5)
    return left === right
  }
  const a = left instanceof Uint ? left.value : left
  const b = right instanceof Uint ? right.value : right
  if (typeof a === 'bigint') return typeof b === 'number' ? Number(a) === b : a === b
  if (typeof a === 'number') return a === (typeof b === 'bigint' ? Number(b) : b)
  return typeof a === 'object' ? equalObjects(a, b) : a === b
}
