import type { Listing } from '../../evaluate/lookup/result-list.js'

const MOST_RESULTS = 2_000_000
const MOST_LISTINGS = 1000
const KEPT_MS = 60_000

/**
 * The results of lookups that someone is paging through, so that all pages together cost about as much as one call.
 * A key names a fixed view, so nothing here goes stale; a listing that has been dropped is worked out again.
 */
export class Listings {
  private readonly byKey = new Map<string, { readonly results: Listing; readonly timer: NodeJS.Timeout }>()
  private resultCount = 0

  get(key: string): Listing | undefined {
    return this.byKey.get(key)?.results
  }

  keep(key: string, results: Listing): void {
    this.drop(key)
    for (const oldest of this.byKey.keys()) {
      if (this.resultCount + results.length <= MOST_RESULTS && this.byKey.size < MOST_LISTINGS) break
      this.drop(oldest)
    }
    this.byKey.set(key, { results, timer: setTimeout(() => this.drop(key), KEPT_MS).unref() })
    this.resultCount += results.length
  }

  drop(key: string): void {
    const listing = this.byKey.get(key)
    if (!listing) return
    clearTimeout(listing.timer)
    this.byKey.delete(key)
    this.resultCount -= listing.results.length
  }

  clear(): void {
    for (const key of this.byKey.keys()) this.drop(key)
  }
}
