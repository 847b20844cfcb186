import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { Point, Revision } from '../../model/revision.js'
import { Turns } from '../../model/concurrency/mutex.js'
import { readLog } from '../sql/change-log.js'
import {
  type Commit,
  type LoggedChange,
  type Pages,
  revisionCollected,
  revisionLost,
  type Store,
  type Transaction,
} from '../store.js'
import { historySweeps, relationshipSweeps, SWEEP_ROWS, selectOldestNeeded } from './garbage-collection.js'
import { type Connection, queryJson, queryValue, type Statement } from './connection.js'
import { logSource } from './change-log.js'
import { readAll, readEach, readInOrder, readSchema } from './reads.js'
import { type DatastoreRow, readDatastoreRow } from './migrations.js'
import { SqliteTransaction } from './transaction.js'

export interface StoreFile {
  connectAgain(): Connection
  unlock(): void
}

/**
 * A store on one SQLite connection that no other engine shares. Reads run between the statements of an open
 * transaction, which is safe because they ask for committed revisions, and its rows belong to later ones.
 */
export class SqliteStore implements Store {
  readonly id: string
  /** Undefined after a failed commit, until the database has said whether it took effect. */
  private knownHead: Point | undefined
  private previousHead: Point | undefined
  private oldest: Revision
  private readonly turns = new Turns()
  /** Open while a transaction has dropped indexes. It sees the file as of the last commit. */
  private aside: Connection | undefined
  private readonly reader: Connection = {
    run: (batch) => (this.aside ?? this.connection).run(batch),
    close: async () => {},
  }

  constructor(
    private readonly connection: Connection,
    { id, head, oldest }: DatastoreRow,
    private readonly file?: StoreFile,
  ) {
    this.id = id
    this.knownHead = head
    this.oldest = oldest
  }

  async head(): Promise<Point> {
    return this.knownHead ?? this.transact(async ({ head }) => head)
  }

  async marks(through: Point, count: number): Promise<number[]> {
    await this.requireHeld(through)
    const sql = `SELECT json_group_array(mark) FROM
      (SELECT mark FROM clove_revisions WHERE revision > ? AND revision <= ? ORDER BY revision)`
    const parameters = [Math.max(through.revision - count, this.oldest - 1), through.revision]
    return (await queryJson<number[]>(this.reader, { sql, parameters })) ?? []
  }

  async commit(revision: Revision): Promise<Commit | undefined> {
    if (revision < this.oldest || revision > (await this.head()).revision) return undefined
    const sql = `SELECT json_object('revision', revision, 'mark', mark, 'committedAtMs', committed_at_ms)
      FROM clove_revisions WHERE revision = ?`
    return queryJson<Commit>(this.reader, { sql, parameters: [revision] })
  }

  async schemaAt(at: Point): Promise<string> {
    await this.requireHeld(at)
    const text = await readSchema(this.reader, at.revision)
    this.requireKept(at.revision)
    return text
  }

  counter(name: string): Promise<Filter | undefined> {
    const sql = 'SELECT filter_json FROM clove_counters WHERE name = ?'
    return this.turns.take(() => queryJson<Filter>(this.connection, { sql, parameters: [name] }))
  }

  read(filter: Filter, at: Point, after?: RelationshipKey): Pages {
    return this.whileKept(at, readInOrder(this.reader, filter, at.revision, after))
  }

  async readEach(filters: readonly Filter[], at: Point, limit: number): Promise<Relationship[][]> {
    await this.requireHeld(at)
    const lists = await readEach(this.reader, filters, at.revision, limit)
    this.requireKept(at.revision)
    return lists
  }

  load(at: Point): Pages {
    return this.whileKept(at, readAll(this.reader, at.revision))
  }

  async *log(after: Point, through: Point): AsyncIterable<LoggedChange> {
    await this.requireHeld(after)
    await this.requireHeld(through)
    const source = logSource(this.reader, after.revision, through.revision)
    for await (const change of readLog(source, after.revision, through.revision)) {
      this.requireKept(change.revision - 1)
      yield change
    }
  }

  transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.turns.take(async () => {
      let committing = false
      const moveReaders = (): void => {
        this.aside = this.file?.connectAgain()
      }
      try {
        const { head, schemaMark } = await readDatastoreRow(this.connection, { sql: 'BEGIN IMMEDIATE' })
        this.knownHead = head
        const transaction = new SqliteTransaction(this.connection, head, schemaMark, this.file && moveReaders)
        const result = await work(transaction)
        committing = true
        this.knownHead = await transaction.commit()
        this.previousHead = head
        return result
      } catch (error) {
        if (committing) this.knownHead = undefined
        // This fails when SQLite has already rolled back.
        await queryValue(this.connection, { sql: 'ROLLBACK' }).catch(() => {})
        throw error
      } finally {
        const { aside } = this
        this.aside = undefined
        await aside?.close()
      }
    })
  }

  async collect(beforeMs: number, keepFrom: Revision, signal?: AbortSignal): Promise<number> {
    await this.turns.take(async () => {
      const oldest = Math.min(keepFrom, Number(await queryValue(this.connection, selectOldestNeeded(beforeMs))))
      if (oldest <= this.oldest) return
      await queryValue(this.connection, { sql: 'UPDATE clove_datastore SET oldest_revision = ?', parameters: [oldest] })
      this.oldest = oldest
    })
    let freed = 0
    for (const sweep of relationshipSweeps(this.oldest, beforeMs)) freed += await this.repeat(sweep, signal)
    for (const sweep of historySweeps(this.oldest)) await this.repeat(sweep, signal)
    return freed
  }

  close(): Promise<void> {
    return this.turns.take(async () => {
      // Leaves the whole datastore in its main file. If this fails, the next start recovers the log instead.
      await queryValue(this.connection, { sql: 'PRAGMA wal_checkpoint(TRUNCATE)' }).catch(() => {})
      await this.connection.close()
      this.file?.unlock()
    })
  }

  private async repeat(sweep: Statement, signal?: AbortSignal): Promise<number> {
    const statements = [sweep, { sql: `PRAGMA incremental_vacuum(${SWEEP_ROWS})` }]
    let total = 0
    for (let swept = SWEEP_ROWS; swept === SWEEP_ROWS && !signal?.aborted; total += swept) {
      swept = Number((await this.turns.take(() => this.connection.run({ statements })))[0])
    }
    return total
  }

  private async requireHeld({ revision, mark }: Point): Promise<void> {
    this.requireKept(revision)
    const known = [this.knownHead, this.previousHead].find((point) => point?.revision === revision)
    if ((known ?? (await this.commit(revision)))?.mark === mark) return
    this.requireKept(revision)
    throw revisionLost(revision)
  }

  private requireKept(revision: Revision): void {
    if (revision < this.oldest) throw revisionCollected(revision)
  }

  /** Collection moves the oldest revision before it frees a row, so a page that passes this test is whole. */
  private async *whileKept(at: Point, pages: Pages): Pages {
    const { revision } = at
    await this.requireHeld(at)
    for await (const page of pages) {
      this.requireKept(revision)
      yield page
    }
    this.requireKept(revision)
  }
}
