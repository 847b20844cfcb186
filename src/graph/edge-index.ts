import { ResourceLists, SubjectLists } from './edge-lists.js'
import { type EdgeRecords, HASHED, KIND, NEXT_FROM, RESOURCE, SUBJECT, TRAITS } from './edge-records.js'
import { hashPair } from './hash.js'
import { HashIndex, NO_SLOT } from './hash-index.js'
import type { NameTable } from './intern-table.js'
import { type Edge, NONE, type ObjectHandle } from './reader.js'

/** A list this short is scanned. Most are, which spares them the memory and the cache miss of a hash. */
const MOST_SCANNED = 4

function hashKey(resource: ObjectHandle, kind: number, subject: ObjectHandle): number {
  return hashPair(hashPair(resource, kind), subject)
}

/**
 * The three ways to reach an edge: from its resource, from its subject, and by its whole key.
 * The versions of one relationship lie side by side in the resource's list, newest first, so they need no links.
 */
export class EdgeIndex {
  readonly from: ResourceLists
  readonly to: SubjectLists
  /** The newest version of each relationship in a list that is, or has been, long. */
  readonly byKey = new HashIndex()

  constructor(
    private readonly records: EdgeRecords,
    objects: NameTable,
  ) {
    this.from = new ResourceLists(records, objects)
    this.to = new SubjectLists(records)
  }

  newest(resource: ObjectHandle, kind: number, subject: ObjectHandle): Edge {
    const { words } = this.records
    let edge = this.from.first(resource, kind)
    if (words[edge + TRAITS] & HASHED) return this.probe(resource, kind, subject)
    while (edge !== NONE && words[edge + SUBJECT] !== subject) edge = words[edge + NEXT_FROM]
    return edge
  }

  older(edge: Edge): Edge {
    const { words } = this.records
    const next = words[edge + NEXT_FROM]
    return next !== NONE && words[next + SUBJECT] === words[edge + SUBJECT] ? next : NONE
  }

  /** Adds an edge as the newest version of its relationship. `replaced` is the newest so far, or NONE. */
  insert(edge: Edge, replaced: Edge): void {
    const { words } = this.records
    const head = this.from.first(words[edge + RESOURCE], words[edge + KIND])
    if (words[head + TRAITS] & HASHED || this.hashIfFull(head)) {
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
      const older = this.older(edge)
      if (older === NONE) this.byKey.removeAt(slot)
      else this.byKey.setAt(slot, older)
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

  /** Moves a scanned list into the hash if it has no room for another edge, and returns whether it did. */
  private hashIfFull(head: Edge): boolean {
    const { words } = this.records
    let length = 0
    for (let edge = head; edge !== NONE; edge = words[edge + NEXT_FROM]) length++
    if (length < MOST_SCANNED) return false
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
