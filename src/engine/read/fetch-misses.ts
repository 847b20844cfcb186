import { getHeapStatistics } from 'node:v8'
import { filterOf, type Miss, type PagedReader } from '../../graph/paged-reader.js'
import type { Relationship } from '../../model/relationship.js'
import type { Point } from '../../model/revision.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import type { SnapshotReader } from '../../store/store.js'
import { drive } from '../scheduler.js'

const QUERIES_AT_ONCE = 4
const HEAP_BYTES_PER_ROW = 1024
/** The most rows that one query could bring, were each of its lists as long as its limit. All that are under way must fit the heap. */
const MOST_ROWS = Math.min(2 ** 20, getHeapStatistics().heap_size_limit / QUERIES_AT_ONCE / HEAP_BYTES_PER_ROW)

function batchesOf(misses: readonly Miss[]): Miss[][] {
  const batches: Miss[][] = []
  const open = new Map<number, Miss[]>()
  for (const miss of misses) {
    const batch = open.get(miss.limit)
    if (batch && (batch.length + 1) * miss.limit <= MOST_ROWS) batch.push(miss)
    else open.set(miss.limit, batches[batches.push([miss]) - 1])
  }
  return batches
}

/** Loads all that a run missed. `goOn` may throw to abandon it. */
export async function fetchMisses(
  store: SnapshotReader,
  at: Point,
  reader: PagedReader,
  goOn: () => void,
): Promise<void> {
  async function readWhole(miss: Miss): Promise<Relationship[]> {
    const matches: Relationship[] = []
    for await (const page of store.read(filterOf(miss), at)) {
      goOn()
      matches.push(...page)
    }
    return matches
  }

  function* load(batch: readonly Miss[], lists: readonly Relationship[][]): Work<void> {
    for (const [index, miss] of batch.entries()) {
      yield* reader.load(miss, lists[index])
      if (index % 64 === 63) yield
    }
  }

  const waiting = batchesOf(reader.takeMisses())
  async function work(): Promise<void> {
    for (let batch = waiting.pop(); batch; batch = waiting.pop()) {
      const { limit } = batch[0]
      const lists = Number.isFinite(limit)
        ? await store.readEach(batch.map(filterOf), at, limit)
        : [await readWhole(batch[0])]
      await drive(load(batch, lists), goOn)
      goOn()
    }
  }
  await Promise.all(Array.from({ length: Math.min(waiting.length, QUERIES_AT_ONCE) }, work)).finally(() =>
    waiting.splice(0),
  )
}
