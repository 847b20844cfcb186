// A store wrapper that times queries, for metrics and traces.

import type { RelationshipPages, Store } from '../store.js'

export interface StoreTiming {
  /** The name of the operation. It is used as a metric label, so it must not change. */
  readonly operation: string
  readonly seconds: number
  /** How many relationships the query or page returned. */
  readonly rows?: number
  readonly failed: boolean
}

/**
 * Reports how long a store's queries take. `read` and `readAll` are timed page by page, so that the time that the
 * caller spends between pages is not counted.
 */
export function withTiming(store: Store, report: (timing: StoreTiming) => void): Store {
  async function timed<T>(
    operation: string,
    query: () => Promise<T>,
    countRows?: (result: T) => number | undefined,
  ): Promise<T> {
    const startedAt = performance.now()
    let rows: number | undefined
    let failed = true
    try {
      const result = await query()
      rows = countRows?.(result)
      failed = false
      return result
    } finally {
      report({ operation, seconds: (performance.now() - startedAt) / 1000, rows, failed })
    }
  }

  function timedPages(operation: string, pages: RelationshipPages): RelationshipPages {
    return {
      [Symbol.asyncIterator]() {
        const source = pages[Symbol.asyncIterator]()
        const next = (): ReturnType<typeof source.next> =>
          timed(
            operation,
            () => source.next(),
            ({ value }) => value?.length,
          )
        return { next, return: source.return?.bind(source) }
      },
    }
  }

  return {
    ...store,
    findCommit: (revision) => timed('CheckRevision', () => store.findCommit(revision)),
    schemaAt: (at) => timed('ReadSchema', () => store.schemaAt(at)),
    findCounter: (name) => timed('LookupCounters', () => store.findCounter(name)),
    read: (filter, at, after) => timedPages('QueryRelationships', store.read(filter, at, after)),
    readEach: (filters, at, limit) =>
      timed(
        'QueryRelationships',
        () => store.readEach(filters, at, limit),
        (lists) => lists.reduce((sum, { length }) => sum + length, 0),
      ),
    readAll: (at) => timedPages('LoadGraph', store.readAll(at)),
    transact: (work) => timed('ReadWriteTx', () => store.transact(work)),
    collectGarbage: (beforeMs, keepFrom, signal) =>
      timed('GarbageCollection', () => store.collectGarbage(beforeMs, keepFrom, signal)),
  }
}
