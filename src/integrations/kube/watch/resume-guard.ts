// Decides whether a watch may resume from a version that this proxy does not remember sending to its user. Such a
// version may come from another proxy, or from before a restart. See watch-filter.ts for how this fits into resuming.

import { setTimeout as sleep } from 'node:timers/promises'
import { type ClusterSender, fetchCurrentVersion } from '../cluster-reads.js'
import { buildCollectionPath, isParamTrue, type RequestTarget, type Resource } from '../request/target.js'
import type { ChangeNotifier } from './change-notifier.js'

const UNKNOWN = Number.POSITIVE_INFINITY
const MIN_READ_INTERVAL_MS = 1000

/**
 * Tracks two resourceVersions of one resource: the one just after the proxy started, and the one just after access last
 * changed. A version that has not been read yet is `UNKNOWN`, which lets no watch resume.
 */
class ResumeThresholds {
  /** Resolves once the cluster has been asked for the first time. */
  readonly started: Promise<void>
  atStart = UNKNOWN
  atLastChange = UNKNOWN
  private changeCount = 0
  private isReading = false

  constructor(
    private readonly resource: Resource,
    private readonly cluster: ClusterSender,
    private readonly signal: AbortSignal,
  ) {
    this.started = this.read()
  }

  /** A call from the timer also retries a version that could not be read. */
  onChange(isGrantOrRevocation: boolean): void {
    if (isGrantOrRevocation) {
      this.changeCount++
      this.atLastChange = UNKNOWN
    }
    if (!this.isReading && this.atLastChange === UNKNOWN) void this.read()
  }

  private async read(): Promise<void> {
    const changesBefore = this.changeCount
    this.isReading = true
    const version = await this.fetch()
    this.atStart = Math.min(this.atStart, version)
    if (this.changeCount === changesBefore) this.atLastChange = version
    void sleep(MIN_READ_INTERVAL_MS, undefined, { ref: false }).then(() => {
      this.isReading = false
      if (this.changeCount !== changesBefore && !this.signal.aborted) void this.read()
    })
  }

  private fetch(): Promise<number> {
    // A custom resource that is not installed yet has no objects, and so no versions.
    return fetchCurrentVersion(this.cluster, this.resource, this.signal).then(
      (version) => version ?? 0,
      () => UNKNOWN,
    )
  }
}

/** Rejects a resume if access may have changed since its version, so that the client lists again. */
export class ResumeGuard {
  /** By collection path. Each API version is read separately, because any of them may be slow or not served. */
  private readonly thresholds = new Map<string, ResumeThresholds>()

  /** `resources` are those that can be watched through a filter. */
  constructor(
    resources: readonly Resource[],
    cluster: ClusterSender,
    changeNotifier: ChangeNotifier,
    signal: AbortSignal,
  ) {
    for (const resource of resources)
      this.thresholds.set(buildCollectionPath(resource, ''), new ResumeThresholds(resource, cluster, signal))
    changeNotifier.listen((isGrantOrRevocation) => {
      for (const thresholds of this.thresholds.values()) thresholds.onChange(isGrantOrRevocation)
    }, signal)
  }

  /**
   * Resolves once the cluster has been asked for the first time about one resource, or without an argument about all of
   * them.
   */
  async started(resource?: Resource): Promise<void> {
    if (resource) await this.thresholds.get(buildCollectionPath(resource, ''))?.started
    else for (const { started } of this.thresholds.values()) await started
  }

  /**
   * A version from before the proxy started is always rejected.
   *
   * A version from before the last change of access is rejected only if the client asks for bookmarks, as clients with
   * a cache do. Other clients often start from the version of a single object, and have no list that they could repeat.
   */
  allowsResume(target: RequestTarget, version: number): boolean {
    const { atStart = UNKNOWN, atLastChange = UNKNOWN } = this.thresholds.get(buildCollectionPath(target, '')) ?? {}
    return version > (isParamTrue(target.query, 'allowWatchBookmarks') ? atLastChange : atStart)
  }
}
