import { finish, type Work } from '../model/concurrency/coroutine.js'

export const NO_SLOT = -1
/** Past 70% full, runs of taken slots grow long. */
const MOST_ENTRIES_PER_WORD = 0.35
const WORDS_PER_TURN = 2 ** 13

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
 * Maps 32-bit hashes to non-zero integers, by open addressing in one typed array. It stores no keys:
 * the caller walks the slots that share a hash and tells the values apart. Adding or removing moves slots.
 */
export class HashIndex {
  size = 0
  /** Pairs of hash and value. A slot is the position of its pair. */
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

  /** The slot of a value that is known to be stored under this hash. */
  slotOf(hash: number, value: number): number {
    let slot = this.first(hash)
    while (slot !== NO_SLOT && this.valueAt(slot) !== value) slot = this.next(slot)
    return slot
  }

  add(hash: number, value: number): void {
    if (!this.hasRoomFor(1)) finish(this.makeRoomFor(1))
    place(this.words, hash, value)
    this.size++
  }

  hasRoomFor(count: number): boolean {
    return this.size + count <= this.words.length * MOST_ENTRIES_PER_WORD
  }

  *makeRoomFor(count: number): Work<void> {
    while (!this.hasRoomFor(count)) {
      const old = this.words
      const words = new Int32Array(old.length * 2)
      for (let start = 0; start < old.length; start += WORDS_PER_TURN) {
        placeAll(words, old.subarray(start, start + WORDS_PER_TURN))
        yield
      }
      this.words = words
      this.mask = words.length - 2
    }
  }

  removeAt(slot: number): void {
    const { words, mask } = this
    let hole = slot
    // Moving later entries back, instead of leaving a marker, keeps the table as good as new under churn.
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
