// Decides whether a watch may resume from a version that this proxy has no memory of giving to its user. The version may
// come from another proxy, or from before a restart. If access has changed since, the client has to list again.
import { setTimeout as sleep } from 'node:timers/promises'
import { fetchPage, METADATA_LIST, type Sender } from '../objects.js'
import { collectionPathOf, isOn, type Resource, resourceNameOf, type Target } from '../request/target.js'
import { ClusterError } from '../status.js'
import type { Changes } from './changes.js'

const UNKNOWN = Number.POSITIVE_INFINITY
const MIN_PAUSE_MS = 1000

/** The cluster's version of a resource, as read just after the proxy started, and just after access last changed. */
interface Versions {
  readonly resource: Resource
  atStart: number
  atLastChange: number
}

export class ResumeGuard {
  /** Resolves once the cluster has been asked for the first time. */
  readonly started: Promise<void>
  private readonly versions = new Map<string, Versions>()
  private changes = 0
  private isReading = true

  /** `resources` are those that can be watched through a filter. */
  constructor(
    resources: readonly Resource[],
    private readonly cluster: Sender,
    changes: Changes,
    private readonly signal: AbortSignal,
  ) {
    for (const resource of resources)
      this.versions.set(resourceNameOf(resource), { resource, atStart: UNKNOWN, atLastChange: UNKNOWN })
    changes.listen((isGrantOrRevocation) => this.onChange(isGrantOrRevocation), signal)
    this.started = this.readVersions()
  }

  /**
   * A version from before the proxy started is always refused. One from before the last change of access is refused only
   * if the client asks for bookmarks, as clients that keep a cache do. Other clients often start from the version of a
   * single object, and have no list that they could repeat.
   */
  allows(target: Target, version: number): boolean {
    const { atStart = UNKNOWN, atLastChange = UNKNOWN } = this.versions.get(resourceNameOf(target)) ?? {}
    return version > (isOn(target.query, 'allowWatchBookmarks') ? atLastChange : atStart)
  }

  /** Each poll also tries again for the versions that could not be read. */
  private onChange(isGrantOrRevocation: boolean): void {
    if (isGrantOrRevocation) {
      this.changes++
      for (const versions of this.versions.values()) versions.atLastChange = UNKNOWN
    }
    if (!this.isReading) void this.readVersions()
  }

  private async readVersions(): Promise<void> {
    const unknown = [...this.versions.values()].filter(({ atLastChange }) => atLastChange === UNKNOWN)
    const changesBefore = this.changes
    this.isReading = unknown.length > 0
    if (!this.isReading) return
    for (const versions of unknown) {
      const version = await this.versionOf(versions.resource)
      versions.atStart = Math.min(versions.atStart, version)
      if (this.changes === changesBefore) versions.atLastChange = version
    }
    void sleep(MIN_PAUSE_MS, undefined, { ref: false }).then(() => {
      this.isReading = false
      if (this.changes !== changesBefore && !this.signal.aborted) void this.readVersions()
    })
  }

  private async versionOf(resource: Resource): Promise<number> {
    const request = { path: collectionPathOf(resource, ''), query: new URLSearchParams(), headers: METADATA_LIST }
    try {
      return (await fetchPage(this.cluster, { ...request, signal: this.signal }, 1)).version
    } catch (error) {
      // A custom resource that is not installed yet has no objects, and so no versions.
      return error instanceof ClusterError && error.reply.status === 404 ? 0 : UNKNOWN
    }
  }
}
