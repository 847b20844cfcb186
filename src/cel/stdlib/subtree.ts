// The method `isSubtreeOf`, which SpiceDB adds to CEL. It tests whether every entry of one map is in another, recursing
// into nested maps.

import { charge, FatalError } from '../meter.js'
import {
  type ErrorValue,
  isList,
  isMap,
  MapLiteral,
  type MapValue,
  noOverloadError,
  Timestamp,
  typeName,
  type Value,
} from '../values.js'
import { equal } from './equality.js'
import { getEntry } from './map-keys.js'

// SpiceDB ends the whole evaluation in these two cases.
const SUBTREE_OF_LITERAL = new FatalError('`isSubtreeOf` takes maps from a context, not map literals')
const SUBTREE_OF_LISTS = new FatalError('`isSubtreeOf` cannot compare two lists, or two values of bytes')

/**
 * SpiceDB compares the zones of two timestamps by identity. Apart from `Z`, two timestamps share a zone object only if
 * their offset is a whole number of hours from -12 to +14.
 */
function isInSameZone({ offsetSeconds }: Timestamp, other: Timestamp): boolean {
  if (offsetSeconds !== other.offsetSeconds) return false
  return (
    offsetSeconds === undefined ||
    (offsetSeconds % 3600 === 0 && offsetSeconds >= -12 * 3600 && offsetSeconds <= 14 * 3600)
  )
}

/** This is stricter than `==`: here the int 1 does not equal the double 1. */
function isPartOf(part: Value, whole: Value): boolean {
  if (typeof part !== 'object') return typeof part === typeof whole && equal(part, whole) === true
  charge(6)
  if (typeName(part) !== typeName(whole)) return false
  if (isMap(part)) return entriesAreIn(part, whole as MapValue)
  if (isList(part) || part instanceof Uint8Array) throw SUBTREE_OF_LISTS
  if (part instanceof Timestamp && part !== whole && !isInSameZone(part, whole as Timestamp)) return false
  return equal(part, whole) === true
}

/** Visits every key, even after a mismatch. SpiceDB visits them in a random order, so it may fail on any of them. */
function entriesAreIn(part: MapValue, whole: MapValue): boolean {
  let isSubtree = true
  for (const [key, value] of part) {
    charge(3)
    const other = getEntry(whole, key)
    if (other === undefined || !isPartOf(value, other)) isSubtree = false
  }
  return isSubtree
}

export function isSubtreeOf(part: Value, whole: Value): boolean | ErrorValue {
  if (!isMap(part) || !isMap(whole)) return noOverloadError('isSubtreeOf', part, whole)
  if (part instanceof MapLiteral || whole instanceof MapLiteral) throw SUBTREE_OF_LITERAL
  charge(6)
  return entriesAreIn(part, whole)
}
