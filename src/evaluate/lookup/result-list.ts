import type { Work } from '../../model/concurrency/coroutine.js'
import { type Found, YES_ANSWER } from '../query.js'
import { ownId, sortedBy } from '../sort.js'

/** The results of a lookup, in the order of their ids. */
export interface Listing {
  readonly length: number
  slice(start: number, end: number): readonly Found[]
}

/** So many results are sorted together, and no more are held as objects. */
export const RUN_RESULTS = 2048
const BLOCK_RESULTS = 32

/**
 * Results as blocks of JSON. Half a million live objects make each garbage collection stop the process for 15 ms or
 * more, and a few thousand strings do not.
 */
class PackedListing implements Listing {
  length = 0
  private readonly blocks: string[] = []

  /** Every block but the last must be full. */
  addBlock(results: readonly Found[]): void {
    const isPlain = ({ answer, excluded }: Found): boolean => answer.kind === 'yes' && !excluded
    this.blocks.push(JSON.stringify(results.map((found) => (isPlain(found) ? found.id : found))))
    this.length += results.length
  }

  slice(start: number, end: number): Found[] {
    const first = Math.floor(start / BLOCK_RESULTS)
    const results: Found[] = []
    for (const block of this.blocks.slice(first, Math.ceil(end / BLOCK_RESULTS))) {
      const entries: (string | Found)[] = JSON.parse(block)
      for (const entry of entries) results.push(typeof entry === 'string' ? { id: entry, answer: YES_ANSWER } : entry)
    }
    return results.slice(start - first * BLOCK_RESULTS, end - first * BLOCK_RESULTS)
  }
}

/** Gives the next result, or undefined after the last. */
type Source = () => Found | undefined

function sourceOf(listing: Listing): Source {
  let block: readonly Found[] = []
  let at = 0
  return () => {
    if (at % BLOCK_RESULTS === 0) block = listing.slice(at, at + BLOCK_RESULTS)
    return block[at++ % BLOCK_RESULTS]
  }
}

function merged(runs: readonly Listing[]): Source {
  if (runs.length === 1) return sourceOf(runs[0])
  const middle = runs.length >> 1
  const [nextLeft, nextRight] = [merged(runs.slice(0, middle)), merged(runs.slice(middle))]
  let [left, right] = [nextLeft(), nextRight()]
  return () => {
    const least = !right || (left && left.id <= right.id) ? left : right
    if (least === left) left = nextLeft()
    else right = nextRight()
    return least
  }
}

function* packed(next: Source): Work<Listing> {
  const listing = new PackedListing()
  for (let found = next(); found; ) {
    const block: Found[] = []
    for (; found && block.length < BLOCK_RESULTS; found = next()) block.push(found)
    listing.addBlock(block)
    yield
  }
  return listing
}

/** Takes results in any order. Call `spill` now and then while adding. */
export class ListingBuilder {
  private loose: Found[] = []
  private readonly runs: Listing[] = []

  add(found: Found): void {
    this.loose.push(found)
  }

  /** Pauses, and packs the results so far if they are many. */
  *spill(): Work<void> {
    yield
    if (this.loose.length < RUN_RESULTS) return
    this.runs.push(yield* packed(sourceOf(yield* sortedBy(this.loose, ownId))))
    this.loose = []
  }

  *finish(): Work<Listing> {
    const rest = yield* sortedBy(this.loose, ownId)
    return this.runs.length === 0 ? rest : yield* packed(merged([...this.runs, rest]))
  }
}
