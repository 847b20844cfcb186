import { CloveError } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Point, Revision } from '../../model/revision.js'
import { Turns } from '../../model/concurrency/mutex.js'
import { readLog } from '../sql/change-log.js'
import type { LoggedChange, Pages, Store, Transaction } from '../store.js'
import { collect, LOCK_NOT_AVAILABLE } from './garbage-collection.js'
import { logSource } from './change-log.js'
import { Notifications } from './notifications.js'
import { type Pool, refusalOf, type Session } from './session-pool.js'
import { askAt, PostgresReader } from './postgres-reader.js'
import { readAll, STAY_ON_INDEXES } from './reads.js'
import { type Sql, sql } from './sql.js'
import { beingRestored, FORMAT_VERSION, IS_WHOLE, unknownFormat } from './migrations.js'
import { PostgresTransaction } from './transaction.js'

/** How long a write waits for other nodes' transactions, such as an import. */
const MOST_LOCK_WAIT_MS = 60_000

const HEAD_ROW = sql`SELECT json_build_array(id, format_version, head_revision, head_mark, schema_mark,
  pg_is_in_recovery(), ${IS_WHOLE}) FROM clove_datastore`

/** A node that is cut off in the middle of a statement is not idle, so the server's own time limit never ends its session. */
const endStuckHolder = (timeoutMs: number): Sql => sql`SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
  WHERE datname = current_database() AND state = 'active' AND wait_event IN ('ClientRead', 'ClientWrite')
    AND query_start < now() - ${Math.ceil(timeoutMs)} * interval '1 millisecond'
    AND pid IN (SELECT pid FROM pg_locks WHERE relation = 'clove_datastore'::regclass AND mode = 'RowShareLock' AND granted)`

/** A store that any number of nodes share. The lock on the head row puts all of their writes in one order. */
export class PostgresStore extends PostgresReader implements Store {
  private readonly turns = new Turns()
  private notifications: Notifications | undefined

  /** `control` serves the head, transactions and collection, which must not queue behind reads. */
  constructor(
    readonly id: string,
    reads: Pool,
    private readonly control: Pool,
  ) {
    super(reads)
  }

  listen(listener: () => void): void {
    this.notifications ??= new Notifications(this.control.connector, listener)
  }

  async head(): Promise<Point> {
    return this.headIn((await this.control.run([HEAD_ROW]))[0]).head
  }

  async marks(through: Point, count: number): Promise<number[]> {
    const [marks] = await askAt(this.reads, [through])<number[]>([
      sql`SELECT json_agg(mark) FROM (SELECT mark FROM clove_revisions
        WHERE revision > ${through.revision - count} AND revision <= ${through.revision}
          AND revision >= (SELECT oldest_revision FROM clove_collection) ORDER BY revision) r`,
    ])
    return marks
  }

  async counter(name: string): Promise<Filter | undefined> {
    const [reply] = await this.reads.run([sql`SELECT (SELECT filter_json FROM clove_counters WHERE name = ${name})`])
    return JSON.parse(reply) ?? undefined
  }

  load(at: Point): Pages {
    return readAll(askAt(this.reads, [at]), at.revision)
  }

  async *log(after: Point, through: Point): AsyncIterable<LoggedChange> {
    yield* readLog(await logSource(this.reads, after, through), after.revision, through.revision)
  }

  transact<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    return this.turns.take(async () => {
      const [session, row] = await this.lockHead()
      try {
        const { head, schemaMark } = this.headIn(row)
        const transaction = new PostgresTransaction(session, head, schemaMark)
        const result = await work(transaction).finally(() => transaction.settle())
        await transaction.commit()
        return result
      } catch (error) {
        await session.run([sql`ROLLBACK`]).catch(() => {
          session.broken = true
        })
        throw error
      } finally {
        session.release()
      }
    })
  }

  collect(beforeMs: number, keepFrom: Revision, signal?: AbortSignal): Promise<number> {
    return collect(this.control, beforeMs, keepFrom, signal)
  }

  override close(): Promise<void> {
    this.notifications?.close()
    return this.turns.take(async () => void (await Promise.all([this.reads.close(), this.control.close()])))
  }

  private async lockHead(): Promise<[Session, string]> {
    const { timeoutMs } = this.control
    const statements = [
      // Each later statement must see what the lock's last holder committed.
      sql`BEGIN ISOLATION LEVEL READ COMMITTED`,
      STAY_ON_INDEXES,
      // A wait for the lock must not look like silence; a node that is cut off must not keep the lock; and an
      // acknowledged write must be on disk.
      sql`SELECT set_config('lock_timeout', ${String(Math.ceil(timeoutMs / 2))}, true),
        set_config('idle_in_transaction_session_timeout', ${String(Math.ceil(timeoutMs))}, true),
        CASE WHEN current_setting('synchronous_commit') = 'off' THEN set_config('synchronous_commit', 'on', true) END`,
      sql`${HEAD_ROW} FOR UPDATE`,
    ]
    for (const giveUpAt = performance.now() + MOST_LOCK_WAIT_MS; performance.now() < giveUpAt; ) {
      try {
        const [session, results] = await this.control.begin(statements)
        return [session, results[statements.length - 1]]
      } catch (error) {
        if (refusalOf(error) !== LOCK_NOT_AVAILABLE) throw error
        // Another role's session cannot be ended, and is left to TCP's own limits.
        await this.control.run([endStuckHolder(timeoutMs)]).catch(() => {})
      }
    }
    throw new CloveError('aborted', `another node has held the datastore for ${MOST_LOCK_WAIT_MS / 1000} s; try again`)
  }

  private headIn(row: string): { readonly head: Point; readonly schemaMark: number } {
    const [id, version, revision, mark, schemaMark, isStandby, isWhole] = row.startsWith('[') ? JSON.parse(row) : []
    if (!isWhole) throw beingRestored()
    // A standby cannot say what the newest revision is.
    if (isStandby) throw new CloveError('unavailable', 'the datastore is a standby, and Clove needs the primary')
    if (id !== this.id)
      throw new CloveError(
        'datastore_unusable',
        'another datastore has taken the place of this one; restart Clove to serve it',
      )
    if (version !== FORMAT_VERSION) throw unknownFormat(version)
    return { head: { revision, mark }, schemaMark }
  }
}
