// Pagination for ReadRelationships, bulk export and the lookups: limits, cursors and batches.

import type { ResultList } from '../../evaluate/lookup/result-list.js'
import type { EvaluationScope, LookupMatch } from '../../evaluate/query.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { type Filter, validateFilter } from '../../model/filter.js'
import { requireIntegrity } from '../../model/integrity.js'
import { WILDCARD } from '../../model/names.js'
import { isExpired, type Relationship } from '../../model/relationship.js'
import type { View } from '../../model/revision.js'
import { checkReadFilter } from '../../schema/checks/relationships.js'
import type { Store } from '../../store/store.js'
import { CursorCodec, keyToPosition, positionToKey } from '../cursor.js'
import { type Caller, throwIfCancelled, yieldToEventLoop } from '../scheduler.js'
import type { TokenCodec } from '../zed-token.js'
import { type Consistency, MINIMIZE_LATENCY, type ViewSelector } from './consistency.js'
import { LookupCache } from './lookup-cache.js'
import type { QueryRunner } from './query-runner.js'

export interface Paging {
  readonly consistency?: Consistency
  /** At most this many results; 0 or none for all. */
  readonly limit?: number
  /** Continues after a result of an earlier call, in that call's view. The other arguments must be the same. */
  readonly cursor?: string
}

export interface LookupPaging extends Paging {
  readonly assuming?: readonly Relationship[]
}

/** Consecutive results of a call. A batch is never empty. */
export interface Batch<T> {
  readonly token: string
  readonly items: readonly T[]
  cursorAfter(item: T): string
}

interface PageStart {
  readonly view: View
  readonly position: string | undefined
  readonly cursors: CursorCodec
}

const RESULTS_PER_BATCH = 256

/**
 * Streams sorted results. All pages that follow from one first call are read in the same view, so none is repeated or
 * skipped when data changes in between.
 */
export class Pager {
  readonly lookupCache = new LookupCache()

  constructor(
    private readonly store: Store,
    private readonly views: ViewSelector,
    private readonly queries: QueryRunner,
    private readonly tokens: TokenCodec,
  ) {}

  /** Streams relationships from the store. `request` holds the arguments that its cursors are signed over. */
  async *relationships(
    request: unknown,
    filter: Filter | undefined,
    paging: Paging,
    limit: number,
    caller: Caller,
  ): AsyncIterable<Batch<Relationship>> {
    if (filter) validateFilter(filter)
    const { view, position, cursors } = await this.start(request, paging)
    if (filter) checkReadFilter((await this.queries.planAt(view)).schema, filter)
    const token = this.tokens.encode(view)
    const encodeCursor = cursors.encoderFor(view)
    const cursorAfter = (relationship: Relationship): string => encodeCursor(keyToPosition(relationship))
    let remaining = limit
    for await (const page of this.store.read(
      filter ?? {},
      view,
      position === undefined ? undefined : positionToKey(position),
    )) {
      throwIfCancelled(caller)
      const items = page.filter((relationship) => !isExpired(relationship, view.nowMs)).slice(0, remaining)
      items.forEach(requireIntegrity)
      if (items.length > 0) yield { token, items, cursorAfter }
      remaining -= items.length
      if (remaining === 0) return
    }
  }

  /**
   * Streams the results of a lookup. `list` computes all of them, sorted by id. A wildcard does not count towards the
   * limit.
   */
  async *lookup(
    request: unknown,
    list: (scope: EvaluationScope) => Coroutine<ResultList>,
    paging: Paging,
    limit: number,
    caller: Caller,
  ): AsyncIterable<Batch<LookupMatch>> {
    const { view, position, cursors } = await this.start(request, paging)
    // A call without a limit has no later pages, so its results are not cached.
    const key = Number.isFinite(limit) ? cursors.signature(view) : ''
    const results = this.lookupCache.get(key) ?? (await this.queries.evaluate(view, caller, list))
    const first = position === undefined ? 0 : countUpTo(results, position)
    const end = Math.min(results.length, first + limit + (idAt(results, first) === WILDCARD ? 1 : 0))
    // After a full page the client will ask for another, even if nothing is left, so keep the results.
    if (first + limit <= results.length) this.lookupCache.set(key, results)
    else this.lookupCache.delete(key)

    const token = this.tokens.encode(view)
    const encodeCursor = cursors.encoderFor(view)
    const cursorAfter = ({ id }: LookupMatch): string => encodeCursor(id)
    for (let at = first; at < end; at += RESULTS_PER_BATCH) {
      if (at > first) {
        await yieldToEventLoop()
        throwIfCancelled(caller)
      }
      yield { token, items: results.slice(at, Math.min(end, at + RESULTS_PER_BATCH)), cursorAfter }
    }
  }

  private async start(request: unknown, { consistency = MINIMIZE_LATENCY, cursor }: Paging): Promise<PageStart> {
    const cursors = new CursorCodec(this.store.id, request)
    if (cursor === undefined) return { view: await this.views.select(consistency), position: undefined, cursors }
    const { view, position } = cursors.decode(cursor)
    return { view: await this.views.resume(view), position, cursors }
  }
}

const idAt = (results: ResultList, index: number): string => results.slice(index, index + 1)[0]?.id ?? ''

/** Counts the results whose id is at most `id`, by binary search. */
function countUpTo(results: ResultList, id: string): number {
  let low = 0
  for (let high = results.length; low < high; ) {
    const middle = (low + high) >>> 1
    if (idAt(results, middle) <= id) low = middle + 1
    else high = middle
  }
  return low
}
