// The PostgreSQL implementation of `Store`, which any number of nodes can share. This module holds the locking that
// orders their writes. Snapshot reads are inherited from `PostgresReader`.

import { Mutex } from '../../model/concurrency/mutex.js'
import { CloveError } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Revision, RevisionId } from '../../model/revision.js'
import { mergeLog } from '../sql/change-log.js'
import type { LoggedChange, RelationshipPages, Store, Transaction } from '../store.js'
import { openLogSource } from './change-log.js'
import { collectGarbage, LOCK_NOT_AVAILABLE } from './garbage-collection.js'
import { beingRestoredError, FORMAT_VERSION, TABLES_ARE_COMPLETE, unknownFormatError } from './migrations.js'
import { NotificationListener } from './notifications.js'
import { PostgresReader, queryRunnerAt } from './postgres-reader.js'
import { FORCE_INDEX_SCANS, readAll } from './reads.js'
import { rejectionSqlState, type Session, type SessionPool } from './session-pool.js'
import { type Sql, sql } from './sql.js'
import { PostgresTransaction } from './transaction.js'

/** How long a write waits for the lock while other nodes' transactions, such as an import, hold it. */
const MAX_LOCK_WAIT_MS = 60_000

const SELECT_HEAD_ROW = sql`SELECT json_build_array(id, format_version, head_revision, head_mark, schema_mark,
  pg_is_in_recovery(), ${TABLES_ARE_COMPLETE}) FROM clove_datastore`

/**
 * Ends the session of a node that has stalled in the middle of a statement while it holds the lock on the head row.
 * Such a session is not idle, so `idle_in_transaction_session_timeout` never ends it.
 */
const terminateStuckLockHolder = (
  timeoutMs: number,
): Sql => sql`SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
  WHERE datname = current_database() AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite')
    AND query_start < now() - ${Math.ceil(timeoutMs)} * interval '1 millisecond'
    AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'clove_datastore'::regclass AND mode = 'RowShareLock' AND granted)`

/**
 * A store in a PostgreSQL database. The *head row*, the single row of `clove_datastore`, names the newest revision.
 *
 * Invariant: revisions commit in number order, with no gaps. A reader that sees head N can therefore read every
 * revision up to N, and none of them can appear later. This is what lets a node follow the change log without missing a
 * write. Every transaction keeps to this order:
 *
 * 1. It locks the head row with `FOR UPDATE`, and reads the head. At READ COMMITTED, this and every later statement see
 *    all that the previous holder of the lock committed.
 * 2. It numbers its revisions from head + 1, as `PendingHead` asserts, and writes their rows.
 * 3. It updates the head row in the same transaction, so that the new head and its rows become visible together.
 * 4. It releases the lock only by committing or rolling back. The next writer cannot choose a number before then, and
 *    after a rollback it reuses the same numbers.
 *
 * A sequence would not do, because its numbers can commit out of order, and are lost in a rollback. The lock also makes
 * preconditions serializable, since no other write can come between a transaction's reads and its commit.
 */
export class PostgresStore extends PostgresReader implements Store {
  private readonly writeMutex = new Mutex()
  private notifications: NotificationListener | undefined

  /** `controlPool` serves head reads, transactions and garbage collection, which must not queue behind other reads. */
  constructor(
    readonly id: string,
    readPool: SessionPool,
    private readonly controlPool: SessionPool,
  ) {
    super(readPool)
  }

  listen(listener: () => void): void {
    this.notifications ??= new NotificationListener(this.controlPool.connector, listener)
  }

  async head(): Promise<RevisionId> {
    return this.parseHeadRow((await this.controlPool.run([SELECT_HEAD_ROW]))[0]).head
  }

  async readMarks(through: RevisionId, count: number): Promise<number[]> {
    const [marks] = await queryRunnerAt(this.readPool, [through])<number[]>([
      sql`SELECT json_agg(mark) FROM (SELECT mark FROM clove_revisions
        WHERE revision > ${through.revision - count} AND revision <= ${through.revision}
          AND revision >= (SELECT oldest_revision FROM clove_collection) ORDER BY revision) r`,
    ])
    return marks
  }

