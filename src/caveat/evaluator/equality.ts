import { entryOf } from './maps.js'
import { spend } from './meter.js'
import {
  Address,
  Duration,
  Failure,
  isList,
  isMap,
  type ListValue,
  type MapValue,
  noOverload,
  Optional,
  Timestamp,
  TypeValue,
  typeName,
  Uint,
  type Value,
} from './values.js'

type Verdict = boolean | Failure
type Comparison = (left: Value, right: Value) => Verdict

const ADDRESS_MISMATCH = new Failure('an ipaddress in a list or a map is compared with a value of another type')
const NOT_STRING_KEYS = new Failure('`isSubtreeOf` needs string keys')

/** Whether `same` holds for each pair. A difference outranks a failure. */
function elementsAgree(left: ListValue, right: ListValue, same: Comparison): Verdict {
  let verdict: Verdict = left.length === right.length
  for (let at = 0; verdict !== false && at < left.length; at++) {
    spend(2)
    const each = same(left[at], right[at])
    if (each !== true) verdict = each
  }
  return verdict
}

function entriesAgree(part: MapValue, whole: MapValue, same: Comparison): Verdict {
  let verdict: Verdict = true
  spend(3)
  for (const [key, value] of part) {
    spend(3)
    const other = entryOf(whole, key)
    const each = other !== undefined && same(value, other)
    if (each === false) return false
    if (each !== true) verdict = each
  }
  return verdict
}

/** `same` compares the parts of collections. */
function equalObjects(left: Value, right: Value, same: Comparison): Verdict {
  spend(2)
  if (isList(left)) return isList(right) && elementsAgree(left, right, same)
  if (isMap(left)) return isMap(right) && left.size === right.size && entriesAgree(left, right, same)
  if (left instanceof Timestamp) return right instanceof Timestamp && left.nanos === right.nanos
  if (left instanceof Duration) return right instanceof Duration && left.nanos === right.nanos
  if (left instanceof Address) return right instanceof Address && equal(left.key, right.key)
  if (left instanceof TypeValue) return right instanceof TypeValue && left.name === right.name
  if (left instanceof Optional) {
    if (!(right instanceof Optional)) return false
    return left.value === undefined || right.value === undefined
      ? left.value === right.value
      : same(left.value, right.value)
  }
  if (!(left instanceof Uint8Array && right instanceof Uint8Array)) return left === right
  if (left.length !== right.length) return false
  spend(3 + (left.length >> 1))
  return left.every((byte, at) => byte === right[at])
}

/** SpiceDB takes such an address to equal anything. Either answer could grant what it denies, so neither is given. */
function equalParts(left: Value, right: Value): Verdict {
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
  return typeof a === 'object' ? equalObjects(a, b, equalParts) : a === b
}

/** SpiceDB compares the zones of timestamps by identity, and shares only those of whole hours from -12 to +14. */
function inSameZone({ offset }: Timestamp, other: Timestamp): boolean {
  if (offset !== other.offset) return false
  return offset === undefined || (offset % 3600 === 0 && offset >= -12 * 3600 && offset <= 14 * 3600)
}

/** To `isSubtreeOf`, unlike `==`, the int 1 is not the double 1. */
function identical(left: Value, right: Value): Verdict {
  if (typeof left !== 'object') return typeof left === typeof right && equal(left, right)
  spend(6)
  if (typeName(left) !== typeName(right)) return false
  if (left instanceof Timestamp && !inSameZone(left, right as Timestamp)) return false
  return left instanceof Uint ? equal(left, right) : equalObjects(left, right, identical)
}

function isSubtree(part: Value, whole: Value): Verdict {
  return isMap(part) && isMap(whole) ? entriesAgree(part, whole, isSubtree) : identical(part, whole)
}

export function isSubtreeOf(part: Value, whole: Value): Verdict {
  if (!isMap(part) || !isMap(whole)) return noOverload('isSubtreeOf', part, whole)
  spend(6 + 2 * part.size)
  for (const key of part.keys()) if (typeof key !== 'string') return NOT_STRING_KEYS
  return isSubtree(part, whole)
}
