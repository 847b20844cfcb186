// Deletes a large number of relationships straight from a store, one transaction for each batch, with no server and
// without loading the graph. `clove datastore delete-relationships` runs it.

import { setTimeout as sleep } from 'node:timers/promises'
import { MAX_TIMER_MS } from '../model/duration.js'
import type { Filter } from '../model/filter.js'
import type { RelationshipKey } from '../model/relationship.js'
import type { Store } from '../store/store.js'
import { Engine } from './engine.js'

/** Any budget puts the engine in paged mode, so it does not load the graph, which a delete does not need. */
const MEMORY_BUDGET_BYTES = 1024 * 1024

export interface BatchDeleteOptions {
  readonly filter: Filter
  /** Resumes after this relationship, which is a cursor that `onBatch` reported in an earlier run. */
  readonly after?: RelationshipKey
  readonly batchSize: number
  readonly pauseMs: number
  /** Called after each commit, with the total so far. There is no cursor after the last batch. */
  onBatch(deleted: number, cursor: RelationshipKey | undefined): void
}

/** Returns the number of relationships deleted, and closes the store. After a failure, earlier batches stay deleted. */
export async function deleteInBatches(store: Store, options: BatchDeleteOptions): Promise<number> {
  const { filter, batchSize: limit, pauseMs } = options
  const engine = await Engine.open(store, {
    memoryBudgetBytes: MEMORY_BUDGET_BYTES,
    gcIntervalMs: 0,
    maxDeleteLimit: limit,
  })
  let { after } = options
  let deleted = 0
  try {
    do {
      const { value, next } = await engine.delete({ filter, limit, allowPartial: true, after })
      deleted += value.count
      after = next?.last
      options.onBatch(deleted, after)
      if (after) await sleep(Math.min(pauseMs, MAX_TIMER_MS))
    } while (after)
  } finally {
    await engine.close()
  }
  return deleted
}
