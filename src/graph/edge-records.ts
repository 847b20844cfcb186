// The memory layout of edges. An edge is one version of one relationship, stored as ten 32-bit words in a shared typed
// array. This keeps the graph off the JavaScript heap, and out of the way of the garbage collector.

import { type Coroutine, runToCompletion } from '../model/concurrency/coroutine.js'
import { growArray } from './int-list.js'
import { type Edge, NONE } from './reader.js'

// The offsets of a record's fields. An `Edge` is the index of its record's first word, so a field is read as
// `words[edge + SUBJECT]`.
export const RESOURCE = 0
export const SUBJECT = 1
export const KIND = 2
export const CREATED = 3
export const DELETED = 4
/** The caveat's handle, shifted left by FLAG_BITS. The low bits hold the flags EXPIRES and HASHED. */
export const TRAITS = 5
export const NEXT_FROM = 6
export const NEXT_TO = 7
export const PREVIOUS_FROM = 8
export const PREVIOUS_TO = 9
export const RECORD_WORDS = 10

export const EXPIRES = 1
export const HASHED = 2
export const FLAG_BITS = 2
/** The value of the DELETED field while the edge is live. */
export const NOT_DELETED = 2 ** 31 - 1

export const MAX_EDGES = 200_000_000

/**
 * Allocates and frees edge records. A free record has kind 0, and the record at NONE is all zeros, so it is safe to
 * read. `words` is replaced when the array grows: never keep it across a pause or an allocation.
 */
export class EdgeRecords {
  words: Int32Array = new Int32Array(16 * RECORD_WORDS)
  /** One past the last record ever used. */
  end = RECORD_WORDS
  size = 0
  /**
   * CREATED and DELETED are stored relative to this revision, so that they fit in 32 bits however long the log grows.
   */
  baseRevision = 0
  private expiries = new Float64Array(0)
  private firstFree: Edge = NONE

  hasCapacityFor(count: number): boolean {
    return (1 + this.size + count) * RECORD_WORDS <= this.words.length
  }

  *reserve(count: number): Coroutine<void> {
    if (!this.hasCapacityFor(count)) this.words = yield* growArray(this.words, (1 + this.size + count) * RECORD_WORDS)
  }

  allocate(): Edge {
    let edge = this.firstFree
    if (edge !== NONE) this.firstFree = this.words[edge + NEXT_FROM]
    else {
      if (this.size >= MAX_EDGES) throw new RangeError(`the graph cannot hold more than ${MAX_EDGES} relationships`)
      if (!this.hasCapacityFor(1)) runToCompletion(this.reserve(1))
      edge = this.end
      this.end += RECORD_WORDS
    }
    this.size++
    return edge
  }

  free(edge: Edge): void {
    this.words.fill(0, edge, edge + RECORD_WORDS)
    this.words[edge + NEXT_FROM] = this.firstFree
    this.firstFree = edge
    this.size--
  }

  expiryOf(edge: Edge): number {
    return this.expiries[edge / RECORD_WORDS]
  }

  setExpiry(edge: Edge, expiresAtMs: number): void {
    if (edge / RECORD_WORDS >= this.expiries.length) {
      const larger = new Float64Array(this.words.length / RECORD_WORDS)
      larger.set(this.expiries)
      this.expiries = larger
    }
    this.expiries[edge / RECORD_WORDS] = expiresAtMs
  }

  /** Moves `baseRevision` forward. No view before `revision` may be read afterwards. */
  rebase(revision: number): void {
    const { words } = this
    const shift = revision - this.baseRevision
    for (let edge = RECORD_WORDS; edge < this.end; edge += RECORD_WORDS) {
      words[edge + CREATED] = Math.max(0, words[edge + CREATED] - shift)
      if (words[edge + DELETED] !== NOT_DELETED) words[edge + DELETED] = Math.max(0, words[edge + DELETED] - shift)
    }
    this.baseRevision = revision
  }
}
