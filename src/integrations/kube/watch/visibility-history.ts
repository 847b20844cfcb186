// Remembers which objects each user has been shown, and at which resourceVersions. A resumed watch uses this to work
// out what its client gained or lost while it was away (see watch-filter.ts).

import { groupResource, type RequestTarget } from '../request/target.js'
import type { User } from '../rules/inputs.js'

/** Longer than a cluster keeps the history from which a watch can resume. */
const RETENTION_MS = 15 * 60_000
const PRUNE_INTERVAL_MS = 60_000
const MAX_HISTORIES = 10_000
const MAX_VERSIONS = 1000
const MAX_OBJECTS = 1_000_000

interface Visibility {
  readonly isVisible: boolean
  /** A client at this version or an earlier one may not know of the change to `isVisible`. */
  readonly changedAtVersion: number
  /** The latest version, and the time, at which the object was last seen to be visible or to change. */
  lastSeenVersion: number
  lastSeenMs: number
}

/**
 * What one user has been shown of one scope, which is a resource, a namespace and selectors. All of that user's clients
 * share it, so it can say only what a client at some version may have.
 */
export class VisibilityHistory {
  lastUsedMs = performance.now()
  private readonly objects = new Map<string, Visibility>()
  /** The latest versions from which a client can resume, oldest first: those of complete lists, and those of events. */
  private readonly sentVersions = new Set<number>()
  private latestVersion = 0
  /** The highest version of a list that was sent in pages, of which more were still to come. */
  private pagedListVersion = 0

  get size(): number {
    return this.objects.size
  }

  hasSentVersion(version: number): boolean {
    return this.sentVersions.has(version)
  }

  /**
   * Records whether the user can see an object. Call it before sending the version that tells the client so.
   * `listVersion` is the version of the list that does, if it is a list.
   */
  recordVisibility(key: string, isVisible: boolean, listVersion = 0): void {
    const previous = this.objects.get(key)
    if (previous?.isVisible !== isVisible && (previous || isVisible)) this.recordChange(key, isVisible, listVersion)
    else if (previous && isVisible) {
      previous.lastSeenVersion = this.latestVersion
      previous.lastSeenMs = this.lastUsedMs
    }
  }

  /** Records that a client at any version sent so far may be wrong about the object. */
  recordChange(key: string, isVisible: boolean, listVersion = 0): void {
    const changedAtVersion = Math.max(
      this.latestVersion,
      this.pagedListVersion === listVersion ? 0 : this.pagedListVersion,
    )
    this.objects.set(key, {
      isVisible,
      changedAtVersion,
      lastSeenVersion: changedAtVersion,
      lastSeenMs: this.lastUsedMs,
    })
  }

  isVisible(key: string): boolean {
    return this.objects.get(key)?.isVisible === true
  }

  recordSentVersion(version: number): void {
    this.latestVersion = Math.max(this.latestVersion, version)
    this.sentVersions.delete(version)
    this.sentVersions.add(version)
    if (this.sentVersions.size > MAX_VERSIONS) this.sentVersions.delete(this.sentVersions.values().next().value ?? 0)
  }

  recordSentPage(version: number): void {
    this.pagedListVersion = Math.max(this.pagedListVersion, version)
  }

  /**
   * Returns the keys of the objects that a client at this version may have. The value is true if it certainly has the
   * object.
   */
  clientObjectsAt(version: number): Map<string, boolean> {
    const clientObjects = new Map<string, boolean>()
    for (const [key, { isVisible, changedAtVersion }] of this.objects)
      if (isVisible || changedAtVersion >= version) clientObjects.set(key, changedAtVersion < version)
    return clientObjects
  }

  /** Forgets objects that have long been hidden or gone, and the versions at which a client could still have them. */
  prune(): void {
    let forgottenVersion = 0
    for (const [key, { lastSeenVersion, lastSeenMs }] of this.objects) {
      if (lastSeenMs > this.lastUsedMs - RETENTION_MS) continue
      this.objects.delete(key)
      forgottenVersion = Math.max(forgottenVersion, lastSeenVersion)
    }
    for (const version of this.sentVersions) if (version <= forgottenVersion) this.sentVersions.delete(version)
  }
}

/**
 * The histories of all users and scopes, in a cache that evicts the least recently used. Forgetting a history is safe:
 * at worst, its clients are told to list again.
 */
export class VisibilityHistories {
  /** The least recently used comes first. */
  private readonly histories = new Map<string, VisibilityHistory>()
  private lastPrunedMs = performance.now()

  /** An open watch calls this periodically, with its own history as `inUse`, so that its history is not evicted. */
  historyFor(user: User, target: RequestTarget, inUse?: VisibilityHistory): VisibilityHistory {
    const selectors = ['labelSelector', 'fieldSelector'].map((key) => target.query.get(key) ?? '')
    const key = JSON.stringify([user, groupResource(target), target.namespace, selectors])
    const history = this.histories.get(key) ?? inUse ?? new VisibilityHistory()
    history.lastUsedMs = performance.now()
    if (inUse) inUse.lastUsedMs = history.lastUsedMs
    this.histories.delete(key)
    this.histories.set(key, history)
    if (this.histories.size > MAX_HISTORIES) this.histories.delete(this.histories.keys().next().value ?? '')
    if (history.lastUsedMs > this.lastPrunedMs + PRUNE_INTERVAL_MS) this.prune(history.lastUsedMs)
    return history
  }

  private prune(nowMs: number): void {
    this.lastPrunedMs = nowMs
    let objectCount = 0
    for (const [key, history] of [...this.histories].reverse()) {
      if (history.lastUsedMs < nowMs - RETENTION_MS || objectCount > MAX_OBJECTS) this.histories.delete(key)
      else history.prune()
      objectCount += history.size
    }
  }
}
