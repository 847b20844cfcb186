// One adjacency list as paged mode holds it: ordinary objects, fetched from the store and then updated from the change
// log.

import { instantToMs } from '../model/instant.js'
import type { CaveatRef, Relationship } from '../model/relationship.js'
import type { Revision, View } from '../model/revision.js'

/** One version of one relationship in a list. */
export interface EdgeVersion {
  /** The id of the object at the far end: the subject in a resource's list, and the resource in a subject's list. */
  readonly id: string
  readonly created: Revision
  deleted: Revision | undefined
  readonly expiresAtMs: number | undefined
  readonly caveat: CaveatRef | undefined
  readonly older: EdgeVersion | undefined
}

const MAX_LINEAR_SCAN = 8
// Estimates of heap use in V8, including the list's key and its entry in the cache.
const LIST_BYTES = 400
const ENTRY_BYTES = 150
const CAVEAT_BYTES = 200

export function isVisible({ created, deleted, expiresAtMs }: EdgeVersion, { revision, nowMs }: View): boolean {
  if (created > revision || (deleted !== undefined && deleted <= revision)) return false
  return expiresAtMs === undefined || expiresAtMs > nowMs
}

/**
 * The relationships of one edge kind that share a resource or a subject, with their history. A change adds a version or
 * marks one as deleted, so it never alters what an earlier view sees.
 */
export class CachedList {
  readonly entries: EdgeVersion[] = []
  bytes = LIST_BYTES
  /** Whether the list has been read since ListCache last considered it for eviction. */
  referenced = false
  private newestById: Map<string, EdgeVersion> | undefined
  private deletedCount = 0

  /**
   * `truncatedAt` is set if the fetch stopped at that limit, so that the list is incomplete. The list is correct for
   * views at `validFrom` and later.
   */
  constructor(
    readonly truncatedAt: number | undefined,
    public validFrom: Revision,
  ) {}

  get isMostlyHistory(): boolean {
    return this.deletedCount > MAX_LINEAR_SCAN + this.entries.length / 2
  }

  find(id: string, view: View): EdgeVersion | undefined {
    let entry = this.newestOf(id)
    while (entry && entry.created > view.revision) entry = entry.older
    return entry && isVisible(entry, view) ? entry : undefined
  }

  /** Adds a version, and marks any earlier one with the same id as deleted. */
  add(id: string, { caveat, expiresAt }: Relationship, created: Revision): void {
    const older = this.markDeleted(id, created)
    this.push({ id, created, deleted: undefined, expiresAtMs: expiresAt && instantToMs(expiresAt), caveat, older })
  }

  /** Returns the newest version with this id, whether or not it was already deleted. */
  markDeleted(id: string, revision: Revision): EdgeVersion | undefined {
    const entry = this.newestOf(id)
    if (!entry || entry.deleted !== undefined) return entry
    entry.deleted = revision
    this.deletedCount++
    return entry
  }

  withoutHistory(validFrom: Revision): CachedList {
    const list = new CachedList(this.truncatedAt, validFrom)
    for (const entry of this.entries) if (entry.deleted === undefined) list.push({ ...entry, older: undefined })
    return list
  }

  private newestOf(id: string): EdgeVersion | undefined {
    return this.newestById ? this.newestById.get(id) : this.entries.findLast((entry) => entry.id === id)
  }

  private push(entry: EdgeVersion): void {
    const { entries } = this
    entries.push(entry)
    this.bytes +=
      ENTRY_BYTES + entry.id.length + (entry.caveat ? CAVEAT_BYTES + 4 * JSON.stringify(entry.caveat).length : 0)
    if (this.newestById) this.newestById.set(entry.id, entry)
    else if (entries.length > MAX_LINEAR_SCAN) this.newestById = new Map(entries.map((each) => [each.id, each]))
  }
}
