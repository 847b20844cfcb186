import { finish, type Work } from '../model/concurrency/coroutine.js'
import { enlarged } from './int-list.js'
import { type Edge, NONE } from './reader.js'

// The words of one record. An edge is the position of its record.
export const RESOURCE = 0
export const SUBJECT = 1
export const KIND = 2
export const CREATED = 3
export const DELETED = 4
/** The caveat's handle, above the flags EXPIRES and HASHED. */
export const TRAITS = 5
export const NEXT_FROM = 6
export const NEXT_TO = 7
export const PREVIOUS_FROM = 8
export const PREVIOUS_TO = 9
export const RECORD_WORDS = 10

export const EXPIRES = 1
export const HASHED = 2
export const FLAG_BITS = 2
/** The DELETED stamp of an edge that is still there. */
export const ALIVE = 2 ** 31 - 1

export const MOST_EDGES = 200_000_000

/** The memory of all edges. A free record has no kind, and the record at NONE is all zeros. */
export class EdgeRecords {
  words: Int32Array = new Int32Array(16 * RECORD_WORDS)
  /** One past the last record ever used. */
  end = RECORD_WORDS
  size = 0
  /** Stamps count revisions from here, so that they fit 32 bits however long the log grows. */
  baseRevision = 0
  private expiries = new Float64Array(0)
  private firstFree: Edge = NONE

  hasRoomFor(count: number): boolean {
    return (1 + this.size + count) * RECORD_WORDS <= this.words.length
  }

  *makeRoomFor(count: number): Work<void> {
    if (!this.hasRoomFor(count)) this.words = yield* enlarged(this.words, (1 + this.size + count) * RECORD_WORDS)
  }

  allocate(): Edge {
    let edge = this.firstFree
    if (edge !== NONE) this.firstFree = this.words[edge + NEXT_FROM]
    else {
      if (this.size >= MOST_EDGES) throw new RangeError(`the graph cannot hold more than ${MOST_EDGES} relationships`)
      if (!this.hasRoomFor(1)) finish(this.makeRoomFor(1))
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

  /** Counts stamps from a later revision. Nobody may read an earlier one afterwards. */
  rebase(revision: number): void {
    const { words } = this
    const shift = revision - this.baseRevision
    for (let edge = RECORD_WORDS; edge < this.end; edge += RECORD_WORDS) {
      words[edge + CREATED] = Math.max(0, words[edge + CREATED] - shift)
      if (words[edge + DELETED] !== ALIVE) words[edge + DELETED] = Math.max(0, words[edge + DELETED] - shift)
    }
    this.baseRevision = revision
  }
}
