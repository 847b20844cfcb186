// Collects and sorts the results of a lookup, which can number in the millions. It is a merge sort: results are sorted
// in runs, each run is packed into strings, and the runs are merged at the end.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { type LookupMatch, YES_ANSWER } from '../query.js'
import { idOfItem, sortedBy } from '../sort.js'

/** The results of a lookup, sorted by id. A plain array is one too. */
export interface ResultList {
  readonly length: number
  slice(start: number, end: number): readonly LookupMatch[]
}

/** About this many results are sorted at a time, and held as JavaScript objects before they are packed. */
export const RESULTS_PER_RUN = 2048
const RESULTS_PER_BLOCK = 32

/**
 * Holds results as blocks of JSON text. Half a million live objects would make each of V8's garbage collections pause
 * the process for 15 ms or more, while a few thousand strings do not.
 */
class PackedResultList implements ResultList {
  length = 0
  private readonly blocks: string[] = []

  /** Every block but the last must be full. */
  addBlock(results: readonly LookupMatch[]): void {
    const isPlain = ({ answer, excluded }: LookupMatch): boolean => answer.kind === 'yes' && !excluded
    this.blocks.push(JSON.stringify(results.map((result) => (isPlain(result) ? result.id : result))))
    this.length += results.length
  }

  slice(start: number, end: number): LookupMatch[] {
    const first = Math.floor(start / RESULTS_PER_BLOCK)
    const results: LookupMatch[] = []
    for (const block of this.blocks.slice(first, Math.ceil(end / RESULTS_PER_BLOCK))) {
      const entries: (string | LookupMatch)[] = JSON.parse(block)
      for (const entry of entries) results.push(typeof entry === 'string' ? { id: entry, answer: YES_ANSWER } : entry)
    }
    return results.slice(start - first * RESULTS_PER_BLOCK, end - first * RESULTS_PER_BLOCK)
  }
}

/** Returns the next result, or undefined after the last. */
type ResultIterator = () => LookupMatch | undefined

function iterate(list: ResultList): ResultIterator {
  let block: readonly LookupMatch[] = []
  let at = 0
  return () => {
    if (at % RESULTS_PER_BLOCK === 0) block = list.slice(at, at + RESULTS_PER_BLOCK)
    return block[at++ % RESULTS_PER_BLOCK]
  }
}

function mergeRuns(runs: readonly ResultList[]): ResultIterator {
  if (runs.length === 1) return iterate(runs[0])
  const middle = runs.length >> 1
  const [nextLeft, nextRight] = [mergeRuns(runs.slice(0, middle)), mergeRuns(runs.slice(middle))]
  let [left, right] = [nextLeft(), nextRight()]
  return () => {
    const least = !right || (left && left.id <= right.id) ? left : right
    if (least === left) left = nextLeft()
    else right = nextRight()
    return least
  }
}

function* pack(next: ResultIterator): Coroutine<ResultList> {
  const list = new PackedResultList()
  for (let result = next(); result; ) {
    const block: LookupMatch[] = []
    for (; result && block.length < RESULTS_PER_BLOCK; result = next()) block.push(result)
    list.addBlock(block)
    yield
  }
  return list
}

/** Takes results in any order, and produces a sorted ResultList. Call `spill` regularly while adding. */
export class ResultListBuilder {
  private unsorted: LookupMatch[] = []
  private readonly runs: ResultList[] = []

  add(result: LookupMatch): void {
    this.unsorted.push(result)
  }

  /** Yields, and packs the results added so far if there are enough for a run. */
  *spill(): Coroutine<void> {
    yield
    if (this.unsorted.length < RESULTS_PER_RUN) return
    this.runs.push(yield* pack(iterate(yield* sortedBy(this.unsorted, idOfItem))))
    this.unsorted = []
  }

  *finish(): Coroutine<ResultList> {
    const rest = yield* sortedBy(this.unsorted, idOfItem)
    return this.runs.length === 0 ? rest : yield* pack(mergeRuns([...this.runs, rest]))
  }
}
