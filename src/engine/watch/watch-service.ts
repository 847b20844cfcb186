import { CloveError } from '../../model/errors.js'
import { type Filter, validateFilter } from '../../model/filter.js'
import type { Point } from '../../model/revision.js'
import { checkFilter } from '../../schema/checks/relationships.js'
import { revisionCollected, revisionLost, type Store } from '../../store/store.js'
import { type Caller, nextTurn, throwIfAbandoned } from '../scheduler.js'
import type { Feed } from '../follow/log-follower.js'
import type { Mirror } from '../follow/memory-state.js'
import { checkCount } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import { SharedLog } from './shared-log.js'
import { foreignToken, type Snapshots } from '../read/consistency.js'
import type { Tokens } from '../zed-token.js'
import { type WatchEvent, WatchEvents } from './watch-events.js'

export type { WatchEvent }

export interface WatchRequest {
  /** Starts just after this token; without one, at the newest revision. */
  readonly after?: string
  /** An update is sent if any filter matches it, or if there is none. */
  readonly filters?: readonly Filter[]
  /** More filters, which unlike those may name a type that the schema does not have yet. */
  readonly resourceTypes?: readonly string[]
  readonly schemaEvents?: boolean
  readonly checkpoints?: boolean
}

const MOST_FILTERS = 1000
const MOST_WATCHES = 10_000
/** A watcher far behind gives others a turn after this many changes and relationships. */
const WORK_PER_TURN = 256

/**
 * Each watcher reads the log at its own pace and has no queue, so a slow one holds up nobody and holds no memory.
 * One that falls behind the garbage collection window gets an error, never a gap.
 */
export class Watches {
  private log: SharedLog
  private readonly sleeping = new Set<() => void>()
  private count = 0
  private ended = false

  constructor(
    private readonly store: Store,
    private readonly feed: Feed,
    private readonly snapshots: Snapshots,
    private readonly tokens: Tokens,
    private readonly settings: EngineSettings,
  ) {
    this.log = new SharedLog(store)
    feed.listeners.push({
      applied: (change) => {
        this.log.see(change, this.count > 0)
        if (change.completes) this.wakeAll()
      },
      failed: () => this.wakeAll(),
      abandoned: () => {
        this.log = new SharedLog(store)
        this.wakeAll()
      },
    })
  }

  async *watch(request: WatchRequest, caller: Caller): AsyncIterable<readonly WatchEvent[]> {
    const { resourceTypes = [], schemaEvents = false, checkpoints = false } = request
    const filters = [...resourceTypes.map((resourceType) => ({ resourceType })), ...(request.filters ?? [])]
    checkCount('filters', filters.length, MOST_FILTERS)
    for (const filter of filters) validateFilter(filter)
    let { after, delivered, mirror } = await this.start(request)
    if (this.count >= MOST_WATCHES) {
      throw new CloveError('resource_exhausted', `at most ${MOST_WATCHES} watches may be open at once`)
    }
    const events = new WatchEvents(this.tokens, filters, schemaEvents, delivered)
    this.count++
    try {
      // With no cursor of its own, a caller needs one from the start, or a lost connection would leave a gap.
      yield checkpoints && request.after === undefined ? [{ kind: 'checkpoint', token: this.tokens.of(after) }] : []
      for (;;) {
        // A watcher starts ahead of the graph if that is still catching up.
        if (after.revision >= mirror.head.revision && mirror.content) await this.sleep(checkpoints, caller)
        // Silence would pass for "nothing has changed".
        if (!this.feed.isCurrent && !this.ended) await this.snapshots.choose()
        await this.pause(mirror, caller)
        if (mirror.marks.contradicts(after)) throw revisionLost(after.revision)
        const through = mirror.head.revision > after.revision ? mirror.head : after
        yield* this.eventsBetween(after, through, events, () => this.pause(mirror, caller))
        after = through
        if (checkpoints) yield [{ kind: 'checkpoint', token: this.tokens.of(through) }]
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
  }: WatchRequest): Promise<{ after: Point; delivered: number; mirror: Mirror }> {
    const newest = await this.snapshots.choose()
    const { mirror } = this.feed
    const { schema } = await this.snapshots.planAt(newest)
    for (const filter of filters) checkFilter(schema, filter)
    if (after === undefined) return { after: newest, delivered: 0, mirror }

    const position = this.tokens.positionOf(after)
    if (!position) throw foreignToken()
    await this.snapshots.requireReadable(position)
    if (position.delivered === undefined) return { after: position, delivered: 0, mirror }
    const before = await this.store.commit(position.revision - 1)
    if (!before) throw revisionCollected(position.revision - 1)
    await this.snapshots.requireReadable(before)
    return { after: before, delivered: position.delivered, mirror }
  }

  private async *eventsBetween(
    after: Point,
    through: Point,
    events: WatchEvents,
    pause: () => Promise<void>,
  ): AsyncIterable<readonly WatchEvent[]> {
    let batch: WatchEvent[] = []
    let work = 0
    for await (const change of this.log.between(after, through)) {
      batch.push(...events.of(change))
      work += 1 + change.removed.length + change.added.length
      if (work < WORK_PER_TURN) continue
      if (batch.length > 0) yield batch
      await pause()
      batch = []
      work = 0
    }
    if (batch.length > 0) yield batch
  }

  private async pause(mirror: Mirror, caller: Caller): Promise<void> {
    await nextTurn()
    throwIfAbandoned(caller)
    if (this.ended) throw new CloveError('unavailable', 'the server is shutting down; watch again from the last token')
    // Whether the watcher's own position is still in the datastore's history is tested when it comes back.
    if (!mirror.content)
      throw new CloveError('unavailable', 'this node has reloaded its graph; watch again from the last token')
  }

  /** Until the next revision or heartbeat, or until there is a reason to stop. */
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
