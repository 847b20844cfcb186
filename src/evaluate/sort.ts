// Sorts items by id in steps that can be paused. One call of `Array.prototype.sort` on a long list would block every
// other request.

import type { Coroutine } from '../model/concurrency/coroutine.js'

const RUN_LENGTH = 2048
/** Six ASCII characters (42 bits) and an index in a run (11 bits) fill the 53 bits that a number holds exactly. */
const KEY_CHARACTERS = 6
const MAX_COMPARISON_SORT = 12

/**
 * Sorts up to RUN_LENGTH items whose ids are equal before `offset`. It packs the next few characters of each id into a
 * number, since V8 sorts a typed array without calling a comparison function. Ties are then sorted by later characters.
 */
function sortRun<T>(items: readonly T[], idOf: (item: T) => string, offset: number): T[] {
  if (items.length <= MAX_COMPARISON_SORT)
    return items.toSorted((a, b) => (idOf(a) < idOf(b) ? -1 : idOf(a) > idOf(b) ? 1 : 0))
  const ids = items.map(idOf)
  let shared = ids[0].length
  for (const id of ids) {
    let same = offset
    while (same < shared && id.charCodeAt(same) === ids[0].charCodeAt(same)) same++
    shared = same
  }
  if (ids.every(({ length }) => length <= shared)) return [...items]
  const keys = new Float64Array(ids.length)
  for (let index = 0; index < ids.length; index++) {
    const id = ids[index]
    let key = 0
    for (let at = shared; at < shared + KEY_CHARACTERS; at++) key = key * 128 + (at < id.length ? id.charCodeAt(at) : 0)
    keys[index] = key * RUN_LENGTH + index
  }
  keys.sort()
  const result: T[] = []
  for (let first = 0, end = 0; first < keys.length; first = end) {
    const base = Math.floor(keys[first] / RUN_LENGTH) * RUN_LENGTH
    while (end < keys.length && keys[end] < base + RUN_LENGTH) result.push(items[keys[end++] - base])
    if (end - first > 1) result.push(...sortRun(result.splice(first), idOf, shared + KEY_CHARACTERS))
  }
  return result
}

export const idOfItem = ({ id }: { readonly id: string }): string => id

/** Merges the two sorted runs that begin at `start`. */
function* merge<T>(
  from: readonly T[],
  into: T[],
  start: number,
  length: number,
  idOf: (item: T) => string,
): Coroutine<void> {
  const [middle, end] = [start + length, start + 2 * length].map((index) => Math.min(index, from.length))
  for (let at = start, left = start, right = middle; at < end; at++) {
    const takeLeft = right === end || (left < middle && idOf(from[left]) <= idOf(from[right]))
    into[at] = takeLeft ? from[left++] : from[right++]
    if (at % RUN_LENGTH === 0) yield
  }
}

/** A stable merge sort by ASCII id. It overwrites `items` as scratch space, so use only the array that it returns. */
export function* sortedBy<T>(items: T[], idOf: (item: T) => string): Coroutine<T[]> {
  yield
  if (items.length <= RUN_LENGTH) return sortRun(items, idOf, 0)
  let [from, into] = [new Array<T>(items.length), items]
  for (let start = 0; start < items.length; start += RUN_LENGTH) {
    yield
    for (const [at, item] of sortRun(items.slice(start, start + RUN_LENGTH), idOf, 0).entries()) from[start + at] = item
  }
  for (let length = RUN_LENGTH; length < items.length; length *= 2) {
    for (let start = 0; start < items.length; start += 2 * length) yield* merge(from, into, start, length, idOf)
    ;[from, into] = [into, from]
  }
  return from
}
