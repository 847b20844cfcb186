// Serves a filtered list. Its pages are those that the cluster would give if the hidden objects did not exist: each is
// full, the last one has no cursor, and a cursor is the cluster's own for the last object that the caller was shown.
import { type Cluster, wholeOf } from '../cluster.js'
import type { Exchange } from '../exchange.js'
import type { Entry, List } from '../formats/format.js'
import { formatOf } from '../formats/index.js'
import { fetchPage, type ListRequest, listIn, PAGE_OBJECTS } from '../cluster-reads.js'
import { headersForReading } from '../request/headers.js'
import { type Target, urlOf } from '../request/target.js'
import { badRequest, ClusterError, type Reply, StatusError } from '../status.js'
import type { Access } from '../authorization/authorizer.js'
import { askForRowObjects } from './get.js'
import type { ViewHistory } from '../watch/visibility-history.js'

/** A list of this size is likely to need a lookup, which can then run while the rest arrives. */
const LONG_LIST_BYTES = 1024 * 1024

/** An old list could hold earlier objects with the names that the user has a right to today. */
function keepCurrent(query: URLSearchParams): void {
  if (query.get('resourceVersionMatch') === 'Exact') throw badRequest('this list cannot be of an exact version')
  if (query.get('resourceVersion') && !query.get('continue')) query.set('resourceVersionMatch', 'NotOlderThan')
}

export function isFromPast(query: URLSearchParams): boolean {
  const hasVersion = !['', '0'].includes(query.get('resourceVersion') ?? '')
  return Boolean(query.get('continue')) || (hasVersion && query.get('resourceVersionMatch') !== 'NotOlderThan')
}

class FilteredPage {
  readonly entries: Entry[] = []

  constructor(
    private readonly cluster: Cluster,
    private readonly request: ListRequest,
    private readonly access: Access,
    private readonly history: ViewHistory | undefined,
  ) {}

  /** Takes the cluster's first page, and reads on until `limit` objects have passed. Gives the cursor for the caller. */
  async fill(first: List, limit: number): Promise<string> {
    for (const entry of await this.visibleIn(first)) this.entries.push(entry)
    let { cursor } = first
    while (cursor && this.entries.length < limit) {
      const page = await this.fetch(PAGE_OBJECTS, cursor)
      const [visible, room] = [await this.visibleIn(page), limit - this.entries.length]
      this.entries.push(...visible.slice(0, room))
      if (visible.length >= room) {
        if (visible.length === room && !(await this.hasVisibleAfter(page.cursor))) return ''
        // The page's own cursor may name a hidden object, so the cluster is asked for one that ends where this page does.
        const length = page.entries.indexOf(visible[room - 1]) + 1
        return length === page.entries.length ? page.cursor : (await this.fetch(length, cursor)).cursor
      }
      cursor = page.cursor
    }
    return (await this.hasVisibleAfter(cursor)) ? cursor : ''
  }

  /** The very next object usually settles it, so the pages start small. */
  private async hasVisibleAfter(start: string): Promise<boolean> {
    for (let [cursor, limit] = [start, 1]; cursor; limit = Math.min(limit * 25, PAGE_OBJECTS)) {
      const page = await this.fetch(limit, cursor)
      if ((await this.visibleIn(page)).length > 0) return true
      cursor = page.cursor
    }
    return false
  }

  private async visibleIn({ entries, version }: List): Promise<Entry[]> {
    const allowed = await this.access.allows(entries, isFromPast(this.request.query))
    for (let at = 0; at < entries.length; at++) this.history?.note(entries[at].key, allowed[at], version)
    return entries.filter((_, at) => allowed[at])
  }

  private fetch(limit: number, cursor: string): Promise<List> {
    return fetchPage(this.cluster, this.request, limit, cursor).catch((error) => {
      // The cluster's own error holds a cursor, which may name a hidden object.
      if (error instanceof ClusterError && error.reply.status === 410)
        throw new StatusError(410, 'the version of this list has expired; start the list again')
      throw error
    })
  }
}

/** `history` is told what the caller is shown, for a watch that goes on from this list. */
export async function serveList(
  cluster: Cluster,
  { request, signal }: Exchange,
  access: Access,
  { path, query }: Target,
  history: ViewHistory | undefined,
): Promise<Reply> {
  const omitsRowObjects = askForRowObjects(query)
  if (access.cannotTellEarlierObjects) keepCurrent(query)
  const [headers, limit] = [headersForReading(request), Number(query.get('limit'))]
  const streamed = await cluster.stream({ method: 'GET', url: urlOf(path, query), headers, signal })
  // Judged only once the cluster has begun to answer, so that the relationships are at least as new as the objects.
  const reply = await wholeOf(streamed.reply, (bytes) => bytes > LONG_LIST_BYTES && !limit && access.lookUpAhead())
  if (reply.status >= 400) return reply
  const first = listIn(reply)
  const page = new FilteredPage(cluster, { path, query, headers, signal }, access, history)
  const cursor = await page.fill(first, limit)
  if (cursor) history?.gavePage(first.version)
  else history?.gave(first.version)
  const filtered = first.rebuild(page.entries, cursor)
  const body = omitsRowObjects ? formatOf(reply.headers).withoutRowObjects(filtered) : filtered
  return { ...reply, headers: { ...reply.headers, 'cache-control': 'no-cache, private' }, body }
}
