// The operator `in`. A long list that one evaluation searches repeatedly gets a hash table, so that `a.all(x, x in b)`
// takes linear time.

import { charge, memoizePerEvaluation } from '../meter.js'
import {
  Duration,
  type ErrorValue,
  IpAddress,
  isList,
  isMap,
  type ListValue,
  noOverloadError,
  Timestamp,
  Uint,
  type Value,
} from '../values.js'
import { equal } from './equality.js'
import { getEntry, isKey } from './map-keys.js'

/** A list is hashed once it has been searched this often, unless it is short. */
const SEARCHES_BEFORE_HASHING = 4
const MAX_UNHASHED_LENGTH = 8
const MAX_HASHED_CHARACTERS = 1024

const searchState = memoizePerEvaluation<ListValue, { count: number; buckets?: Map<unknown, Value[]> }>(() => ({
  count: 0,
}))

/** Equal values have the same hash. All collections share one hash. */
function hashValue(value: Value): unknown {
  if (typeof value === 'string') {
    if (value.length > MAX_HASHED_CHARACTERS) return value.length
    charge(value.length >> 2)
    return value
  }
  if (typeof value === 'bigint') return Number(value)
  if (typeof value !== 'object') return value
  if (value instanceof Uint) return Number(value.value)
  if (value instanceof Timestamp || value instanceof Duration) return Number(value.nanos)
  return value instanceof IpAddress ? hashValue(value.key) : null
}

function buildHashTable(list: ListValue): Map<unknown, Value[]> {
  charge(50 * list.length)
  const buckets = new Map<unknown, Value[]>()
  for (const element of list) {
    const hash = hashValue(element)
    const bucket = buckets.get(hash)
    if (bucket) bucket.push(element)
    else buckets.set(hash, [element])
  }
  return buckets
}

function candidates(value: Value, list: ListValue): ListValue {
  if (list.length <= MAX_UNHASHED_LENGTH) return list
  const searches = searchState(list)
  if (searches.count++ < SEARCHES_BEFORE_HASHING) return list
  searches.buckets ??= buildHashTable(list)
  charge(5)
  return searches.buckets.get(hashValue(value)) ?? []
}

export function isIn(value: Value, collection: Value): boolean | ErrorValue {
  if (isMap(collection)) return isKey(value) && getEntry(collection, value) !== undefined
  if (!isList(collection)) return noOverloadError('in', value, collection)
  let error: ErrorValue | undefined
  for (const element of candidates(value, collection)) {
    charge(1)
    const same = equal(value, element)
    if (same === true) return true
    if (same !== false) error = same
  }
  return error ?? false
}
