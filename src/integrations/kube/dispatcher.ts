// Routes an authenticated request to the code that authorizes and serves it: filter/ for a get or a list, watch/ for a
// watch, write/ for a write or a subresource, and authorization/self-reviews.ts for `kubectl auth`.

import { readBody } from '../../server/net/web-listener.js'
import { Authorizer } from './authorization/authorizer.js'
import { selfReviewKind, serveSelfReview } from './authorization/self-reviews.js'
import { type Exchange, relay } from './exchange.js'
import { serveGet } from './filter/get.js'
import { isHistoricalList, serveList } from './filter/list.js'
import { parseBody } from './request/body.js'
import { headersForCluster, headersForRules } from './request/headers.js'
import { buildUrl, formatMatchKey, type RequestTarget } from './request/target.js'
import type { User } from './rules/inputs.js'
import { buildInputs, type Caller } from './rules/rule-set.js'
import { type Reply, StatusError, unauthorizedError } from './status.js'
import { serveWatch, type WatchDeps } from './watch/watch.js'
import { ObjectChangedError } from './write/dual-writer.js'
import { type WriteDeps, WriteRequest } from './write/write-request.js'

/** The same limit that a cluster has. */
const MAX_BODY_BYTES = 3 * 1024 * 1024
/** A write is authorized again if its object is created, replaced or deleted meanwhile. This bounds the attempts. */
const MAX_WRITE_ATTEMPTS = 3
const READ_VERBS = ['get', 'list', 'watch']

async function readRequestBody({ request, isUpgrade }: Exchange, { verb }: RequestTarget): Promise<Buffer> {
  const bytes = READ_VERBS.includes(verb) || isUpgrade ? Buffer.alloc(0) : await readBody(request, MAX_BODY_BYTES)
  if (!bytes) throw new StatusError(413, `the body is larger than ${MAX_BODY_BYTES} bytes`)
  return bytes
}

/**
 * Serves requests for discovery and for resources. A request for a resource is rejected unless a rule matches it or it
 * is a self-review. It then waits until the proxy has caught up on deletions, and only then is it authorized.
 */
export class Dispatcher {
  constructor(private readonly deps: WriteDeps & WatchDeps) {}

  canServe(target: RequestTarget): boolean {
    return this.deps.rules.matching(target).length > 0 || selfReviewKind(target) !== undefined
  }

  async serveDiscovery(exchange: Exchange, url: string): Promise<undefined> {
    if (exchange.isUpgrade) throw unauthorizedError('discovery cannot be upgraded')
    return this.relay(exchange, url)
  }

  /** Returns the reply, or undefined if the reply has already been streamed to the caller. */
  async serve(exchange: Exchange, user: User, target: RequestTarget): Promise<Reply | undefined> {
    const { deps } = this
    if (!this.canServe(target)) throw unauthorizedError(`no rule matches ${formatMatchKey(target)}`)
    const caller = { user, headers: headersForRules(exchange.request) }
    const bytes = await readRequestBody(exchange, target)
    await deps.lifetimes.waitUntilSynced(target)
    await deps.resumeGuard.started(target)
    const reviewKind = selfReviewKind(target)
    if (reviewKind)
      return serveSelfReview(
        deps,
        caller,
        target,
        reviewKind,
        parseBody(bytes, exchange.request.headers['content-type'], target),
      )
    if (READ_VERBS.includes(target.verb) && !target.subresource) return this.serveRead(exchange, caller, target)
    const write = new WriteRequest(deps, exchange, caller, target, bytes)
    for (let attempts = 1; ; attempts++) {
      try {
        return await write.serve()
      } catch (error) {
        if (!(error instanceof ObjectChangedError) || attempts === MAX_WRITE_ATTEMPTS) throw error
      }
    }
  }

  private async serveRead(exchange: Exchange, caller: Caller, target: RequestTarget): Promise<Reply | undefined> {
    const { deps } = this
    if (exchange.isUpgrade) throw unauthorizedError('only a subresource can be upgraded')
    const inputs = buildInputs(caller, target)
    const authorizer = new Authorizer(deps, deps.rules.applicable(inputs), inputs)
    await authorizer.requireAll('checks')
    if (target.verb === 'watch') return serveWatch(deps, exchange, authorizer, target)
    if (target.verb === 'get' && authorizer.needsObject) return serveGet(deps, exchange, authorizer, target)
    // If the rules have only checks, a list is relayed unread, unless it could contain an earlier object of a name that
    // the checks are about.
    const mayHoldEarlierObject = target.verb === 'list' && (target.name !== '' || isHistoricalList(target.query))
    const isFiltered = authorizer.hasFilters || (authorizer.mayHideItems && mayHoldEarlierObject)
    if (!isFiltered) return this.relay(exchange, buildUrl(target.path, target.query), authorizer)
    const isWatched = authorizer.hasFilters && deps.rules.matching({ ...target, verb: 'watch' }).length > 0
    return serveList(
      deps.cluster,
      exchange,
      authorizer,
      target,
      isWatched ? deps.histories.historyFor(caller.user, target) : undefined,
    )
  }

  private relay(exchange: Exchange, url: string, authorizer?: Authorizer): Promise<undefined> {
    const { request } = exchange
    const clusterRequest = { method: request.method ?? 'GET', url, headers: headersForCluster(request) }
    return relay(this.deps.cluster, exchange, clusterRequest, async () => authorizer?.requireAll('postchecks'))
  }
}
