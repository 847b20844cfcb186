// The SQLite implementation of `Store`, which serves both the default file datastore and the `memory` one. `open.ts`
// explains why its commits are durable, and `file-lock.ts` why it can assume that it is the only writer.

import { Mutex } from '../../model/concurrency/mutex.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { Revision, RevisionId } from '../../model/revision.js'
import { mergeLog } from '../sql/change-log.js'
import {
  type Commit,
  type LoggedChange,
  type RelationshipPages,
  revisionCollectedError,
  revisionLostError,
  type Store,
  type Transaction,
} from '../store.js'
import { createLogSource } from './change-log.js'
import { type Connection, queryJson, queryValue, type Statement } from './connection.js'
import { historySweeps, MAX_SWEEP_ROWS, relationshipSweeps, selectOldestNeeded } from './garbage-collection.js'
import { type DatastoreRow, readDatastoreRow } from './migrations.js'
import { readAll, readEach, readInOrder, readSchema } from './reads.js'
import { SqliteTransaction } from './transaction.js'

/** The extra operations of a store that is in a file, and not in memory. */
export interface StoreFile {
  openConnection(): Connection
  unlock(): void
}

/**
 * A store on one SQLite connection that no other engine shares. A mutex runs transactions and the steps of garbage
 * collection one at a time.
 *
 * Snapshot reads do not take the mutex, so they can run between the statements of an open transaction, on the same
 * connection. That is safe because they ask for committed revisions, and the transaction's changes are visible only at
 * later ones.
 */
export class SqliteStore implements Store {
  readonly id: string
  /**
   * Undefined after a failed commit, until the next transaction reads the head and so learns whether it took effect.
   */
  private cachedHead: RevisionId | undefined
  /** The head before the last commit. It spares a query when the engine reads that commit back from the log. */
  private previousHead: RevisionId | undefined
  private oldest: Revision
  private readonly writeMutex = new Mutex()
  /** A second connection, which readers use while a transaction has dropped the indexes. It sees the last commit. */
  private readConnection: Connection | undefined
  /** What snapshot reads use: `readConnection` while there is one, and otherwise the main connection. */
  private readonly reader: Connection = {
    run: (batch) => (this.readConnection ?? this.connection).run(batch),
    close: async () => {},
  }

  constructor(
    private readonly connection: Connection,
    { id, head, oldest }: DatastoreRow,
    private readonly file?: StoreFile,
  ) {
    this.id = id
    this.cachedHead = head
    this.oldest = oldest
  }

  async head(): Promise<RevisionId> {
    return this.cachedHead ?? this.transact(async ({ head }) => head)
  }

  async readMarks(through: RevisionId, count: number): Promise<number[]> {
    await this.requireInHistory(through)
    const sql = `SELECT json_group_array(mark) FROM
      (SELECT mark FROM clove_revisions WHERE revision > ? AND revision <= ? ORDER BY revision)`
    const parameters = [Math.max(through.revision - count, this.oldest - 1), through.revision]
    return (await queryJson<number[]>(this.reader, { sql, parameters })) ?? []
  }

  async findCommit(revision: Revision): Promise<Commit | undefined> {
    if (revision < this.oldest || revision > (await this.head()).revision) return undefined
    const sql = `SELECT json_object('revision', revision, 'mark', mark, 'committedAtMs', committed_at_ms)
      FROM clove_revisions WHERE revision = ?`
    return queryJson<Commit>(this.reader, { sql, parameters: [revision] })
  }

  async schemaAt(at: RevisionId): Promise<string> {
    await this.requireInHistory(at)
    const text = await readSchema(this.reader, at.revision)
    this.requireNotCollected(at.revision)
    return text
  }

  findCounter(name: string): Promise<Filter | undefined> {
    const sql = 'SELECT filter_json FROM clove_counters WHERE name = ?'
    return this.writeMutex.runExclusive(() => queryJson<Filter>(this.connection, { sql, parameters: [name] }))
  }

  read(filter: Filter, at: RevisionId, after?: RelationshipKey): RelationshipPages {
    return this.guardPages(at, readInOrder(this.reader, filter, at.revision, after))
  }

