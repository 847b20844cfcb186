// Remembers what each user has been shown. A grant or a revocation is no event in the cluster, so a watch that resumes
// from a resourceVersion would never hear of one that came while it was away, and its client's cache would stay wrong.
import { resourceNameOf, type Target } from '../request/target.js'
import type { User } from '../rules/inputs.js'

/** Longer than a cluster keeps the history from which a watch can resume. */
const RETENTION_MS = 15 * 60_000
const PRUNE_EVERY_MS = 60_000
const MAX_HISTORIES = 10_000
const MAX_VERSIONS = 1000
const MAX_ENTRIES = 1_000_000

interface Visibility {
  readonly isVisible: boolean
  /** A client at this version or an earlier one may not know that it became so. */
  readonly changedAt: number
  /** The latest version, and the time, at which the object was last looked at. */
  notedAt: number
  notedMs: number
}

/** What one user has been shown of one scope: a resource, a namespace and selectors. All of their clients share it. */
export class ViewHistory {
  usedMs = performance.now()
  private readonly objects = new Map<string, Visibility>()
  /** The last versions from which a client can resume: those of whole lists, and of events. The oldest comes first. */
  private readonly given = new Set<number>()
  private latest = 0
  /** The highest version of a list whose pages were still being read. */
  private pagedAt = 0

  get size(): number {
    return this.objects.size
  }

  covers(version: number): boolean {
    return this.given.has(version)
  }

  /** Call it before the version that carries the news is given out. `listVersion` is that of the list which brings it. */
  note(key: string, isVisible: boolean, listVersion = 0): void {
    const known = this.objects.get(key)
    if (known?.isVisible !== isVisible && (known || isVisible)) this.noteChange(key, isVisible, listVersion)
    else if (known && isVisible) {
      known.notedAt = this.latest
      known.notedMs = this.usedMs
    }
  }

  /** Notes that a client at any version so far may be wrong about the object. */
  noteChange(key: string, isVisible: boolean, listVersion = 0): void {
    const changedAt = Math.max(this.latest, this.pagedAt === listVersion ? 0 : this.pagedAt)
    this.objects.set(key, { isVisible, changedAt, notedAt: changedAt, notedMs: this.usedMs })
  }

  isVisible(key: string): boolean {
    return this.objects.get(key)?.isVisible === true
  }

  gave(version: number): void {
    this.latest = Math.max(this.latest, version)
    this.given.delete(version)
    this.given.add(version)
    if (this.given.size > MAX_VERSIONS) this.given.delete(this.given.values().next().value ?? 0)
  }

  gavePage(version: number): void {
    this.pagedAt = Math.max(this.pagedAt, version)
  }

  /** The objects that a client at this version may have. The value says whether it has the object for certain. */
  heldAt(version: number): Map<string, boolean> {
    const held = new Map<string, boolean>()
    for (const [key, { isVisible, changedAt }] of this.objects)
      if (isVisible || changedAt >= version) held.set(key, changedAt < version)
    return held
  }

  /** Forgets objects that have long been hidden or gone, and the versions at which a client could still have them. */
  prune(): void {
    let forgottenAt = 0
    for (const [key, { notedAt, notedMs }] of this.objects) {
      if (notedMs > this.usedMs - RETENTION_MS) continue
      this.objects.delete(key)
      forgottenAt = Math.max(forgottenAt, notedAt)
    }
    for (const version of this.given) if (version <= forgottenAt) this.given.delete(version)
  }
}

/** To forget a history is safe: at worst its clients are told to list again. */
export class ViewHistories {
  /** The one that was used longest ago comes first. */
  private readonly histories = new Map<string, ViewHistory>()
  private prunedMs = performance.now()

  /** An open watch calls this again now and then, with its own history as `inUse`, so that it is not forgotten. */
  of(user: User, target: Target, inUse?: ViewHistory): ViewHistory {
    const selectors = ['labelSelector', 'fieldSelector'].map((key) => target.query.get(key) ?? '')
    const key = JSON.stringify([user, resourceNameOf(target), target.namespace, selectors])
    const history = this.histories.get(key) ?? inUse ?? new ViewHistory()
    history.usedMs = performance.now()
    if (inUse) inUse.usedMs = history.usedMs
    this.histories.delete(key)
    this.histories.set(key, history)
    if (this.histories.size > MAX_HISTORIES) this.histories.delete(this.histories.keys().next().value ?? '')
    if (history.usedMs > this.prunedMs + PRUNE_EVERY_MS) this.prune(history.usedMs)
    return history
  }

  private prune(nowMs: number): void {
    this.prunedMs = nowMs
    let entries = 0
    for (const [key, history] of [...this.histories].reverse()) {
      if (history.usedMs < nowMs - RETENTION_MS || entries > MAX_ENTRIES) this.histories.delete(key)
      else history.prune()
      entries += history.size
    }
  }
}
