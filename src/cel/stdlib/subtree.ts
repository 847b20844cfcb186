// The method `isSubtreeOf`.
import { equal } from './equality.js'
import { entryOf } from './map-keys.js'
import { Halt, spend } from '../meter.js'
import {
  type Failure,
  isList,
  isMap,
  MapLiteral,
  type MapValue,
  noOverload,
  Timestamp,
  typeName,
  type Value,
} from '../values.js'

// SpiceDB ends the whole evaluation in these two cases.
const SUBTREE_OF_LITERAL = new Halt('`isSubtreeOf` takes maps from a context, not map literals')
const SUBTREE_OF_LISTS = new Halt('`isSubtreeOf` cannot compare two lists, or two values of bytes')

/** SpiceDB compares the zones of timestamps by identity, and shares only those of whole hours from -12 to +14. */
function inSameZone({ offset }: Timestamp, other: Timestamp): boolean {
  if (offset !== other.offset) return false
  return offset === undefined || (offset % 3600 === 0 && offset >= -12 * 3600 && offset <= 14 * 3600)
}

/** Stricter than `==`: here the int 1 does not equal the double 1. */
function isPartOf(part: Value, whole: Value): boolean {
  if (typeof part !== 'object') return typeof part === typeof whole && equal(part, whole) === true
  spend(6)
  if (typeName(part) !== typeName(whole)) return false
  if (isMap(part)) return entriesAreIn(part, whole as MapValue)
  if (isList(part) || part instanceof Uint8Array) throw SUBTREE_OF_LISTS
  if (part instanceof Timestamp && part !== whole && !inSameZone(part, whole as Timestamp)) return false
  return equal(part, whole) === true
}

/** SpiceDB takes the keys in a random order, so it may fail on any of them. All are therefore visited. */
function entriesAreIn(part: MapValue, whole: MapValue): boolean {
  let holds = true
  for (const [key, value] of part) {
    spend(3)
    const other = entryOf(whole, key)
    if (other === undefined || !isPartOf(value, other)) holds = false
  }
  return holds
}

export function isSubtreeOf(part: Value, whole: Value): boolean | Failure {
  if (!isMap(part) || !isMap(whole)) return noOverload('isSubtreeOf', part, whole)
  if (part instanceof MapLiteral || whole instanceof MapLiteral) throw SUBTREE_OF_LITERAL
  spend(6)
  return entriesAreIn(part, whole)
}
