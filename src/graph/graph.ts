// The in-memory graph of resident mode: every relationship, as an edge from its resource to its subject. This file
// changes the graph, and resident-reader.ts reads it.

import type { Coroutine } from '../model/concurrency/coroutine.js'
import { assert } from '../model/errors.js'
import { instantToMs } from '../model/instant.js'
import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Revision } from '../model/revision.js'
import { CaveatTable } from './caveat-table.js'
import { EdgeIndex } from './edge-index.js'
import {
  CREATED,
  DELETED,
  EdgeRecords,
  EXPIRES,
  FLAG_BITS,
  KIND,
  NOT_DELETED,
  RECORD_WORDS,
  RESOURCE,
  SUBJECT,
  TRAITS,
} from './edge-records.js'
import { IntList } from './int-list.js'
import { InternTable, recordWords } from './intern-table.js'
import { type Edge, NONE } from './reader.js'
import type { SymbolTable } from './symbol-table.js'

const REBASE_AFTER_REVISIONS = 2 ** 30

/**
 * Holds all relationships with their recent history (multi-version concurrency control).
 *
 * Each edge records the revisions that created and deleted it. A view at revision R sees an edge if CREATED <= R <
 * DELETED and it has not expired. So a change is invisible to readers of earlier revisions, and needs no lock.
 *
 * A delete only sets DELETED. Seconds later, src/engine/garbage-collector.ts has `reclaimDeleted` free the edge, and a
 * later `add` reuses its record. The arrays never shrink.
 *
 * Changes must be applied in revision order. Applying the same revision's changes twice is harmless.
 */
export class Graph {
  readonly objects = new InternTable()
  readonly caveats = new CaveatTable()
  readonly records = new EdgeRecords()
  readonly index = new EdgeIndex(this.records, this.objects)
  /** Deleted edges, in the order of their deletion. */
  private readonly deleted = new IntList()
  private expiringCount = 0

  constructor(
    readonly symbols: SymbolTable,
    firstRevision: Revision,
  ) {
    this.records.baseRevision = firstRevision
  }

  /**
   * Returns a coroutine that grows the tables to fit these relationships, or undefined if they already fit. `add` would
   * grow them too, but would block the event loop while it copies. While the coroutine is paused, the graph may be read
   * but must not be changed.
   */
  reserveFor(added: readonly Relationship[]): Coroutine<void> | undefined {
    const { objects, records, index } = this
    const count = added.length
    const nameWords = added.reduce(
      (sum, { resourceId, subjectId }) => sum + recordWords(resourceId.length) + recordWords(subjectId.length),
      0,
    )
    const needs = [
      [records, count],
      [objects, nameWords],
      [objects.index, 2 * count],
      [index.byKey, 2 * count],
      [index.to.heads, count],
    ] as const
    if (needs.every(([table, amount]) => table.hasCapacityFor(amount))) return undefined
    return (function* () {
      for (const [table, amount] of needs) yield* table.reserve(amount)
    })()
  }

  /** Adds a relationship, and marks any earlier one with the same key as deleted. */
  add(relationship: Relationship, revision: Revision): void {
    const { records, index } = this
    const { caveat, expiresAt } = relationship
    const kind = this.symbols.kindOf(relationship)
    const resource = this.objects.retain(kind.resourceTypeId, relationship.resourceId)
    const subject = this.objects.retain(kind.subjectTypeId, relationship.subjectId)
    const caveatHandle = caveat ? this.caveats.retain(caveat) : NONE
    const replaced = index.newestVersion(resource, kind.id, subject)
    this.markDeleted(replaced, revision)

    const edge = records.allocate()
    if (expiresAt) {
      records.setExpiry(edge, instantToMs(expiresAt))
      this.expiringCount++
    }
    const { words } = records
    words[edge + RESOURCE] = resource
    words[edge + SUBJECT] = subject
    words[edge + KIND] = kind.id
    words[edge + CREATED] = this.relativeRevision(revision)
    words[edge + DELETED] = NOT_DELETED
    words[edge + TRAITS] = (caveatHandle << FLAG_BITS) | (expiresAt ? EXPIRES : 0)
    index.insert(edge, replaced)
  }

  delete(key: RelationshipKey, revision: Revision): void {
    const kind = this.symbols.kindOf(key)
    const resource = this.objects.find(kind.resourceTypeId, key.resourceId)
    const subject = this.objects.find(kind.subjectTypeId, key.subjectId)
    this.markDeleted(this.index.newestVersion(resource, kind.id, subject), revision)
  }

  /** Frees the edges that no view at `oldest` or later can see. Only one reclaim may run at a time. */
  *reclaimDeleted(oldest: Revision): Coroutine<void> {
    const { deleted, records } = this
    let count = 0
    try {
      while (count < deleted.length && records.words[deleted.at(count) + DELETED] <= oldest - records.baseRevision) {
        this.reclaim(deleted.at(count++))
        if (count % 64 === 0) yield
      }
    } finally {
      if (count > 0) deleted.dropFirst(count)
    }
    if (oldest - records.baseRevision > REBASE_AFTER_REVISIONS) records.rebase(oldest)
  }

  /**
   * Frees the edges that have expired for every reader. `earliestClockMs` returns the oldest clock reading that a
   * reader uses. It is called again after each pause, because a new reader may have started.
   */
  *reclaimExpired(earliestClockMs: () => number): Coroutine<void> {
    const { records } = this
    let oldestMs = earliestClockMs()
    for (let edge = RECORD_WORDS; edge < records.end && this.expiringCount > 0; edge += RECORD_WORDS) {
      const candidate = records.words[edge + TRAITS] & EXPIRES && records.words[edge + DELETED] === NOT_DELETED
      if (candidate && records.expiryOf(edge) <= oldestMs) this.reclaim(edge)
      if (edge % (1024 * RECORD_WORDS) !== 0) continue
      yield
      oldestMs = earliestClockMs()
    }
  }

  private relativeRevision(revision: Revision): number {
    const relative = revision - this.records.baseRevision
    assert(relative >= 0 && relative < NOT_DELETED, 'revisions stay within reach of the base')
    return relative
  }

  private markDeleted(edge: Edge, revision: Revision): void {
    const { words } = this.records
    if (edge === NONE || words[edge + DELETED] !== NOT_DELETED) return
    words[edge + DELETED] = this.relativeRevision(revision)
    this.deleted.push(edge)
  }

  private reclaim(edge: Edge): void {
    const { words } = this.records
    this.index.remove(edge)
    this.objects.release(words[edge + RESOURCE])
    this.objects.release(words[edge + SUBJECT])
    if (words[edge + TRAITS] >>> FLAG_BITS !== NONE) this.caveats.release(words[edge + TRAITS] >>> FLAG_BITS)
    if (words[edge + TRAITS] & EXPIRES) this.expiringCount--
    this.records.free(edge)
  }
}
