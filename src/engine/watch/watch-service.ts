// The Watch API: streams every change after a given revision, in order.

import { CloveError } from '../../model/errors.js'
import { type Filter, validateFilter } from '../../model/filter.js'
import type { RevisionId } from '../../model/revision.js'
import { checkFilter } from '../../schema/checks/relationships.js'
import { revisionCollectedError, revisionLostError, type Store } from '../../store/store.js'
import type { LogFollower } from '../follow/log-follower.js'
import type { MemoryState } from '../follow/memory-state.js'
import { foreignTokenError, type ViewSelector } from '../read/consistency.js'
import type { QueryRunner } from '../read/query-runner.js'
import { validateCount } from '../request-limits.js'
import { type Caller, throwIfCancelled, yieldToEventLoop } from '../scheduler.js'
import type { EngineSettings } from '../settings.js'
import type { TokenCodec } from '../zed-token.js'
import { SharedLog } from './shared-log.js'
import { type WatchEvent, WatchEventBuilder } from './watch-events.js'

export type { WatchEvent }

export interface WatchRequest {
  /** Starts just after this token's revision. Without it, the watch starts at the newest revision. */
  readonly after?: string
  /** An update is sent if any filter matches it. With no filters, every update is sent. */
  readonly filters?: readonly Filter[]
  /** Further filters, by type. Unlike `filters`, they may name a type that the schema does not have yet. */
  readonly resourceTypes?: readonly string[]
  readonly schemaEvents?: boolean
  readonly checkpoints?: boolean
}

const MAX_FILTERS = 1000
const MAX_WATCHES = 10_000
/** A watcher that is far behind yields to other requests after this many changes and relationships. */
const WORK_PER_YIELD = 256

/**
 * Runs the open watches. Each watcher pulls from the change log at its own speed and has no queue, so a slow one delays
 * nobody and buffers nothing.
 *
 * A watcher gets every change or an error, never a gap. It keeps its own position, and reads the revisions after it one
 * by one. Revision numbers have no gaps, and the store throws for a revision that it no longer has. So a watch fails if
 * it falls behind the garbage collection window, or if its history is lost. It also fails if the node cannot confirm
 * that it is current.
 */
export class WatchService {
  private log: SharedLog
  private readonly sleeping = new Set<() => void>()
  private count = 0
  private ended = false

  constructor(
    private readonly store: Store,
    private readonly follower: LogFollower,
    private readonly views: ViewSelector,
    private readonly queries: QueryRunner,
    private readonly tokens: TokenCodec,
    private readonly settings: EngineSettings,
  ) {
    this.log = new SharedLog(store)
    follower.listeners.push({
      applied: (change) => {
        this.log.onApplied(change, this.count > 0)
        if (change.endsRevision) this.wakeAll()
      },
      failed: () => this.wakeAll(),
      discarded: () => {
        this.log = new SharedLog(store)
        this.wakeAll()
      },
    })
  }

  async *watch(request: WatchRequest, caller: Caller): AsyncIterable<readonly WatchEvent[]> {
    const { resourceTypes = [], schemaEvents = false, checkpoints = false } = request
    const filters = [...resourceTypes.map((resourceType) => ({ resourceType })), ...(request.filters ?? [])]
    validateCount('filters', filters.length, MAX_FILTERS)
    for (const filter of filters) validateFilter(filter)
    let { after, delivered, memory } = await this.start(request)
    if (this.count >= MAX_WATCHES) {
      throw new CloveError('resource_exhausted', `at most ${MAX_WATCHES} watches may be open at once`)
    }
    const events = new WatchEventBuilder(this.tokens, filters, schemaEvents, delivered)
    this.count++
    try {
      // A caller that gave no token needs one at once. Otherwise it could not resume without a gap if the connection
      // dropped before the first change.
      yield checkpoints && request.after === undefined ? [{ kind: 'checkpoint', token: this.tokens.encode(after) }] : []
      for (;;) {
        // Sleep if there is nothing new. `after` can even be ahead of memory, if that is still catching up.
        if (after.revision >= memory.head.revision && memory.data) await this.sleep(checkpoints, caller)
        // On a node that is cut off, silence would look like "nothing has changed". `select` throws in that case.
        if (!this.follower.isCurrent && !this.ended) await this.views.select()
        await this.pause(memory, caller)
        if (memory.marks.contradicts(after)) throw revisionLostError(after.revision)
        const through = memory.head.revision > after.revision ? memory.head : after
        yield* this.eventsBetween(after, through, events, () => this.pause(memory, caller))
        after = through
        if (checkpoints) yield [{ kind: 'checkpoint', token: this.tokens.encode(through) }]
      }
    } finally {
      this.count--
    }
  }

  end(): void {
    this.ended = true
    this.wakeAll()
  }

  private async start({
    after,
    filters = [],
  }: WatchRequest): Promise<{ after: RevisionId; delivered: number; memory: MemoryState }> {
    const newest = await this.views.select()
    const { memory } = this.follower
    const { schema } = await this.queries.planAt(newest)
    for (const filter of filters) checkFilter(schema, filter)
    if (after === undefined) return { after: newest, delivered: 0, memory }

    const position = this.tokens.decode(after)
    if (!position) throw foreignTokenError()
    await this.views.requireReadable(position)
    if (position.delivered === undefined) return { after: position, delivered: 0, memory }
    const before = await this.store.findCommit(position.revision - 1)
    if (!before) throw revisionCollectedError(position.revision - 1)
    await this.views.requireReadable(before)
    return { after: before, delivered: position.delivered, memory }
  }

  private async *eventsBetween(
    after: RevisionId,
    through: RevisionId,
    events: WatchEventBuilder,
    pause: () => Promise<void>,
  ): AsyncIterable<readonly WatchEvent[]> {
    let batch: WatchEvent[] = []
    let work = 0
    for await (const change of this.log.between(after, through)) {
      batch.push(...events.eventsFor(change))
      work += 1 + change.removed.length + change.added.length
      if (work < WORK_PER_YIELD) continue
      if (batch.length > 0) yield batch
      await pause()
      batch = []
      work = 0
    }
    if (batch.length > 0) yield batch
  }

  /** Yields to other requests, and then throws if the watch must end. */
  private async pause(memory: MemoryState, caller: Caller): Promise<void> {
    await yieldToEventLoop()
    throwIfCancelled(caller)
    if (this.ended) throw new CloveError('unavailable', 'the server is shutting down; watch again from the last token')
    // The watcher's position may still be in the store's history. That is checked when it reconnects with its token.
    if (!memory.data)
      throw new CloveError('unavailable', 'this node has reloaded its graph; watch again from the last token')
  }

  /** Waits for the next revision or heartbeat, or for a reason to end the watch. */
  private sleep(heartbeat: boolean, { signal }: Caller): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        this.sleeping.delete(wake)
        signal?.removeEventListener('abort', wake)
        clearTimeout(timer)
        resolve()
      }
      const timer = heartbeat ? setTimeout(wake, this.settings.watchHeartbeatMs) : undefined
      this.sleeping.add(wake)
      signal?.addEventListener('abort', wake)
      if (this.ended || signal?.aborted) wake()
    })
  }

  private wakeAll(): void {
    for (const wake of this.sleeping) wake()
  }
}
