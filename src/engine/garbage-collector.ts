import type { Store } from '../store/store.js'
import type { Feed } from './follow/log-follower.js'
import type { EngineSettings } from './settings.js'

const LONGEST_TIMER_MS = 2 ** 31 - 1

/** Frees old history and expired relationships: from memory soon, and from the store after the window. */
export class Collector {
  private readonly stopping = new AbortController()
  private readonly interval: NodeJS.Timeout | undefined
  private reclaimTimer: NodeJS.Timeout | undefined
  private running: Promise<number> | undefined

  constructor(
    private readonly store: Store,
    private readonly feed: Feed,
    private readonly settings: EngineSettings,
  ) {
    feed.listeners.push({ applied: () => this.scheduleReclaim() })
    if (settings.gcIntervalMs <= 0) return
    const collect = (): void => void this.collect().catch(settings.onError)
    this.interval = setInterval(collect, Math.min(settings.gcIntervalMs, LONGEST_TIMER_MS)).unref()
  }

  /** Resolves to the number of relationship rows that the store freed. */
  collect(): Promise<number> {
    this.running ??= this.collectOnce().finally(() => {
      this.running = undefined
    })
    return this.running
  }

  /** Has the revisions before the newest reclaimed once their time in memory is up. An idle engine runs no timer. */
  private scheduleReclaim(): void {
    const { mirror } = this.feed
    if (this.reclaimTimer || !mirror.hasHistory || this.stopping.signal.aborted) return
    const { revision } = mirror.head
    const reclaim = async (): Promise<void> => {
      await mirror.reclaim(revision).catch(this.settings.onError)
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
    const { store, feed, settings } = this
    const beforeMs = settings.clock() - settings.gcWindowMs
    // The mirror follows the log, so it must have read whatever is about to go.
    await feed.sync()
    const { mirror } = feed
    const { revision } = mirror.head
    const newestIsOld = ((await store.commit(revision))?.committedAtMs ?? beforeMs) < beforeMs
    await mirror.reclaim(newestIsOld ? revision : 0, beforeMs)
    return settings.readOnly ? 0 : store.collect(beforeMs, revision, this.stopping.signal)
  }
}
