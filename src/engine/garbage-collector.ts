// Schedules the removal of old history. Memory keeps it for seconds (`residentHistoryMs`), and the store keeps it for
// the garbage collection window (`gcWindowMs`). follow/memory-state.ts explains why this never frees an edge that a
// running query can see.

import { MAX_TIMER_MS } from '../model/duration.js'
import type { Store } from '../store/store.js'
import type { LogFollower } from './follow/log-follower.js'
import type { EngineSettings } from './settings.js'

/**
 * Reclaims deleted edges from memory shortly after each write, and periodically removes old revisions and expired
 * relationships from the store. It never removes a revision that this node has yet to apply.
 */
export class GarbageCollector {
  private readonly stopping = new AbortController()
  private readonly interval: NodeJS.Timeout | undefined
  private reclaimTimer: NodeJS.Timeout | undefined
  private running: Promise<number> | undefined

  constructor(
    private readonly store: Store,
    private readonly follower: LogFollower,
    private readonly settings: EngineSettings,
  ) {
    follower.listeners.push({ applied: () => this.scheduleReclaim() })
    if (settings.gcIntervalMs <= 0) return
    const collect = (): void => void this.collect().catch(settings.onError)
    this.interval = setInterval(collect, Math.min(settings.gcIntervalMs, MAX_TIMER_MS)).unref()
  }

  /** Runs a collection, or joins the one in progress. Returns the number of relationship rows that the store freed. */
  collect(): Promise<number> {
    this.running ??= this.collectOnce().finally(() => {
      this.running = undefined
    })
    return this.running
  }

  /**
   * Sets a timer to reclaim the history before the current head. An engine with no history to reclaim runs no timer.
   */
  private scheduleReclaim(): void {
    const { memory } = this.follower
    if (this.reclaimTimer || !memory.hasHistory || this.stopping.signal.aborted) return
    const { revision } = memory.head
    const reclaim = async (): Promise<void> => {
      await memory.reclaim(revision).catch(this.settings.onError)
      this.reclaimTimer = undefined
      this.scheduleReclaim()
    }
    this.reclaimTimer = setTimeout(reclaim, Math.min(this.settings.residentHistoryMs, this.settings.gcWindowMs)).unref()
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    clearInterval(this.interval)
    clearTimeout(this.reclaimTimer)
    await this.running?.catch(() => {})
  }

  private async collectOnce(): Promise<number> {
    const { store, follower, settings } = this
    const beforeMs = settings.clock() - settings.gcWindowMs
    // Memory is updated from the change log, so it must catch up before a part of that log is removed.
    await follower.awaitHead()
    const { memory } = follower
    const { revision } = memory.head
    const newestIsOld = ((await store.findCommit(revision))?.committedAtMs ?? beforeMs) < beforeMs
    await memory.reclaim(newestIsOld ? revision : 0, beforeMs)
    return settings.readOnly ? 0 : store.collectGarbage(beforeMs, revision, this.stopping.signal)
  }
}
