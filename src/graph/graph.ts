import { assert } from '../model/errors.js'
import { instantToMs } from '../model/instant.js'
import type { Relationship, RelationshipKey } from '../model/relationship.js'
import type { Revision } from '../model/revision.js'
import type { Work } from '../model/concurrency/coroutine.js'
import { CaveatTable } from './caveat-table.js'
import { EdgeIndex } from './edge-index.js'
import {
  ALIVE,
  CREATED,
  DELETED,
  EdgeRecords,
  EXPIRES,
  FLAG_BITS,
  KIND,
  RECORD_WORDS,
  RESOURCE,
  SUBJECT,
  TRAITS,
} from './edge-records.js'
import { IntList } from './int-list.js'
import { NameTable, recordWords } from './intern-table.js'
import { type Edge, NONE } from './reader.js'
import type { Vocabulary } from './symbol-table.js'

const REBASE_AFTER_REVISIONS = 2 ** 30

/**
 * Relationships with their recent history, in typed arrays. Changes must come in the order of their revisions,
 * and each is invisible to readers of earlier ones. Applying a revision's changes again does no harm.
 */
export class Graph {
  readonly objects = new NameTable()
  readonly caveats = new CaveatTable()
  readonly records = new EdgeRecords()
  readonly index = new EdgeIndex(this.records, this.objects)
  /** Deleted edges, in the order of their deletion. */
  private readonly deleted = new IntList()
  private expiringCount = 0

  constructor(
    readonly vocabulary: Vocabulary,
    firstRevision: Revision,
  ) {
    this.records.baseRevision = firstRevision
  }

  /**
   * The work of enlarging tables ahead of some additions, or undefined if there is none. A table would also grow when
   * it is full, but without a pause. The graph may be read meanwhile, and must not be changed.
   */
  growthFor(added: readonly Relationship[]): Work<void> | undefined {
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
    if (needs.every(([table, amount]) => table.hasRoomFor(amount))) return undefined
    return (function* () {
      for (const [table, amount] of needs) yield* table.makeRoomFor(amount)
    })()
  }

  /** Adds a relationship, in place of any that has the same key. */
  add(relationship: Relationship, revision: Revision): void {
    const { records, index } = this
    const { caveat, expiresAt } = relationship
    const kind = this.vocabulary.kindOf(relationship)
    const resource = this.objects.retain(kind.resourceTypeId, relationship.resourceId)
    const subject = this.objects.retain(kind.subjectTypeId, relationship.subjectId)
    const caveatHandle = caveat ? this.caveats.retain(caveat) : NONE
    const replaced = index.newest(resource, kind.id, subject)
    this.end(replaced, revision)

    const edge = records.allocate()
    if (expiresAt) {
      records.setExpiry(edge, instantToMs(expiresAt))
      this.expiringCount++
    }
    const { words } = records
    words[edge + RESOURCE] = resource
    words[edge + SUBJECT] = subject
    words[edge + KIND] = kind.id
    words[edge + CREATED] = this.stampOf(revision)
    words[edge + DELETED] = ALIVE
    words[edge + TRAITS] = (caveatHandle << FLAG_BITS) | (expiresAt ? EXPIRES : 0)
    index.insert(edge, replaced)
  }

  delete(key: RelationshipKey, revision: Revision): void {
    const kind = this.vocabulary.kindOf(key)
    const resource = this.objects.find(kind.resourceTypeId, key.resourceId)
    const subject = this.objects.find(kind.subjectTypeId, key.subjectId)
    this.end(this.index.newest(resource, kind.id, subject), revision)
  }

  /** Frees what no reader at `oldest` or later can see. Run one reclaiming at a time. */
  *reclaimDeleted(oldest: Revision): Work<void> {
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

  /** Frees the edges that have expired for every reader. Readers come and go, so it asks again after each pause. */
  *reclaimExpired(earliestClockMs: () => number): Work<void> {
    const { records } = this
    let oldestMs = earliestClockMs()
    for (let edge = RECORD_WORDS; edge < records.end && this.expiringCount > 0; edge += RECORD_WORDS) {
      const candidate = records.words[edge + TRAITS] & EXPIRES && records.words[edge + DELETED] === ALIVE
      if (candidate && records.expiryOf(edge) <= oldestMs) this.reclaim(edge)
      if (edge % (1024 * RECORD_WORDS) !== 0) continue
      yield
      oldestMs = earliestClockMs()
    }
  }

  private stampOf(revision: Revision): number {
    const stamp = revision - this.records.baseRevision
    assert(stamp >= 0 && stamp < ALIVE, 'revisions stay within reach of the base')
    return stamp
  }

  private end(edge: Edge, revision: Revision): void {
    const { words } = this.records
    if (edge === NONE || words[edge + DELETED] !== ALIVE) return
    words[edge + DELETED] = this.stampOf(revision)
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
