import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Revision } from '../model/revision.js'
import type { CachedList } from './cached-list.js'
import { hashText } from './hash.js'
import type { EdgeKind, Vocabulary } from './symbol-table.js'

const TOUCH_SLOTS = 2 ** 16
/** Half of what a `Map` can hold. */
const MOST_LISTS = 8_000_000

/** Names the list from a resource, the list to a subject, or with both ends a list of one relationship at most. */
export function listKey(kind: EdgeKind, resourceId: string | undefined, subjectId: string | undefined): string {
  return `${kind.id} ${resourceId ?? ''} ${subjectId ?? ''}`
}

/**
 * The lists that requests have read lately, within a budget of bytes. It is told of every change in order, as a graph
 * is, so what it holds is never stale. Applying a revision's changes again does no harm.
 */
export class ListCache {
  bytes = 0
  /** Versions of relationships. One that is in two lists counts twice. */
  entryCount = 0
  /** In the order in which they will be looked at for eviction. */
  private readonly lists = new Map<string, CachedList>()
  /** Kept from one eviction to the next, as a new iterator would pass over every deleted key again. */
  private hand: Iterator<[string, CachedList], undefined> | undefined
  /** For each hash of a key, the last revision that changed a list with that hash, cached or not. */
  private readonly touched: Float64Array

  constructor(
    private readonly vocabulary: Vocabulary,
    firstRevision: Revision,
    private readonly budgetBytes: number,
  ) {
    this.touched = new Float64Array(TOUCH_SLOTS).fill(firstRevision)
  }

  get(key: string, at: Revision): CachedList | undefined {
    const list = this.lists.get(key)
    if (!list || list.since > at) return undefined
    list.used = true
    return list
  }

  /** Takes a list that was fetched at its `since`, unless a change to it may have gone by in the meantime. */
  offer(key: string, list: CachedList): void {
    const lastChanged = this.touched[slotOf(key)]
    if (lastChanged > list.since || list.bytes > this.budgetBytes / 2) return
    list.since = lastChanged
    this.put(key, list)
  }

  add(relationship: Relationship, revision: Revision): void {
    this.change(relationship, revision, (list, id) => list.add(id, relationship, revision))
  }

  delete(key: RelationshipKey, revision: Revision): void {
    this.change(key, revision, (list, id) => list.end(id, revision))
  }

  private change(changed: RelationshipKey, revision: Revision, apply: (list: CachedList, id: string) => void): void {
    const { resourceId, subjectId } = changed
    const kind = this.vocabulary.kindOf(changed)
    for (const [key, id] of [
      [listKey(kind, resourceId, undefined), subjectId],
      [listKey(kind, undefined, subjectId), resourceId],
      [listKey(kind, resourceId, subjectId), subjectId],
    ]) {
      this.touched[slotOf(key)] = revision
      const list = this.lists.get(key)
      if (!list) continue
      this.count(key, list, -1)
      apply(list, id)
      this.count(key, list, 1)
      this.put(key, list.isMostlyHistory ? list.withoutHistory(revision) : list)
    }
  }

  private put(key: string, list: CachedList): void {
    const replaced = this.lists.get(key)
    if (replaced) this.count(key, replaced, -1)
    this.lists.set(key, list)
    this.count(key, list, 1)
    while (this.bytes > this.budgetBytes || this.lists.size > MOST_LISTS) this.evictOrSpare()
  }

  private count(key: string, list: CachedList, sign: 1 | -1): void {
    this.bytes += sign * (list.bytes + key.length)
    this.entryCount += sign * list.entries.length
  }

  /** A list that has been read since the hand last passed gets another round. */
  private evictOrSpare(): void {
    this.hand ??= this.lists.entries()
    const [key, list] = this.hand.next().value ?? []
    if (key === undefined || !list) this.hand = undefined
    else if (list.used) list.used = false
    else {
      this.lists.delete(key)
      this.count(key, list, -1)
    }
  }
}

function slotOf(key: string): number {
  return hashText(0, key) & (TOUCH_SLOTS - 1)
}
