// Keeps what a node holds in memory (a MemoryState) up to date with the store, and decides whether it is fresh enough
// to answer from. This file bounds how stale an answer can be.
//
// The staleness invariant: memory's newest revision is served without asking the store only while `isCurrent` is true,
// which needs all of these.
//
// 1. No read of the store has shown that memory's history is lost. A restore, or a failover that lost commits, is
//    noticed at the next poll, and memory is then discarded and reloaded. Point 3 bounds the time until then.
// 2. Memory has every revision that this node has shown to a caller, by acknowledging a write or by answering a read.
//    `unappliedRevision` is the newest such revision that memory lacked at the time. So a caller never misses its own
//    write on this node, and never sees time go backwards on it, unless the store itself loses revisions.
// 3. If other nodes write to the store too, this node has confirmed within the last `maxStalenessMs` that it had every
//    revision. A confirmation is dated from when the store's head was requested, and counts only once memory has
//    applied that head. So neither a slow reply nor a slow apply can extend it.
//
// Therefore a default read (`minimize_latency`) can miss another node's write, but only one that was committed in the
// last `maxStalenessMs`. A read that must not miss it passes a ZedToken or asks for full consistency (see
// read/consistency.ts). When `isCurrent` is false, a read goes to the store (`fallbackRevision`), or waits
// (`awaitHead`), or fails with `unavailable`.
//
// Freshness is judged once, when a view is chosen. A long query, or a later page of a cursor, keeps its view, so it may
// show a relationship that has since been deleted or has expired. And `at_exact_snapshot` reads an old revision on
// purpose.

import { CloveError, hasCode, messageOf } from '../../model/errors.js'
import type { Revision, RevisionId } from '../../model/revision.js'
import type { LoggedChange, Store } from '../../store/store.js'
import type { PlanCache } from '../plan-cache.js'
import type { EngineSettings } from '../settings.js'
import { MemoryState } from './memory-state.js'
import { type ClockReading, readClocks, StalenessBound } from './staleness.js'

/** How long `awaitHead` waits before it fails, if the node is already not current. */
const WAIT_WHEN_BEHIND_MS = 1000
/** How long a request waits for memory to apply other nodes' writes, before it reads from the store instead. */
const WAIT_FOR_MEMORY_MS = 250

/** A transaction that this node has just committed. */
export interface LocalCommit {
  /** The store's head when the transaction began. */
  readonly after: RevisionId
  /** The transaction's changes as the log will have them, if they are known without reading the log back. */
  readonly changes: readonly LoggedChange[] | undefined
}

export interface LogListener {
  /** Called after each change is applied. After a failure, the first changes of a revision may be reported again. */
  applied?(change: LoggedChange): void
  /** Called when the store could not be read. */
  failed?(): void
  /** Called when memory is discarded, because what has been applied is no longer the store's history. */
  discarded?(): void
}

/**
 * Applies the store's change log to memory, in order, and reloads memory if the log no longer continues from it. Only
 * one job applies the log or reloads at a time, and every caller that needs a newer revision waits for that job.
 *
 * Memory can fall behind a healthy store, as when another node commits an import that takes many seconds to apply. The
 * node then stays in service, by reading from the store at `fallbackRevision`.
 */
export class LogFollower {
  readonly listeners: LogListener[] = []
  /** When memory was last known to have every revision. Undefined if no other node can write to the store. */
  private readonly memoryStaleness: StalenessBound | undefined
  /** The store's head when it was last read. `storeHeadStaleness` tracks how long ago that was. */
  private storeHead: RevisionId
  private readonly storeHeadStaleness: StalenessBound | undefined
  /**
   * The newest revision that this node acknowledged or answered at before memory had it. Memory is not served until it
   * does.
   */
  private unappliedRevision: Revision = 0
  /** The job that is applying the log or reloading, if one is running. */
  private applying: Promise<void> | undefined
  private lastApplyFailed = false
  private reloadsStarted = 0
  /** Which reload produced `memory`, counted as `reloadsStarted` counts. It is 0 for the first load. */
  private generation = 0
  private timer: NodeJS.Timeout | undefined
  private polling = false
  private pollAgain = false
  private lastFailure: string | undefined
  private stopped = false

