// The postfilter, which is the `post` strategy of `retrieve`: it searches first, and then checks the results. The
// prefilter, and the choice between the two, are in `retrieve` in authorizer.ts.

import type { FilterResult, RetrieveResult } from './types.js'

const GROWTH_FACTOR = 4

/**
 * Repeats the search with a growing limit until `k` documents are allowed, the search has no more, or the limit reaches
 * `maxFetched`.
 *
 * Each round starts again from the top result, because few stores can resume a search, and rankings may change between
 * rounds. With a growth factor of 4, the earlier rounds together cost less than a third as much as the last, unless
 * `maxFetched` cuts the last one short.
 */
export async function fetchUntilEnough<D>(
  searchAndFilter: (limit: number) => Promise<FilterResult<D>>,
  k: number,
  maxFetched: number,
): Promise<RetrieveResult<D>> {
  let checkLatencyMs = 0
  for (let limit = Math.min(2 * k, maxFetched); ; limit = Math.min(GROWTH_FACTOR * limit, maxFetched)) {
    const result = await searchAndFilter(limit)
    checkLatencyMs += result.checkLatencyMs
    const isDone = result.totalAuthorized >= k || result.totalRetrieved < limit
    if (!isDone && limit < maxFetched) continue
    const authorizedDocuments = result.authorizedDocuments.slice(0, k)
    return { ...result, authorizedDocuments, checkLatencyMs, strategy: 'post', reachedBound: !isDone }
  }
}
