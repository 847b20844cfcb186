import { entryOf } from './map-keys.js'
import { spend } from '../meter.js'
import {
  Address,
  Duration,
  Failure,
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

type Verdict = boolean | Failure

const ADDRESS_MISMATCH = new Failure('an ipaddress is compared with a value of another type')

/** A difference outranks a failure. */
function elementsAgree(left: ListValue, right: ListValue): Verdict {
  let verdict: Verdict = left.length === right.length
  for (let at = 0; verdict !== false && at < left.length; at++) {
    spend(2)
    const each = equalOrFailure(left[at], right[at])
    if (each !== true) verdict = each
  }
  return verdict
}

function entriesAgree(part: MapValue, whole: MapValue): Verdict {
  let verdict: Verdict = true
  spend(3)
  for (const [key, value] of part) {
    spend(3)
    const other = entryOf(whole, key)
    const each = other !== undefined && equalOrFailure(value, other)
    if (each === false) return false
    if (each !== true) verdict = each
  }
  return verdict
}

function equalObjects(left: Value, right: Value): Verdict {
  spend(2)
  if (isList(left)) return isList(right) && elementsAgree(left, right)
  if (isMap(left)) return isMap(right) && left.size === right.size && entriesAgree(left, right)
  if (left instanceof Timestamp) return right instanceof Timestamp && left.nanos === right.nanos
  if (left instanceof Duration) return right instanceof Duration && left.nanos === right.nanos
  if (left instanceof Address) return right instanceof Address && equal(left.key, right.key)
  if (left instanceof TypeValue) return right instanceof TypeValue && left.name === right.name
  if (left instanceof Optional) {
    if (!(right instanceof Optional)) return false
    return left.value === undefined || right.value === undefined
      ? left.value === right.value
      : equalOrFailure(left.value, right.value)
  }
  if (!(left instanceof Uint8Array && right instanceof Uint8Array)) return left === right
  if (left.length !== right.length) return false
  spend(3 + (left.length >> 1))
  return left.every((byte, at) => byte === right[at])
}

/**
 * The operator `==`, and the comparison of the parts of collections. SpiceDB fails on an address and a value of another
 * type, and inside a collection takes them to be equal. Either answer could grant what it denies, so neither is given.
 */
export function equalOrFailure(left: Value, right: Value): Verdict {
  return left instanceof Address && right !== null && !(right instanceof Address)
    ? ADDRESS_MISMATCH
    : equal(left, right)
}

/** Numbers of different types are equal by value. An integer is rounded to be compared with a double. */
export function equal(left: Value, right: Value): Verdict {
  if (typeof left === 'string') {
    if (left.length > 32) spend(left.length >> 5)
    return left === right
  }
  const a = left instanceof Uint ? left.value : left
  const b = right instanceof Uint ? right.value : right
  if (typeof a === 'bigint') return typeof b === 'number' ? Number(a) === b : a === b
  if (typeof a === 'number') return a === (typeof b === 'bigint' ? Number(b) : b)
  return typeof a === 'object' ? equalObjects(a, b) : a === b
}
