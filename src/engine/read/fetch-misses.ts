// The I/O of paged reads: it fetches the lists that a PagedReader missed, in a few batched reads of the store.

import { getHeapStatistics } from 'node:v8'
import { filterOf, type Miss, type PagedReader } from '../../graph/paged-reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { Relationship } from '../../model/relationship.js'
import type { RevisionId } from '../../model/revision.js'
import type { SnapshotReader } from '../../store/store.js'
import { runSliced } from '../scheduler.js'

const MAX_CONCURRENT_READS = 4
const HEAP_BYTES_PER_ROW = 1024
/**
 * The most rows that one read may return, if each of its lists reaches its limit. It is set so that the results of all
 * concurrent reads fit in the heap.
 */
const MAX_ROWS = Math.min(2 ** 20, getHeapStatistics().heap_size_limit / MAX_CONCURRENT_READS / HEAP_BYTES_PER_ROW)

/** Groups misses that have the same limit. A miss with no limit gets a batch to itself. */
function batchesOf(misses: readonly Miss[]): Miss[][] {
  const batches: Miss[][] = []
  const open = new Map<number, Miss[]>()
  for (const miss of misses) {
    const batch = open.get(miss.limit)
    if (batch && (batch.length + 1) * miss.limit <= MAX_ROWS) batch.push(miss)
    else open.set(miss.limit, batches[batches.push([miss]) - 1])
  }
  return batches
}

/** Loads into the reader every list that its last run missed. `throwIfStopped` may throw to cancel it. */
export async function fetchMisses(
  store: SnapshotReader,
  at: RevisionId,
  reader: PagedReader,
  throwIfStopped: () => void,
): Promise<void> {
  async function readWhole(miss: Miss): Promise<Relationship[]> {
    const matches: Relationship[] = []
    for await (const page of store.read(filterOf(miss), at)) {
      throwIfStopped()
      matches.push(...page)
    }
    return matches
  }

  function* load(batch: readonly Miss[], lists: readonly Relationship[][]): Coroutine<void> {
    for (const [index, miss] of batch.entries()) {
      yield* reader.load(miss, lists[index])
      if (index % 64 === 63) yield
    }
  }

  const waiting = batchesOf(reader.takeMisses())
  async function fetchBatches(): Promise<void> {
    for (let batch = waiting.pop(); batch; batch = waiting.pop()) {
      const { limit } = batch[0]
      const lists = Number.isFinite(limit)
        ? await store.readEach(batch.map(filterOf), at, limit)
        : [await readWhole(batch[0])]
      await runSliced(load(batch, lists), throwIfStopped)
      throwIfStopped()
    }
  }
  await Promise.all(Array.from({ length: Math.min(waiting.length, MAX_CONCURRENT_READS) }, fetchBatches)).finally(() =>
    waiting.splice(0),
  )
}
