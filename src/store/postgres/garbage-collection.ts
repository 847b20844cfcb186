// Garbage collection on PostgreSQL. It follows the two phases that `Store.collectGarbage` describes. Its lock is on
// `clove_collection`, not on the head row, so it blocks writers only while it deletes a batch of expired rows.

import type { Revision } from '../../model/revision.js'
import { NOT_DELETED } from '../sql/rows.js'
import { byPrimaryKey, FORCE_INDEX_SCANS } from './reads.js'
import { rejectionSqlState, type SessionPool } from './session-pool.js'
import { raw, type Sql, sql } from './sql.js'

/** The most rows that one transaction deletes, so that no lock is held for long. */
const MAX_SWEEP_ROWS = 2000
export const LOCK_NOT_AVAILABLE = '55P03'
/** Taken in every transaction of a collection. `NOWAIT` makes a second node fail at once, and stop collecting. */
const LOCK_COLLECTION = sql`SELECT FROM clove_collection FOR UPDATE NOWAIT`

/** Returns a statement that deletes one batch of the rows that match `where`. `key` is the table's primary key. */
function sweep(table: string, key: readonly string[], where: Sql): Sql {
  const batch = sql`SELECT ${raw(key.join())} FROM ${raw(table)} WHERE ${where} LIMIT ${MAX_SWEEP_ROWS}`
  return sql`DELETE FROM ${raw(table)} r USING (${batch}) f WHERE ${byPrimaryKey(key)}`
}

/** Advances the oldest revision, and only then deletes rows. Resolves to the number of relationship rows freed. */
export async function collectGarbage(
  pool: SessionPool,
  beforeMs: number,
  keepFrom: Revision,
  signal?: AbortSignal,
): Promise<number> {
  const setLockTimeout = sql`SELECT set_config('lock_timeout', ${String(Math.ceil(pool.timeoutMs / 2))}, true)`
  const runTransaction = async (...statements: Sql[]): Promise<string> =>
    (
      await pool.run([
        sql`BEGIN ISOLATION LEVEL READ COMMITTED`,
        FORCE_INDEX_SCANS,
        setLockTimeout,
        LOCK_COLLECTION,
        ...statements,
        sql`COMMIT`,
      ])
    ).at(-2) ?? ''
  let freed = 0
  async function sweepUntilDone(countsAsFreed: boolean, ...statements: Sql[]): Promise<void> {
    for (let swept = MAX_SWEEP_ROWS; swept === MAX_SWEEP_ROWS && !signal?.aborted; ) {
      swept = Number((await runTransaction(...statements)).split(' ')[1])
      if (countsAsFreed) freed += swept
    }
  }

  const lastBeforeWindow = sql`SELECT revision - 1 FROM clove_revisions
    WHERE revision >= oldest_revision AND committed_at_ms >= ${Math.ceil(beforeMs)} ORDER BY revision LIMIT 1`
  const oldestNeeded = sql`least(${keepFrom}, (${lastBeforeWindow}), (SELECT head_revision FROM clove_datastore))`
  // Each statement reads the oldest revision again, because a failover or a restore may have replaced the database.
  const oldest = sql`(SELECT oldest_revision FROM clove_collection)`
  const sweepRelationships = (where: Sql): Sql => sweep('clove_relationships', ['created_revision', 'ordinal'], where)
  // An expired row is kept while the revision that created it is in the change log, even if it was already expired
  // then.
  const expired = sql`expires_seconds < ${Math.floor(beforeMs / 1000)} AND created_revision + 0 <= ${oldest} AND deleted_revision + 0 = ${raw(NOT_DELETED)}`
  try {
    await runTransaction(sql`UPDATE clove_collection SET oldest_revision = greatest(oldest_revision, ${oldestNeeded})`)
    await sweepUntilDone(
      true,
      sweepRelationships(sql`deleted_revision <= ${oldest} AND deleted_revision < ${raw(NOT_DELETED)}`),
    )
    await sweepUntilDone(false, sweep('clove_revisions', ['revision'], sql`revision < ${oldest}`))
    await sweepUntilDone(
      false,
      sweep(
        'clove_schemas',
        ['revision'],
        sql`revision < (SELECT max(revision) FROM clove_schemas WHERE revision <= ${oldest})`,
      ),
    )
    // A writer may have read an expired row and be about to replace it, so this sweep takes the lock on the head row.
    await sweepUntilDone(true, sql`SELECT FROM clove_datastore FOR UPDATE`, sweepRelationships(expired))
  } catch (error) {
    if (rejectionSqlState(error) !== LOCK_NOT_AVAILABLE) throw error
  }
  return freed
}