  async readEach(filters: readonly Filter[], at: RevisionId, limit: number): Promise<Relationship[][]> {
    await this.requireInHistory(at)
    const lists = await readEach(this.reader, filters, at.revision, limit)
    this.requireNotCollected(at.revision)
    return lists
  }

  readAll(at: RevisionId): RelationshipPages {
    return this.guardPages(at, readAll(this.reader, at.revision))
  }

  async *readLog(after: RevisionId, through: RevisionId): AsyncIterable<LoggedChange> {
    await this.requireInHistory(after)
    await this.requireInHistory(through)
    const source = createLogSource(this.reader, after.revision, through.revision)
    for await (const change of mergeLog(source, after.revision, through.revision)) {
      this.requireNotCollected(change.revision - 1)
      yield change
    }
  }

  transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.writeMutex.runExclusive(async () => {
      let isCommitting = false
      const openReadConnection = (): void => {
        this.readConnection = this.file?.openConnection()
      }
      try {
        const { head, schemaMark } = await readDatastoreRow(this.connection, { sql: 'BEGIN IMMEDIATE' })
        this.cachedHead = head
        const transaction = new SqliteTransaction(this.connection, head, schemaMark, this.file && openReadConnection)
        const result = await work(transaction)
        isCommitting = true
        this.cachedHead = await transaction.commit()
        this.previousHead = head
        return result
      } catch (error) {
        if (isCommitting) this.cachedHead = undefined
        // Ignore a failure here, which happens when SQLite has already rolled back.
        await queryValue(this.connection, { sql: 'ROLLBACK' }).catch(() => {})
        throw error
      } finally {
        const { readConnection } = this
        this.readConnection = undefined
        await readConnection?.close()
      }
    })
  }

  async collectGarbage(beforeMs: number, keepFrom: Revision, signal?: AbortSignal): Promise<number> {
    await this.writeMutex.runExclusive(async () => {
      const oldest = Math.min(keepFrom, Number(await queryValue(this.connection, selectOldestNeeded(beforeMs))))
      if (oldest <= this.oldest) return
      await queryValue(this.connection, { sql: 'UPDATE clove_datastore SET oldest_revision = ?', parameters: [oldest] })
      this.oldest = oldest
    })
    let freed = 0
    for (const sweep of relationshipSweeps(this.oldest, beforeMs)) freed += await this.sweepUntilDone(sweep, signal)
    for (const sweep of historySweeps(this.oldest)) await this.sweepUntilDone(sweep, signal)
    return freed
  }

  close(): Promise<void> {
    return this.writeMutex.runExclusive(async () => {
      // Move everything from the write-ahead log into the main file. If this fails, the next start recovers the log
      // instead.
      await queryValue(this.connection, { sql: 'PRAGMA wal_checkpoint(TRUNCATE)' }).catch(() => {})
      await this.connection.close()
      this.file?.unlock()
    })
  }

  private async sweepUntilDone(sweep: Statement, signal?: AbortSignal): Promise<number> {
    const statements = [sweep, { sql: `PRAGMA incremental_vacuum(${MAX_SWEEP_ROWS})` }]
    let total = 0
    for (let swept = MAX_SWEEP_ROWS; swept === MAX_SWEEP_ROWS && !signal?.aborted; total += swept) {
      swept = Number((await this.writeMutex.runExclusive(() => this.connection.run({ statements })))[0])
    }
    return total
  }

  private async requireInHistory({ revision, mark }: RevisionId): Promise<void> {
    this.requireNotCollected(revision)
    const cached = [this.cachedHead, this.previousHead].find((revisionId) => revisionId?.revision === revision)
    if ((cached ?? (await this.findCommit(revision)))?.mark === mark) return
    this.requireNotCollected(revision)
    throw revisionLostError(revision)
  }

  private requireNotCollected(revision: Revision): void {
    if (revision < this.oldest) throw revisionCollectedError(revision)
  }

  /**
   * Keeps the invariant of `SnapshotReader` for a read of many pages, by testing the revision after reading each.
   * Garbage collection advances `oldest` before it deletes any row, so a page that passes the test is complete.
   */
  private async *guardPages(at: RevisionId, pages: RelationshipPages): RelationshipPages {
    const { revision } = at
    await this.requireInHistory(at)
    for await (const page of pages) {
      this.requireNotCollected(revision)
      yield page
    }
    this.requireNotCollected(revision)
  }
}
