// Sends each request of a user who has signed in to the part that judges and serves it.
import { readBody } from '../../server/net/web-listener.js'
import { type Exchange, relay } from './exchange.js'
import { Access } from './authorization/authorizer.js'
import { isFromPast, serveList } from './filter/list.js'
import { serveObject } from './filter/get.js'
import { serveWatch, type WatchParts } from './watch/watch.js'
import { bodyOf } from './request/body.js'
import { headersForCluster, headersForRules } from './request/headers.js'
import { matchOf, type Target, urlOf } from './request/target.js'
import type { User } from './rules/inputs.js'
import { type Caller, inputsOf } from './rules/rule-set.js'
import { selfReviewKindOf, serveSelfReview } from './authorization/self-reviews.js'
import { type Reply, refusal, StatusError } from './status.js'
import { ObjectChanged } from './write/dual-writer.js'
import { type WriteParts, WriteRequest } from './write/write-request.js'

/** A cluster's own limit. */
const MAX_BODY_BYTES = 3 * 1024 * 1024
/** How often a write is judged, if its object keeps coming and going meanwhile. */
const MAX_JUDGEMENTS = 3
const READS = ['get', 'list', 'watch']

async function bytesOf({ request, upgrading }: Exchange, { verb }: Target): Promise<Buffer> {
  const bytes = READS.includes(verb) || upgrading ? Buffer.alloc(0) : await readBody(request, MAX_BODY_BYTES)
  if (!bytes) throw new StatusError(413, `the body is larger than ${MAX_BODY_BYTES} bytes`)
  return bytes
}

export class Dispatcher {
  constructor(private readonly parts: WriteParts & WatchParts) {}

  knows(target: Target): boolean {
    return this.parts.rules.matching(target).length > 0 || selfReviewKindOf(target) !== undefined
  }

  async discover(exchange: Exchange, url: string): Promise<undefined> {
    if (exchange.upgrading) throw refusal('discovery cannot be upgraded')
    return this.relay(exchange, url)
  }

  /** Gives the reply, or undefined if it has been streamed. */
  async serve(exchange: Exchange, user: User, target: Target): Promise<Reply | undefined> {
    const { parts } = this
    if (!this.knows(target)) throw refusal(`no rule matches ${matchOf(target)}`)
    const caller = { user, headers: headersForRules(exchange.request) }
    const bytes = await bytesOf(exchange, target)
    await parts.lifetimes.caughtUp(target)
    await parts.resumeGuard.started(target)
    const review = selfReviewKindOf(target)
    if (review)
      return serveSelfReview(
        parts,
        caller,
        target,
        review,
        bodyOf(bytes, exchange.request.headers['content-type'], target),
      )
    if (READS.includes(target.verb) && !target.subresource) return this.read(exchange, caller, target)
    const write = new WriteRequest(parts, exchange, caller, target, bytes)
    for (let judgements = 1; ; judgements++) {
      try {
        return await write.serve()
      } catch (error) {
        if (!(error instanceof ObjectChanged) || judgements === MAX_JUDGEMENTS) throw error
      }
    }
  }

  private async read(exchange: Exchange, caller: Caller, target: Target): Promise<Reply | undefined> {
    const { parts } = this
    if (exchange.upgrading) throw refusal('only a subresource can be upgraded')
    const inputs = inputsOf(caller, target)
    const access = new Access(parts, parts.rules.applying(inputs), inputs)
    await access.require('checks')
    if (target.verb === 'watch') return serveWatch(parts, exchange, access, target)
    if (target.verb === 'get' && access.needsObject) return serveObject(parts, exchange, access, target)
    // With only checks, a list is passed through, unless it could hold an earlier object of a name that they are about.
    const mayHoldEarlier = target.verb === 'list' && (target.name !== '' || isFromPast(target.query))
    const isFiltered = access.filters || (access.judgesItems && mayHoldEarlier)
    if (!isFiltered) return this.relay(exchange, urlOf(target.path, target.query), access)
    const isWatched = access.filters && parts.rules.matching({ ...target, verb: 'watch' }).length > 0
    return serveList(
      parts.cluster,
      exchange,
      access,
      target,
      isWatched ? parts.histories.of(caller.user, target) : undefined,
    )
  }

  private relay(exchange: Exchange, url: string, access?: Access): Promise<undefined> {
    const { request } = exchange
    const sending = { method: request.method ?? 'GET', url, headers: headersForCluster(request) }
    return relay(this.parts.cluster, exchange, sending, async () => access?.require('postchecks'))
  }
}
