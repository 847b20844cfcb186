// Keeps the results of a lookup while a client pages through them. The first page computes the whole list, and later
// pages only slice it.

import type { ResultList } from '../../evaluate/lookup/result-list.js'

const MAX_RESULTS = 2_000_000
const MAX_ENTRIES = 1000
const TTL_MS = 60_000

/**
 * A bounded cache of result lists, which drops the least recently used first. A key includes the view, so an entry is
 * never stale. If an entry has been dropped, the caller simply computes it again.
 */
export class LookupCache {
  private readonly byKey = new Map<string, { readonly results: ResultList; readonly timer: NodeJS.Timeout }>()
  private resultCount = 0

  get(key: string): ResultList | undefined {
    return this.byKey.get(key)?.results
  }

  set(key: string, results: ResultList): void {
    this.delete(key)
    for (const oldest of this.byKey.keys()) {
      if (this.resultCount + results.length <= MAX_RESULTS && this.byKey.size < MAX_ENTRIES) break
      this.delete(oldest)
    }
    this.byKey.set(key, { results, timer: setTimeout(() => this.delete(key), TTL_MS).unref() })
    this.resultCount += results.length
  }

  delete(key: string): void {
    const entry = this.byKey.get(key)
    if (!entry) return
    clearTimeout(entry.timer)
    this.byKey.delete(key)
    this.resultCount -= entry.results.length
  }

  clear(): void {
    for (const key of this.byKey.keys()) this.delete(key)
  }
}