  private constructor(
    private readonly store: Store,
    private readonly plans: PlanCache,
    private readonly settings: EngineSettings,
    public memory: MemoryState,
    loadedAsOf: ClockReading,
  ) {
    this.storeHead = memory.head
    if (!store.listen) return
    this.memoryStaleness = new StalenessBound(settings.maxStalenessMs, loadedAsOf)
    this.storeHeadStaleness = new StalenessBound(settings.maxStalenessMs, loadedAsOf)
    store.listen(() => void this.poll())
    this.timer = setInterval(
      () => void this.poll(),
      Math.min(settings.pollIntervalMs, settings.maxStalenessMs / 4),
    ).unref()
  }

  static async start(store: Store, plans: PlanCache, settings: EngineSettings): Promise<LogFollower> {
    const startedAt = readClocks()
    return new LogFollower(store, plans, settings, await MemoryState.load(store, plans, settings), startedAt)
  }

  /** Whether memory's newest revision may be served without asking the store. See the top of this file. */
  get isCurrent(): boolean {
    const { data, head } = this.memory
    return (
      data !== undefined && head.revision >= this.unappliedRevision && this.memoryStaleness?.isWithinBound !== false
    )
  }

  /** Whether memory is not current only because it is still applying the log, while the store itself answers. */
  get isCatchingUp(): boolean {
    return !this.isCurrent && this.isApplying && this.storeHeadStaleness?.isWithinBound === true
  }

  /**
   * While memory is catching up, returns a revision that is within the staleness bound and can be read from the store.
   * Returns undefined at any other time, or if no such revision is known.
   */
  fallbackRevision(): RevisionId | undefined {
    return this.isCatchingUp && this.storeHead.revision >= this.unappliedRevision
      ? this.recordUnapplied(this.storeHead)
      : undefined
  }

