import { equal } from './equality.js'
import { entryOf, isKey } from './map-keys.js'
import { oncePerEvaluation, spend } from '../meter.js'
import {
  Address,
  Duration,
  type Failure,
  isList,
  isMap,
  type ListValue,
  noOverload,
  Timestamp,
  Uint,
  type Value,
} from '../values.js'

/** A list is hashed once it has been searched this often, unless it is short. */
const SEARCHES_BEFORE_HASHING = 4
const MAX_UNHASHED_LENGTH = 8
const MAX_HASHED_CHARACTERS = 1024

const searchesOf = oncePerEvaluation<ListValue, { count: number; buckets?: Map<unknown, Value[]> }>(() => ({
  count: 0,
}))

/** Equal values have the same hash. Collections share one. */
function hashOf(value: Value): unknown {
  if (typeof value === 'string') {
    if (value.length > MAX_HASHED_CHARACTERS) return value.length
    spend(value.length >> 2)
    return value
  }
  if (typeof value === 'bigint') return Number(value)
  if (typeof value !== 'object') return value
  if (value instanceof Uint) return Number(value.value)
  if (value instanceof Timestamp || value instanceof Duration) return Number(value.nanos)
  return value instanceof Address ? hashOf(value.key) : null
}

function hashed(list: ListValue): Map<unknown, Value[]> {
  spend(50 * list.length)
  const buckets = new Map<unknown, Value[]>()
  for (const element of list) {
    const hash = hashOf(element)
    const bucket = buckets.get(hash)
    if (bucket) bucket.push(element)
    else buckets.set(hash, [element])
  }
  return buckets
}

function candidates(value: Value, list: ListValue): ListValue {
  if (list.length <= MAX_UNHASHED_LENGTH) return list
  const searches = searchesOf(list)
  if (searches.count++ < SEARCHES_BEFORE_HASHING) return list
  searches.buckets ??= hashed(list)
  spend(5)
  return searches.buckets.get(hashOf(value)) ?? []
}

/** The operator `in`. */
export function isIn(value: Value, collection: Value): boolean | Failure {
  if (isMap(collection)) return isKey(value) && entryOf(collection, value) !== undefined
  if (!isList(collection)) return noOverload('in', value, collection)
  let failure: Failure | undefined
  for (const element of candidates(value, collection)) {
    spend(1)
    const same = equal(value, element)
    if (same === true) return true
    if (same !== false) failure = same
  }
  return failure ?? false
}
