// The hash table behind the graph's indexes. A `Map` would live on the JavaScript heap, and stops at 16 million
// entries.

import { type Coroutine, runToCompletion } from '../model/concurrency/coroutine.js'

export const NO_SLOT = -1
/** A load factor of 70%, as an entry takes two words. Above it, probe sequences grow long. */
const MAX_ENTRIES_PER_WORD = 0.35
const WORDS_PER_YIELD = 2 ** 13

function place(words: Int32Array, hash: number, value: number): void {
  const mask = words.length - 2
  let slot = hash & mask
  while (words[slot + 1] !== 0) slot = (slot + 2) & mask
  words[slot] = hash
  words[slot + 1] = value
}

function placeAll(words: Int32Array, pairs: Int32Array): void {
  for (let slot = 0; slot < pairs.length; slot += 2)
    if (pairs[slot + 1] !== 0) place(words, pairs[slot], pairs[slot + 1])
}

/**
 * Maps 32-bit hashes to non-zero integers, by linear probing in one typed array.
 *
 * It stores no keys. The caller visits the slots that share a hash, with `first` and `next`, and compares the keys
 * itself. Adding or removing an entry invalidates all slot numbers.
 */
export class HashIndex {
  size = 0
  /** Pairs of hash and value. A slot is the index of its pair's first word, and a value of 0 means that it is empty. */
  private words: Int32Array = new Int32Array(16)
  private mask = 14

  first(hash: number): number {
    return this.scan(hash & this.mask, hash)
  }

  next(slot: number): number {
    return this.scan((slot + 2) & this.mask, this.words[slot])
  }

  valueAt(slot: number): number {
    return this.words[slot + 1]
  }

  setAt(slot: number, value: number): void {
    this.words[slot + 1] = value
  }

  /** Returns the slot of this value under this hash, or NO_SLOT. */
  slotOf(hash: number, value: number): number {
    let slot = this.first(hash)
    while (slot !== NO_SLOT && this.valueAt(slot) !== value) slot = this.next(slot)
    return slot
  }

  add(hash: number, value: number): void {
    if (!this.hasCapacityFor(1)) runToCompletion(this.reserve(1))
    place(this.words, hash, value)
    this.size++
  }

  hasCapacityFor(count: number): boolean {
    return this.size + count <= this.words.length * MAX_ENTRIES_PER_WORD
  }

  *reserve(count: number): Coroutine<void> {
    while (!this.hasCapacityFor(count)) {
      const old = this.words
      const words = new Int32Array(old.length * 2)
      for (let start = 0; start < old.length; start += WORDS_PER_YIELD) {
        placeAll(words, old.subarray(start, start + WORDS_PER_YIELD))
        yield
      }
      this.words = words
      this.mask = words.length - 2
    }
  }

  removeAt(slot: number): void {
    const { words, mask } = this
    let hole = slot
    // Backward-shift deletion: unlike tombstones, it keeps lookups fast however many entries come and go.
    for (let at = (slot + 2) & mask; words[at + 1] !== 0; at = (at + 2) & mask) {
      const displacement = (at - (words[at] & mask)) & mask
      if (displacement < ((at - hole) & mask)) continue
      words[hole] = words[at]
      words[hole + 1] = words[at + 1]
      hole = at
    }
    words[hole + 1] = 0
    this.size--
  }

  private scan(from: number, hash: number): number {
    const { words, mask } = this
    for (let slot = from; words[slot + 1] !== 0; slot = (slot + 2) & mask) {
      if (words[slot] === hash) return slot
    }
    return NO_SLOT
  }
}
