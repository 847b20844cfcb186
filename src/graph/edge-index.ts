// The indexes over the edge records of the in-memory graph. They hold every version of each relationship;
// ResidentReader decides which one a view sees.

import { ResourceLists, SubjectLists } from './edge-lists.js'
import { type EdgeRecords, HASHED, KIND, NEXT_FROM, RESOURCE, SUBJECT, TRAITS } from './edge-records.js'
import { hashPair } from './hash.js'
import { HashIndex, NO_SLOT } from './hash-index.js'
import type { InternTable } from './intern-table.js'
import { type Edge, NONE, type ObjectHandle } from './reader.js'

/**
 * Lists up to this length are scanned and not hashed. Most lists are this short, which saves memory and cache misses.
 */
const MAX_LINEAR_SCAN = 4

function hashKey(resource: ObjectHandle, kind: number, subject: ObjectHandle): number {
  return hashPair(hashPair(resource, kind), subject)
}

/**
 * Finds edges in three ways: by resource, by subject, and by whole key.
 *
 * The versions of one relationship are always adjacent in the resource's list, newest first, so an edge needs no
 * separate pointer to its previous version.
 */
export class EdgeIndex {
  readonly from: ResourceLists
  readonly to: SubjectLists
  /**
   * Finds the newest version of a relationship in one probe. It covers only resource lists that are or have been long.
   */
  readonly byKey = new HashIndex()

  constructor(
    private readonly records: EdgeRecords,
    objects: InternTable,
  ) {
    this.from = new ResourceLists(records, objects)
    this.to = new SubjectLists(records)
  }

  newestVersion(resource: ObjectHandle, kind: number, subject: ObjectHandle): Edge {
    const { words } = this.records
    let edge = this.from.first(resource, kind)
    if (words[edge + TRAITS] & HASHED) return this.probe(resource, kind, subject)
    while (edge !== NONE && words[edge + SUBJECT] !== subject) edge = words[edge + NEXT_FROM]
    return edge
  }

  previousVersion(edge: Edge): Edge {
    const { words } = this.records
    const next = words[edge + NEXT_FROM]
    return next !== NONE && words[next + SUBJECT] === words[edge + SUBJECT] ? next : NONE
  }

  /** Adds an edge as the newest version of its relationship. `replaced` is the newest so far, or NONE. */
  insert(edge: Edge, replaced: Edge): void {
    const { words } = this.records
    const head = this.from.first(words[edge + RESOURCE], words[edge + KIND])
    if (words[head + TRAITS] & HASHED || this.hashIfTooLong(head)) {
      words[edge + TRAITS] |= HASHED
      const hash = this.hashOf(edge)
      if (replaced === NONE) this.byKey.add(hash, edge)
      else this.byKey.setAt(this.byKey.slotOf(hash, replaced), edge)
    }
    this.from.link(edge, replaced || head)
    this.to.link(edge, this.to.first(words[edge + SUBJECT], words[edge + KIND]))
  }

  remove(edge: Edge): void {
    const slot = this.records.words[edge + TRAITS] & HASHED ? this.byKey.slotOf(this.hashOf(edge), edge) : NO_SLOT
    if (slot !== NO_SLOT) {
      const previousVersion = this.previousVersion(edge)
      if (previousVersion === NONE) this.byKey.removeAt(slot)
      else this.byKey.setAt(slot, previousVersion)
    }
    this.from.unlink(edge)
    this.to.unlink(edge)
  }

  private probe(resource: ObjectHandle, kind: number, subject: ObjectHandle): Edge {
    const { byKey } = this
    const { words } = this.records
    for (let slot = byKey.first(hashKey(resource, kind, subject)); slot !== NO_SLOT; slot = byKey.next(slot)) {
      const edge = byKey.valueAt(slot)
      if (words[edge + RESOURCE] === resource && words[edge + SUBJECT] === subject && words[edge + KIND] === kind) {
        return edge
      }
    }
    return NONE
  }

  /** Adds a list's edges to `byKey` if one more edge would make it too long to scan. Returns whether it did. */
  private hashIfTooLong(head: Edge): boolean {
    const { words } = this.records
    let length = 0
    for (let edge = head; edge !== NONE; edge = words[edge + NEXT_FROM]) length++
    if (length < MAX_LINEAR_SCAN) return false
    for (let edge = head, newer = NONE; edge !== NONE; newer = edge, edge = words[edge + NEXT_FROM]) {
      words[edge + TRAITS] |= HASHED
      if (words[edge + SUBJECT] !== words[newer + SUBJECT]) this.byKey.add(this.hashOf(edge), edge)
    }
    return true
  }

  private hashOf(edge: Edge): number {
    const { words } = this.records
    return hashKey(words[edge + RESOURCE], words[edge + KIND], words[edge + SUBJECT])
  }
}
