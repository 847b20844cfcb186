// Serves a filtered list. Its pages are those that the cluster would return if the hidden objects did not exist: each
// page is full, and the last has no continue token. A continue token is the cluster's own token for the last object
// that the caller was shown, so it never names a hidden object.

import type { Authorizer } from '../authorization/authorizer.js'
import { type Cluster, readReply } from '../cluster.js'
import { fetchPage, type ListRequest, PAGE_SIZE, parseListReply } from '../cluster-reads.js'
import type { Exchange } from '../exchange.js'
import type { ListEntry, ObjectList } from '../formats/format.js'
import { detectFormat } from '../formats/index.js'
import { headersForParsedReply } from '../request/headers.js'
import { buildUrl, type RequestTarget } from '../request/target.js'
import { badRequestError, ClusterError, type Reply, StatusError } from '../status.js'
import type { VisibilityHistory } from '../watch/visibility-history.js'
import { requestRowObjects } from './get.js'

/** A list of this size is likely to need a lookup, which can then run while the rest of the list arrives. */
const LONG_LIST_BYTES = 1024 * 1024

/**
 * Keeps a list from being served at an old version, which could contain earlier objects with the names that the user
 * may see now.
 */
function forceCurrentVersion(query: URLSearchParams): void {
  if (query.get('resourceVersionMatch') === 'Exact') throw badRequestError('this list cannot be of an exact version')
  if (query.get('resourceVersion') && !query.get('continue')) query.set('resourceVersionMatch', 'NotOlderThan')
}

/** Whether the list may be served from an old snapshot, and so contain objects that no longer exist. */
export function isHistoricalList(query: URLSearchParams): boolean {
  const hasVersion = !['', '0'].includes(query.get('resourceVersion') ?? '')
  return Boolean(query.get('continue')) || (hasVersion && query.get('resourceVersionMatch') !== 'NotOlderThan')
}

/**
 * Collects one page for the caller, from as many of the cluster's pages as it takes to fill it with visible objects.
 */
class FilteredPage {
  readonly entries: ListEntry[] = []

  constructor(
    private readonly cluster: Cluster,
    private readonly request: ListRequest,
    private readonly authorizer: Authorizer,
    private readonly history: VisibilityHistory | undefined,
  ) {}

  /**
   * Starts with the cluster's first page, and reads on until `limit` objects have passed the filters. Returns the
   * continue token for the caller.
   */
  async fill(first: ObjectList, limit: number): Promise<string> {
    for (const entry of await this.visibleEntries(first)) this.entries.push(entry)
    let { continueToken } = first
    while (continueToken && this.entries.length < limit) {
      const page = await this.fetch(PAGE_SIZE, continueToken)
      const [visible, remaining] = [await this.visibleEntries(page), limit - this.entries.length]
      this.entries.push(...visible.slice(0, remaining))
      if (visible.length >= remaining) {
        if (visible.length === remaining && !(await this.hasVisibleAfter(page.continueToken))) return ''
        // The cluster's token for this page may name a hidden object. In that case the page is fetched again, cut off
        // at the last visible object, to get the token for that position.
        const length = page.entries.indexOf(visible[remaining - 1]) + 1
        return length === page.entries.length
          ? page.continueToken
          : (await this.fetch(length, continueToken)).continueToken
      }
      continueToken = page.continueToken
    }
    return (await this.hasVisibleAfter(continueToken)) ? continueToken : ''
  }

  /**
   * Whether any visible object follows a continue token. The very next object usually decides it, so the pages start
   * small.
   */
  private async hasVisibleAfter(start: string): Promise<boolean> {
    for (let [continueToken, limit] = [start, 1]; continueToken; limit = Math.min(limit * 25, PAGE_SIZE)) {
      const page = await this.fetch(limit, continueToken)
      if ((await this.visibleEntries(page)).length > 0) return true
      continueToken = page.continueToken
    }
    return false
  }

  private async visibleEntries({ entries, version }: ObjectList): Promise<ListEntry[]> {
    const allowed = await this.authorizer.allowsEach(entries, isHistoricalList(this.request.query))
    for (let index = 0; index < entries.length; index++)
      this.history?.recordVisibility(entries[index].key, allowed[index], version)
    return entries.filter((_, index) => allowed[index])
  }

  private fetch(limit: number, continueToken: string): Promise<ObjectList> {
    return fetchPage(this.cluster, this.request, limit, continueToken).catch((error) => {
      // The cluster's own error contains a continue token, which may name a hidden object.
      if (error instanceof ClusterError && error.reply.status === 410)
        throw new StatusError(410, 'the version of this list has expired; start the list again')
      throw error
    })
  }
}

/** What the caller is shown is recorded in `history`, for a watch that continues from this list. */
export async function serveList(
  cluster: Cluster,
  { request, signal }: Exchange,
  authorizer: Authorizer,
  { path, query }: RequestTarget,
  history: VisibilityHistory | undefined,
): Promise<Reply> {
  const omitsRowObjects = requestRowObjects(query)
  if (authorizer.cannotDetectNameReuse) forceCurrentVersion(query)
  const [headers, limit] = [headersForParsedReply(request), Number(query.get('limit'))]
  const streamed = await cluster.stream({ method: 'GET', url: buildUrl(path, query), headers, signal })
  // Authorization starts only after the cluster has begun to answer, so that the relationships are at least as new as
  // the objects.
  const reply = await readReply(
    streamed.reply,
    (bytes) => bytes > LONG_LIST_BYTES && !limit && authorizer.prefetchLookup(),
  )
  if (reply.status >= 400) return reply
  const first = parseListReply(reply)
  const page = new FilteredPage(cluster, { path, query, headers, signal }, authorizer, history)
  const continueToken = await page.fill(first, limit)
  if (continueToken) history?.recordSentPage(first.version)
  else history?.recordSentVersion(first.version)
  const filtered = first.rebuild(page.entries, continueToken)
  const body = omitsRowObjects ? detectFormat(reply.headers).withoutRowObjects(filtered) : filtered
  return { ...reply, headers: { ...reply.headers, 'cache-control': 'no-cache, private' }, body }
}
