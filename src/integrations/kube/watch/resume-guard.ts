// Decides whether a watch may resume from a version that this proxy has no memory of giving to its user. The version may
// come from another proxy, or from before a restart. If access has changed since, the client has to list again.
import { setTimeout as sleep } from 'node:timers/promises'
import { currentVersionOf, type Sender } from '../cluster-reads.js'
import { collectionPathOf, isOn, type Resource, type Target } from '../request/target.js'
import type { Changes } from './change-notifier.js'

const UNKNOWN = Number.POSITIVE_INFINITY
const MIN_PAUSE_MS = 1000

/** The cluster's version of one resource, as read just after the proxy started, and just after access last changed. */
class Versions {
  /** Resolves once the cluster has been asked for the first time. */
  readonly started: Promise<void>
  atStart = UNKNOWN
  atLastChange = UNKNOWN
  private changes = 0
  private isReading = false

  constructor(
    private readonly resource: Resource,
    private readonly cluster: Sender,
    private readonly signal: AbortSignal,
  ) {
    this.started = this.read()
  }

  /** Each poll also tries again for a version that could not be read. */
  onChange(isGrantOrRevocation: boolean): void {
    if (isGrantOrRevocation) {
      this.changes++
      this.atLastChange = UNKNOWN
    }
    if (!this.isReading && this.atLastChange === UNKNOWN) void this.read()
  }

  private async read(): Promise<void> {
    const changesBefore = this.changes
    this.isReading = true
    const version = await this.fetch()
    this.atStart = Math.min(this.atStart, version)
    if (this.changes === changesBefore) this.atLastChange = version
    void sleep(MIN_PAUSE_MS, undefined, { ref: false }).then(() => {
      this.isReading = false
      if (this.changes !== changesBefore && !this.signal.aborted) void this.read()
    })
  }

  private fetch(): Promise<number> {
    // A custom resource that is not installed yet has no objects, and so no versions.
    return currentVersionOf(this.cluster, this.resource, this.signal).then(
      (version) => version ?? 0,
      () => UNKNOWN,
    )
  }
}

export class ResumeGuard {
  /** By the path of the collection. Each API version is read by itself, as any of them may be slow or not served. */
  private readonly versions = new Map<string, Versions>()

  /** `resources` are those that can be watched through a filter. */
  constructor(resources: readonly Resource[], cluster: Sender, changes: Changes, signal: AbortSignal) {
    for (const resource of resources)
      this.versions.set(collectionPathOf(resource, ''), new Versions(resource, cluster, signal))
    changes.listen((isGrantOrRevocation) => {
      for (const versions of this.versions.values()) versions.onChange(isGrantOrRevocation)
    }, signal)
  }

  /** Resolves once the cluster has been asked for the first time: about one resource, or else about all. */
  async started(resource?: Resource): Promise<void> {
    if (resource) await this.versions.get(collectionPathOf(resource, ''))?.started
    else for (const { started } of this.versions.values()) await started
  }

  /**
   * A version from before the proxy started is always refused. One from before the last change of access is refused only
   * if the client asks for bookmarks, as clients that keep a cache do. Other clients often start from the version of a
   * single object, and have no list that they could repeat.
   */
  allows(target: Target, version: number): boolean {
    const { atStart = UNKNOWN, atLastChange = UNKNOWN } = this.versions.get(collectionPathOf(target, '')) ?? {}
    return version > (isOn(target.query, 'allowWatchBookmarks') ? atLastChange : atStart)
  }
}
