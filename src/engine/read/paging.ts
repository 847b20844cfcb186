import type { Listing } from '../../evaluate/lookup/result-list.js'
import type { Found, Scope } from '../../evaluate/query.js'
import { type Filter, validateFilter } from '../../model/filter.js'
import { requireGenuine } from '../../model/integrity.js'
import { WILDCARD } from '../../model/names.js'
import { isExpired, type Relationship } from '../../model/relationship.js'
import type { View } from '../../model/revision.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { checkReadFilter } from '../../schema/checks/relationships.js'
import type { Store } from '../../store/store.js'
import { type Consistency, MINIMIZE_LATENCY } from '../consistency.js'
import { Cursors, keyAt, positionOf } from '../cursor.js'
import { type Caller, nextTurn, throwIfAbandoned } from '../scheduler.js'
import { Listings } from './lookup-cache.js'
import type { Snapshots } from './consistency.js'
import type { Tokens } from '../zed-token.js'

export interface Paging {
  readonly consistency?: Consistency
  /** At most this many results; 0 or none for all. */
  readonly limit?: number
  /** Continues after a result of an earlier call with the same arguments, in that call's view. */
  readonly cursor?: string
}

export interface LookupPaging extends Paging {
  readonly assuming?: readonly Relationship[]
}

/** Some consecutive results of a call. Never empty. */
export interface Batch<T> {
  readonly token: string
  readonly items: readonly T[]
  cursorAfter(item: T): string
}

interface Start {
  readonly view: View
  readonly position: string | undefined
  readonly cursors: Cursors
}

const RESULTS_PER_BATCH = 256

/** Streams ordered results from a position, in one view however many calls it takes. */
export class Pager {
  readonly listings = new Listings()

  constructor(
    private readonly store: Store,
    private readonly snapshots: Snapshots,
    private readonly tokens: Tokens,
  ) {}

  /** `request` is what a cursor is tied to. */
  async *relationships(
    request: unknown,
    filter: Filter | undefined,
    paging: Paging,
    limit: number,
    caller: Caller,
  ): AsyncIterable<Batch<Relationship>> {
    if (filter) validateFilter(filter)
    const { view, position, cursors } = await this.start(request, paging)
    if (filter) checkReadFilter((await this.snapshots.planAt(view)).schema, filter)
    const token = this.tokens.of(view)
    const write = cursors.writer(view)
    const cursorAfter = (relationship: Relationship): string => write(positionOf(relationship))
    let wanted = limit
    for await (const page of this.store.read(
      filter ?? {},
      view,
      position === undefined ? undefined : keyAt(position),
    )) {
      throwIfAbandoned(caller)
      const items = page.filter((relationship) => !isExpired(relationship, view.nowMs)).slice(0, wanted)
      items.forEach(requireGenuine)
      if (items.length > 0) yield { token, items, cursorAfter }
      wanted -= items.length
      if (wanted === 0) return
    }
  }

  /** `list` gives all results in the order of their ids. A wildcard does not count towards the limit. */
  async *lookup(
    request: unknown,
    list: (scope: Scope) => Work<Listing>,
    paging: Paging,
    limit: number,
    caller: Caller,
  ): AsyncIterable<Batch<Found>> {
    const { view, position, cursors } = await this.start(request, paging)
    // A call for everything has no later pages to keep its results for.
    const key = Number.isFinite(limit) ? cursors.signature(view) : ''
    const results = this.listings.get(key) ?? (await this.snapshots.evaluate(view, caller, list))
    const first = position === undefined ? 0 : countUpTo(results, position)
    const end = Math.min(results.length, first + limit + (idAt(results, first) === WILDCARD ? 1 : 0))
    // A full page is followed by another call, even if that finds nothing.
    if (first + limit <= results.length) this.listings.keep(key, results)
    else this.listings.drop(key)

    const token = this.tokens.of(view)
    const write = cursors.writer(view)
    const cursorAfter = ({ id }: Found): string => write(id)
    for (let at = first; at < end; at += RESULTS_PER_BATCH) {
      if (at > first) {
        await nextTurn()
        throwIfAbandoned(caller)
      }
      yield { token, items: results.slice(at, Math.min(end, at + RESULTS_PER_BATCH)), cursorAfter }
    }
  }

  private async start(request: unknown, { consistency = MINIMIZE_LATENCY, cursor }: Paging): Promise<Start> {
    const cursors = new Cursors(this.store.id, request)
    if (cursor === undefined) return { view: await this.snapshots.choose(consistency), position: undefined, cursors }
    const { view, position } = cursors.read(cursor)
    return { view: await this.snapshots.resume(view), position, cursors }
  }
}

const idAt = (results: Listing, index: number): string => results.slice(index, index + 1)[0]?.id ?? ''

/** How many of the sorted results have an id no greater than this one. */
function countUpTo(results: Listing, id: string): number {
  let low = 0
  for (let high = results.length; low < high; ) {
    const middle = (low + high) >>> 1
    if (idAt(results, middle) <= id) low = middle + 1
    else high = middle
  }
  return low
}