  /**
   * Returns a revision that includes every write committed before the call. That is memory's head, or the store's head
   * if memory is slow to catch up. On a shared store the wait is bounded, and ends in `unavailable`.
   */
  async awaitHead(): Promise<RevisionId> {
    const reaching = this.readHead().then(async (catchUp) =>
      (await this.waitForMemory(catchUp())) ? this.memory.head : this.recordUnapplied(this.storeHead),
    )
    if (!this.memoryStaleness) return reaching
    const waitMs = this.isCurrent ? this.settings.maxStalenessMs : WAIT_WHEN_BEHIND_MS
    let timer: NodeJS.Timeout | undefined
    const timeout = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(this.staleError()), waitMs)
    })
    return Promise.race([reaching, timeout]).finally(() => clearTimeout(timer))
  }

  /**
   * Applies a transaction that this node has just committed. Once it resolves, no read on this node can miss that
   * revision: either memory has it, or it is recorded as unapplied. It never rejects, since the write is already
   * durable.
   */
  async applyCommitted(revisionId: RevisionId, local: LocalCommit): Promise<void> {
    const { memory, reloadsStarted } = this
    const isBehindOthers = local.after.revision > memory.head.revision
    const recordIfUnapplied = (): void => {
      // A reload that started after the commit has the revision, unless the store lost it. An earlier one may lack it.
      if (this.generation <= reloadsStarted) this.recordUnapplied(revisionId)
    }
    const applied = this.catchUpTo(revisionId, local).catch((error) => {
      recordIfUnapplied()
      this.reportFailure(error)
    })
    if (!isBehindOthers) await applied
    else if (!(await this.waitForMemory(applied))) recordIfUnapplied()
  }

  stop(): void {
    this.stopped = true
    clearInterval(this.timer)
  }

  private get isApplying(): boolean {
    return this.applying !== undefined && this.memory.data !== undefined && !this.lastApplyFailed
  }

  /** Records that a caller has seen this revision, so that memory is not served again until it has reached it. */
  private recordUnapplied(revisionId: RevisionId): RevisionId {
    this.unappliedRevision = Math.max(this.unappliedRevision, revisionId.revision)
    if (revisionId.revision > this.storeHead.revision) this.storeHead = revisionId
    return revisionId
  }

  /**
   * Waits a short time for `applied`. Returns true if it resolved, or false if memory is still applying the log and the
   * caller should read from the store.
   */
  private waitForMemory(applied: Promise<void>): Promise<boolean> {
    if (!this.memoryStaleness) return applied.then(() => true)
    const waitMs = this.isCatchingUp ? 0 : Math.min(WAIT_FOR_MEMORY_MS, this.settings.maxStalenessMs / 4)
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.isApplying && resolve(false), waitMs)
      applied.then(() => resolve(true), reject).finally(() => clearTimeout(timer))
    })
  }

  /**
   * Reads the store's head and starts to catch up. It does not wait for that to end, so polling continues during a long
   * apply, and `storeHead` stays fresh.
   */
  private async poll(): Promise<void> {
    this.pollAgain = this.polling
    if (this.polling || this.stopped) return
    this.polling = true
    try {
      const catchUp = await this.readHead()
      catchUp().then(
        () => this.reportRecovery(),
        (error) => this.reportFailure(error),
      )
    } catch (error) {
      this.pollAgain = false
      this.reportFailure(error)
    }
    this.polling = false
    if (this.pollAgain) void this.poll()
  }

  /** Reads the store's head, and returns a function that brings memory up to it and then confirms freshness. */
  private async readHead(): Promise<() => Promise<void>> {
    const { memory, storeHead } = this
    const [askedAt, before, unappliedRevision] = [readClocks(), memory.head.revision, this.unappliedRevision]
    const head = await this.store.head()
    // If a failover lost the unapplied revision, memory could never reach it. So lower it to the store's head.
    if (this.unappliedRevision === unappliedRevision)
      this.unappliedRevision = Math.min(unappliedRevision, head.revision)
    if (head.revision < before) this.discardMemory(memory, 'the datastore has gone back to an earlier revision')
    if (this.storeHead === storeHead || head.revision > this.storeHead.revision) this.storeHead = head
    this.storeHeadStaleness?.confirm(askedAt)
    return async () => {
      await this.catchUpTo(head)
      this.memoryStaleness?.confirm(askedAt)
    }
  }

  private async catchUpTo(target: RevisionId, local?: LocalCommit): Promise<void> {
    // A reload that starts after this call also satisfies it: that reload reads a head at least as recent as `target`,
    // even if `target` itself belongs to a lost history.
    const { reloadsStarted } = this
    while (!this.memory.includes(target) && !(this.generation > reloadsStarted && this.memory.data)) {
      this.applying ??= this.stepTowards(target, local).finally(() => {
        this.applying = undefined
      })
      await this.applying
    }
  }

  /** Takes one step towards `target`: reloads memory, discards it, or applies the log up to there. */
  private async stepTowards(target: RevisionId, local: LocalCommit | undefined): Promise<void> {
    const { memory } = this
    if (!memory.data) return this.reload()
    if (target.revision <= memory.head.revision) return this.discardMemory(memory, 'the datastore has another history')
    const continuesFromHead = local?.after.revision === memory.head.revision && local.after.mark === memory.head.mark
    try {
      for await (const change of (continuesFromHead && local.changes) || this.store.readLog(memory.head, target)) {
        await memory.apply(change)
        for (const listener of this.listeners) listener.applied?.(change)
      }
      this.lastApplyFailed = false
    } catch (error) {
      this.lastApplyFailed = true
      if (!hasCode(error, 'revision_out_of_range')) throw error
      this.discardMemory(memory, error.message)
    }
  }

  private discardMemory(memory: MemoryState, reason: string): void {
    if (!memory.data) return
    memory.data = undefined
    this.settings.onWarning(`reloading the graph: ${reason}`)
    for (const listener of this.listeners) listener.discarded?.()
  }

  private async reload(): Promise<void> {
    const generation = ++this.reloadsStarted
    try {
      this.memory = await MemoryState.load(this.store, this.plans, this.settings)
    } catch (cause) {
      throw new CloveError('unavailable', `the graph could not be reloaded: ${messageOf(cause)}`, {}, { cause })
    }
    this.generation = generation
    this.unappliedRevision = 0
  }

  private staleError(): CloveError {
    const reason = this.memory.data
      ? (this.lastFailure ?? 'the datastore is slow to answer, or far ahead')
      : 'it is reloading the graph'
    return new CloveError('unavailable', `this node may lack recent writes: ${reason}`)
  }

  /** Tells the listeners of every failure, but logs an outage only once and not at every poll. */
  private reportFailure(error: unknown): void {
    if (this.stopped) return
    for (const listener of this.listeners) listener.failed?.()
    if (this.lastFailure !== messageOf(error)) this.settings.onError(error)
    this.lastFailure = messageOf(error)
  }

  private reportRecovery(): void {
    if (this.lastFailure !== undefined) this.settings.onWarning('the datastore answers again')
    this.lastFailure = undefined
  }
}
