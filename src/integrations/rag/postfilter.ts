import type { FilterResult, RetrieveResult } from './types.js'

const GROWTH = 4

/**
 * Searches ever deeper until `k` documents pass. Each round starts from the top, as few stores can resume a search and
 * ranks may move in between; the rounds before the last cost a third as much as it does.
 */
export async function fetchUntilEnough<D>(
  filteredTop: (limit: number) => Promise<FilterResult<D>>,
  k: number,
  maxFetched: number,
): Promise<RetrieveResult<D>> {
  let checkLatencyMs = 0
  for (let limit = Math.min(2 * k, maxFetched); ; limit = Math.min(GROWTH * limit, maxFetched)) {
    const result = await filteredTop(limit)
    checkLatencyMs += result.checkLatencyMs
    const done = result.totalAuthorized >= k || result.totalRetrieved < limit
    if (!done && limit < maxFetched) continue
    const authorizedDocuments = result.authorizedDocuments.slice(0, k)
    return { ...result, authorizedDocuments, checkLatencyMs, strategy: 'post', reachedBound: !done }
  }
}
