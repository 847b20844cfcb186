// A store wrapper that merges identical concurrent queries into one, without ever returning a stale answer.

import type { Store } from '../store.js'

/**
 * Lets calls with the same key share the query that is in flight. Use it only for queries whose answers never change.
 */
function shareInFlight<Arguments extends unknown[], T>(
  query: (...values: Arguments) => Promise<T>,
  keyOf: (...values: Arguments) => string,
): (...values: Arguments) => Promise<T> {
  const running = new Map<string, Promise<T>>()
  return (...values) => {
    const key = keyOf(...values)
    const answer = running.get(key) ?? query(...values).finally(() => running.delete(key))
    running.set(key, answer)
    return answer
  }
}

/**
 * Lets calls that arrive during a query share the next one. They cannot share the query in flight: it started before
 * them, so it could miss a write that they must see.
 */
function shareNextQuery<T>(query: () => Promise<T>): () => Promise<T> {
  let running: Promise<T> | undefined
  let next: Promise<T> | undefined
  function start(): Promise<T> {
    next = undefined
    running = query().finally(() => {
      running = undefined
    })
    return running
  }
  return () => {
    if (!running && !next) return start()
    next ??= (running as Promise<T>).then(start, start)
    return next
  }
}

/** Lets concurrent requests share the small queries that they all make: `head`, `findCommit` and `schemaAt`. */
export function withSingleflight(store: Store): Store {
  const findCommit = shareInFlight(store.findCommit, String)
  return {
    ...store,
    head: shareNextQuery(store.head),
    // The shared query may have started just before the revision was committed, so ask again if it found nothing.
    findCommit: async (revision) => (await findCommit(revision)) ?? store.findCommit(revision),
    schemaAt: shareInFlight(store.schemaAt, ({ revision, mark }) => `${revision} ${mark}`),
  }
}
