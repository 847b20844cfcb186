import type { Work } from '../model/concurrency/coroutine.js'

const RUN_LENGTH = 2048
/** Six ASCII characters and a place in a run fill the 53 bits of a number. */
const KEY_CHARACTERS = 6
const MOST_COMPARED = 12

/**
 * Sorts by the characters of each id from `offset` on, packed into numbers, which the runtime sorts without calling
 * back. Ids that tie on those are sorted by their next ones.
 */
function sortRun<T>(items: readonly T[], idOf: (item: T) => string, offset: number): T[] {
  if (items.length <= MOST_COMPARED)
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
  for (let place = 0; place < ids.length; place++) {
    const id = ids[place]
    let key = 0
    for (let at = shared; at < shared + KEY_CHARACTERS; at++) key = key * 128 + (at < id.length ? id.charCodeAt(at) : 0)
    keys[place] = key * RUN_LENGTH + place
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

export const ownId = ({ id }: { readonly id: string }): string => id

/** Merges the two sorted runs that begin at `start`. */
function* merge<T>(
  from: readonly T[],
  into: T[],
  start: number,
  length: number,
  idOf: (item: T) => string,
): Work<void> {
  const [middle, end] = [start + length, start + 2 * length].map((place) => Math.min(place, from.length))
  for (let at = start, left = start, right = middle; at < end; at++) {
    const takeLeft = right === end || (left < middle && idOf(from[left]) <= idOf(from[right]))
    into[at] = takeLeft ? from[left++] : from[right++]
    if (at % RUN_LENGTH === 0) yield
  }
}

/**
 * A stable sort by ASCII ids that can be paused, as sorting a long list at once would hold up every other request.
 * It spoils `items`, so as to need only one more array of their size.
 */
export function* sortedBy<T>(items: T[], idOf: (item: T) => string): Work<T[]> {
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
