import { CloveError, hasCode, messageOf } from '../../model/errors.js'
import type { Point, Revision } from '../../model/revision.js'
import type { LoggedChange, Store } from '../../store/store.js'
import { Mirror } from './memory-state.js'
import type { Plans } from '../plan-cache.js'
import type { EngineSettings } from '../settings.js'
import { type Moment, now, Staleness } from './staleness.js'

/** How long a request waits for a node that is already known to be behind. */
const WAIT_WHEN_BEHIND_MS = 1000
/** How long a request waits for the graph to apply other nodes' writes, before the store is read in its place. */
const WAIT_FOR_GRAPH_MS = 250

/** A transaction that this node has just committed. */
export interface OwnChanges {
  readonly after: Point
  /** What the log will give for it, if that is known without reading the log back. */
  readonly changes: readonly LoggedChange[] | undefined
}

export interface FeedListener {
  /** Each change, once it has been applied. After a failure, a revision's first changes may come again. */
  applied?(change: LoggedChange): void
  /** The store could not be read. */
  failed?(): void
  /** What has been applied so far is no longer the store's history. */
  abandoned?(): void
}

/**
 * Applies the store's change log to the in-memory graph, and reloads the graph if the log no longer continues from it.
 *
 * The graph may be read only while `isCurrent` is true. It can fall behind a healthy store, as when another node commits
 * an import that takes many seconds to apply. Reads then go to the store itself, at the point that `pointInStore` gives, so
 * the node stays in service and within its staleness bound.
 */
export class Feed {
  readonly listeners: FeedListener[] = []
  /** Only a store that others write to can leave a node behind. */
  private readonly staleness: Staleness | undefined
  /** The store's head as it was last seen, and how long ago that was. */
  private storeHead: Point
  private readonly storeHeadAge: Staleness | undefined
  /** A revision that this node has acknowledged or answered at, although the graph did not have it. */
  private owed: Revision = 0
  /** The one job that is changing the mirror. */
  private job: Promise<void> | undefined
  /** Whether the last attempt to apply the log failed. */
  private stumbled = false
  private reloadsBegun = 0
  /** The number of the reload that made the mirror. */
  private generation = 0
  private timer: NodeJS.Timeout | undefined
  private polling = false
  private pollAgain = false
  private lastFailure: string | undefined
  private stopped = false

  private constructor(
    private readonly store: Store,
    private readonly plans: Plans,
    private readonly settings: EngineSettings,
    public mirror: Mirror,
    loadedAsOf: Moment,
  ) {
    this.storeHead = mirror.head
    if (!store.listen) return
    this.staleness = new Staleness(settings.maxStalenessMs, loadedAsOf)
    this.storeHeadAge = new Staleness(settings.maxStalenessMs, loadedAsOf)
    store.listen(() => void this.poll())
    this.timer = setInterval(
      () => void this.poll(),
      Math.min(settings.pollIntervalMs, settings.maxStalenessMs / 4),
    ).unref()
  }

  static async start(store: Store, plans: Plans, settings: EngineSettings): Promise<Feed> {
    const startedAt = now()
    return new Feed(store, plans, settings, await Mirror.load(store, plans, settings), startedAt)
  }

  /** Whether the mirror's newest revision may be served without asking the store. */
  get isCurrent(): boolean {
    const { content, head } = this.mirror
    return content !== undefined && head.revision >= this.owed && this.staleness?.isWithinBound !== false
  }

  /** Whether the graph is behind only because it is still applying the log of a store that answers. */
  get isCatchingUp(): boolean {
    return !this.isCurrent && this.isApplying && this.storeHeadAge?.isWithinBound === true
  }

  /** While the graph is catching up, gives a point of the store that is fresh enough to read in its place. */
  pointInStore(): Point | undefined {
    return this.isCatchingUp && this.storeHead.revision >= this.owed ? this.markSeen(this.storeHead) : undefined
  }