  async findCounter(name: string): Promise<Filter | undefined> {
    const [reply] = await this.readPool.run([sql`SELECT (SELECT filter_json FROM clove_counters WHERE name = ${name})`])
    return JSON.parse(reply) ?? undefined
  }

  readAll(at: RevisionId): RelationshipPages {
    return readAll(queryRunnerAt(this.readPool, [at]), at.revision)
  }

  async *readLog(after: RevisionId, through: RevisionId): AsyncIterable<LoggedChange> {
    yield* mergeLog(await openLogSource(this.readPool, after, through), after.revision, through.revision)
  }

  transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.writeMutex.runExclusive(async () => {
      const [session, row] = await this.lockHead()
      try {
        const { head, schemaMark } = this.parseHeadRow(row)
        const transaction = new PostgresTransaction(session, head, schemaMark)
        const result = await work(transaction).finally(() => transaction.waitUntilIdle())
        await transaction.commit()
        return result
      } catch (error) {
        await session.run([sql`ROLLBACK`]).catch(() => {
          session.isBroken = true
        })
        throw error
      } finally {
        session.release()
      }
    })
  }

  collectGarbage(beforeMs: number, keepFrom: Revision, signal?: AbortSignal): Promise<number> {
    return collectGarbage(this.controlPool, beforeMs, keepFrom, signal)
  }

  override close(): Promise<void> {
    this.notifications?.close()
    return this.writeMutex.runExclusive(
      async () => void (await Promise.all([this.readPool.close(), this.controlPool.close()])),
    )
  }

  /** Begins a transaction and locks the head row. Returns the session and that row. */
  private async lockHead(): Promise<[Session, string]> {
    const { timeoutMs } = this.controlPool
    const statements = [
      // READ COMMITTED lets each later statement see what the previous holder of the lock committed.
      sql`BEGIN ISOLATION LEVEL READ COMMITTED`,
      FORCE_INDEX_SCANS,
      // `lock_timeout` ends a wait for the lock before the client would take it for a dead connection. The idle timeout
      // releases the lock if this node is cut off. `synchronous_commit` puts a write on disk before it is acknowledged.
      sql`SELECT set_config('lock_timeout', ${String(Math.ceil(timeoutMs / 2))}, true),
        set_config('idle_in_transaction_session_timeout', ${String(Math.ceil(timeoutMs))}, true),
        CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END`,
      sql`${SELECT_HEAD_ROW} FOR UPDATE`,
    ]
    for (const deadline = performance.now() + MAX_LOCK_WAIT_MS; performance.now() < deadline; ) {
      try {
        const [session, results] = await this.controlPool.connectAndRun(statements)
        return [session, results[statements.length - 1]]
      } catch (error) {
        if (rejectionSqlState(error) !== LOCK_NOT_AVAILABLE) throw error
        // This fails if the holder uses another database role. Its session is then left to TCP's own timeouts.
        await this.controlPool.run([terminateStuckLockHolder(timeoutMs)]).catch(() => {})
      }
    }
    throw new CloveError('aborted', `another node has held the datastore for ${MAX_LOCK_WAIT_MS / 1000} s; try again`)
  }

  /**
   * Parses the head row. Throws unless the server is a primary that holds this datastore, complete and in this format.
   */
  private parseHeadRow(row: string): { readonly head: RevisionId; readonly schemaMark: number } {
    const [id, version, revision, mark, schemaMark, isStandby, isComplete] = row.startsWith('[') ? JSON.parse(row) : []
    if (!isComplete) throw beingRestoredError()
    // A standby may lag, so its head row need not name the newest revision.
    if (isStandby) throw new CloveError('unavailable', 'the datastore is a standby, and Clove needs the primary')
    if (id !== this.id)
      throw new CloveError(
        'datastore_unusable',
        'another datastore has taken the place of this one; restart Clove to serve it',
      )
    if (version !== FORMAT_VERSION) throw unknownFormatError(version)
    return { head: { revision, mark }, schemaMark }
  }
}
