// The cache of paged mode, where a node has a memory budget and does not load the whole graph. It is shared by all
// requests, which read it through a PagedReader.

import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Revision } from '../model/revision.js'
import type { CachedList } from './cached-list.js'
import { hashText } from './hash.js'
import type { EdgeKind, SymbolTable } from './symbol-table.js'

const CHANGE_SLOTS = 2 ** 16
/** Half of the number of entries that a `Map` can hold. */
const MAX_LISTS = 8_000_000

/**
 * The cache key of a resource's list (no `subjectId`), of a subject's list (no `resourceId`), or of a lookup of a
 * single relationship (both).
 */
export function listKey(kind: EdgeKind, resourceId: string | undefined, subjectId: string | undefined): string {
  return `${kind.id} ${resourceId ?? ''} ${subjectId ?? ''}`
}

/**
 * Keeps recently read adjacency lists within a budget of bytes, and evicts by the CLOCK (second chance) algorithm.
 *
 * A cached list is never stale, because of three rules:
 *
 * 1. The cache is given every change of the log in order, exactly as a Graph is, and updates its lists in place.
 *    Applying the same revision's changes twice is harmless.
 * 2. A list that was fetched from the store is admitted only if no change to it was applied after the revision of the
 *    fetch (see `addIfCurrent`).
 * 3. The cache is used only for views whose revision has already been applied to it. QueryRunner ensures that.
 */
export class ListCache {
  bytes = 0
  /** The number of relationship versions held. One that is in two lists counts twice. */
  entryCount = 0
  /** In insertion order, which is the order in which the clock hand visits them. */
  private readonly lists = new Map<string, CachedList>()
  /** Kept between evictions, because a new iterator would have to skip every deleted key again. */
  private clockHand: Iterator<[string, CachedList], undefined> | undefined
  /**
   * By hash of the key, the last revision that changed a list, whether or not that list was cached. A hash collision
   * can only keep a list out of the cache.
   */
  private readonly lastChangedAt: Float64Array

  constructor(
    private readonly symbols: SymbolTable,
    firstRevision: Revision,
    private readonly budgetBytes: number,
  ) {
    this.lastChangedAt = new Float64Array(CHANGE_SLOTS).fill(firstRevision)
  }

  get(key: string, at: Revision): CachedList | undefined {
    const list = this.lists.get(key)
    if (!list || list.validFrom > at) return undefined
    list.referenced = true
    return list
  }

  /**
   * Caches a list that was fetched at its `validFrom`, unless the log may have changed it since, or it is too large.
   */
  addIfCurrent(key: string, list: CachedList): void {
    const lastChanged = this.lastChangedAt[slotOf(key)]
    if (lastChanged > list.validFrom || list.bytes > this.budgetBytes / 2) return
    list.validFrom = lastChanged
    this.put(key, list)
  }

  add(relationship: Relationship, revision: Revision): void {
    this.applyChange(relationship, revision, (list, id) => list.add(id, relationship, revision))
  }

  delete(key: RelationshipKey, revision: Revision): void {
    this.applyChange(key, revision, (list, id) => list.markDeleted(id, revision))
  }

  private applyChange(
    changed: RelationshipKey,
    revision: Revision,
    apply: (list: CachedList, id: string) => void,
  ): void {
    const { resourceId, subjectId } = changed
    const kind = this.symbols.kindOf(changed)
    for (const [key, id] of [
      [listKey(kind, resourceId, undefined), subjectId],
      [listKey(kind, undefined, subjectId), resourceId],
      [listKey(kind, resourceId, subjectId), subjectId],
    ]) {
      this.lastChangedAt[slotOf(key)] = revision
      const list = this.lists.get(key)
      if (!list) continue
      this.adjustTotals(key, list, -1)
      apply(list, id)
      this.adjustTotals(key, list, 1)
      this.put(key, list.isMostlyHistory ? list.withoutHistory(revision) : list)
    }
  }

  private put(key: string, list: CachedList): void {
    const replaced = this.lists.get(key)
    if (replaced) this.adjustTotals(key, replaced, -1)
    this.lists.set(key, list)
    this.adjustTotals(key, list, 1)
    while (this.bytes > this.budgetBytes || this.lists.size > MAX_LISTS) this.advanceClockHand()
  }

  private adjustTotals(key: string, list: CachedList, sign: 1 | -1): void {
    this.bytes += sign * (list.bytes + key.length)
    this.entryCount += sign * list.entries.length
  }

  /** Evicts the next list, unless it has been read since the hand last passed it. */
  private advanceClockHand(): void {
    this.clockHand ??= this.lists.entries()
    const [key, list] = this.clockHand.next().value ?? []
    if (key === undefined || !list) this.clockHand = undefined
    else if (list.referenced) list.referenced = false
    else {
      this.lists.delete(key)
      this.adjustTotals(key, list, -1)
    }
  }
}

function slotOf(key: string): number {
  return hashText(0, key) & (CHANGE_SLOTS - 1)
}