  /**
   * Gives a point that includes every revision that was committed before the call. That is the graph's head, unless
   * the graph is slow to catch up. The wait is bounded.
   */
  async sync(): Promise<Point> {
    const syncing = this.readHead().then(async (follow) =>
      (await this.waitForGraph(follow())) ? this.mirror.head : this.markSeen(this.storeHead),
    )
    if (!this.staleness) return syncing
    const waitMs = this.isCurrent ? this.settings.maxStalenessMs : WAIT_WHEN_BEHIND_MS
    let timer: NodeJS.Timeout | undefined
    const tooLong = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(this.outOfTouch()), waitMs)
    })
    return Promise.race([syncing, tooLong]).finally(() => clearTimeout(timer))
  }

  /** For a revision that this node has committed. Once this resolves, no read on this node misses the revision. */
  async absorb(point: Point, own: OwnChanges): Promise<void> {
    const { mirror } = this
    const isBehindOthers = own.after.revision > mirror.head.revision
    const owe = (): void => {
      if (mirror === this.mirror) this.markSeen(point)
    }
    const applied = this.reach(point, own).catch((error) => {
      owe()
      this.report(error)
    })
    if (!isBehindOthers) await applied
    else if (!(await this.waitForGraph(applied))) owe()
  }

  stop(): void {
    this.stopped = true
    clearInterval(this.timer)
  }

  private get isApplying(): boolean {
    return this.job !== undefined && this.mirror.content !== undefined && !this.stumbled
  }

  /** Records that a caller has seen this point, so that the graph is not read again until it has reached it. */
  private markSeen(point: Point): Point {
    this.owed = Math.max(this.owed, point.revision)
    if (point.revision > this.storeHead.revision) this.storeHead = point
    return point
  }

  /** Resolves to true once `applied` has, or to false if the graph is still at work and the store can be read instead. */
  private waitForGraph(applied: Promise<void>): Promise<boolean> {
    if (!this.staleness) return applied.then(() => true)
    const waitMs = this.isCatchingUp ? 0 : Math.min(WAIT_FOR_GRAPH_MS, this.settings.maxStalenessMs / 4)
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.isApplying && resolve(false), waitMs)
      applied.then(() => resolve(true), reject).finally(() => clearTimeout(timer))
    })
  }

  /** Goes on while the graph is busy applying the log, so that the node still knows the store's head. */
  private async poll(): Promise<void> {
    this.pollAgain = this.polling
    if (this.polling || this.stopped) return
    this.polling = true
    try {
      const follow = await this.readHead()
      follow().then(
        () => this.recovered(),
        (error) => this.report(error),
      )
    } catch (error) {
      this.pollAgain = false
      this.report(error)
    }
    this.polling = false
    if (this.pollAgain) void this.poll()
  }

  /** Gives the function that brings the mirror up to the head that was read. */
  private async readHead(): Promise<() => Promise<void>> {
    const { mirror, storeHead } = this
    const [askedAt, before, owed] = [now(), mirror.head.revision, this.owed]
    const head = await this.store.head()
    // A failover may have lost what was owed.
    if (this.owed === owed) this.owed = Math.min(owed, head.revision)
    if (head.revision < before) this.abandon(mirror, 'the datastore has gone back to an earlier revision')
    if (this.storeHead === storeHead || head.revision > this.storeHead.revision) this.storeHead = head
    this.storeHeadAge?.confirm(askedAt)
    return async () => {
      await this.reach(head)
      this.staleness?.confirm(askedAt)
    }
  }

  private async reach(target: Point, own?: OwnChanges): Promise<void> {
    // A reload that begins later reads a head that is at least as new, even if it is of another history.
    const { reloadsBegun } = this
    while (!this.mirror.covers(target) && !(this.generation > reloadsBegun && this.mirror.content)) {
      this.job ??= this.advance(target, own).finally(() => {
        this.job = undefined
      })
      await this.job
    }
  }

  private async advance(target: Point, own: OwnChanges | undefined): Promise<void> {
    const { mirror } = this
    if (!mirror.content) return this.reload()
    if (target.revision <= mirror.head.revision) return this.abandon(mirror, 'the datastore has another history')
    const leadsOn = own?.after.revision === mirror.head.revision && own.after.mark === mirror.head.mark
    try {
      for await (const change of (leadsOn && own.changes) || this.store.log(mirror.head, target)) {
        await mirror.apply(change)
        for (const listener of this.listeners) listener.applied?.(change)
      }
      this.stumbled = false
    } catch (error) {
      this.stumbled = true
      if (!hasCode(error, 'revision_out_of_range')) throw error
      this.abandon(mirror, error.message)
    }
  }

  private abandon(mirror: Mirror, reason: string): void {
    if (!mirror.content) return
    mirror.content = undefined
    this.settings.onWarning(`reloading the graph: ${reason}`)
    for (const listener of this.listeners) listener.abandoned?.()
  }

  private async reload(): Promise<void> {
    const generation = ++this.reloadsBegun
    try {
      this.mirror = await Mirror.load(this.store, this.plans, this.settings)
    } catch (cause) {
      throw new CloveError('unavailable', `the graph could not be reloaded: ${messageOf(cause)}`, {}, { cause })
    }
    this.generation = generation
    this.owed = 0
  }

  private outOfTouch(): CloveError {
    const reason = this.mirror.content
      ? (this.lastFailure ?? 'the datastore is slow to answer, or far ahead')
      : 'it is reloading the graph'
    return new CloveError('unavailable', `this node may lack recent writes: ${reason}`)
  }

  /** An outage is reported once, not at every poll. */
  private report(error: unknown): void {
    if (this.stopped) return
    for (const listener of this.listeners) listener.failed?.()
    if (this.lastFailure !== messageOf(error)) this.settings.onError(error)
    this.lastFailure = messageOf(error)
  }

  private recovered(): void {
    if (this.lastFailure !== undefined) this.settings.onWarning('the datastore answers again')
    this.lastFailure = undefined
  }
}
