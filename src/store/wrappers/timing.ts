import type { Pages, Store } from '../store.js'

export interface StoreTiming {
  readonly operation: string
  readonly seconds: number
  /** How many relationships a page held. */
  readonly rows?: number
  readonly failed: boolean
}

/** Reports how long each query of a store takes. A read is timed page by page, so a slow reader does not count. */
export function timedStore(store: Store, report: (timing: StoreTiming) => void): Store {
  async function timed<T>(
    operation: string,
    query: () => Promise<T>,
    rowsIn?: (result: T) => number | undefined,
  ): Promise<T> {
    const startedAt = performance.now()
    let rows: number | undefined
    let failed = true
    try {
      const result = await query()
      rows = rowsIn?.(result)
      failed = false
      return result
    } finally {
      report({ operation, seconds: (performance.now() - startedAt) / 1000, rows, failed })
    }
  }

  function paged(operation: string, pages: Pages): Pages {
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
    commit: (revision) => timed('CheckRevision', () => store.commit(revision)),
    schemaAt: (at) => timed('ReadSchema', () => store.schemaAt(at)),
    counter: (name) => timed('LookupCounters', () => store.counter(name)),
    read: (filter, at, after) => paged('QueryRelationships', store.read(filter, at, after)),
    readEach: (filters, at, limit) =>
      timed(
        'QueryRelationships',
        () => store.readEach(filters, at, limit),
        (lists) => lists.reduce((sum, { length }) => sum + length, 0),
      ),
    load: (at) => paged('LoadGraph', store.load(at)),
    transact: (work) => timed('ReadWriteTx', () => store.transact(work)),
    collect: (beforeMs, keepFrom, signal) =>
      timed('GarbageCollection', () => store.collect(beforeMs, keepFrom, signal)),
  }
}
