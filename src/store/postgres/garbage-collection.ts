import type { Revision } from '../../model/revision.js'
import { NEVER } from '../sql/rows.js'
import { type Pool, refusalOf } from './session-pool.js'
import { byPrimaryKey, STAY_ON_INDEXES } from './reads.js'
import { raw, type Sql, sql } from './sql.js'

/** Each sweep frees at most this many rows a transaction, so that nobody waits long. */
const SWEEP_ROWS = 2000
export const LOCK_NOT_AVAILABLE = '55P03'
/** Held through each step, so that a second node gives way. */
const TAKE_TURN = sql`SELECT FROM clove_collection FOR UPDATE NOWAIT`

function sweep(table: string, key: readonly string[], where: Sql): Sql {
  const chosen = sql`SELECT ${raw(key.join())} FROM ${raw(table)} WHERE ${where} LIMIT ${SWEEP_ROWS}`
  return sql`DELETE FROM ${raw(table)} r USING (${chosen}) f WHERE ${byPrimaryKey(key)}`
}

/** Moves the oldest revision first, and frees rows only then. Resolves to the number of relationship rows freed. */
export async function collect(pool: Pool, beforeMs: number, keepFrom: Revision, signal?: AbortSignal): Promise<number> {
  const limitWaits = sql`SELECT set_config('lock_timeout', ${String(Math.ceil(pool.timeoutMs / 2))}, true)`
  const step = async (...statements: Sql[]): Promise<string> =>
    (
      await pool.run([
        sql`BEGIN ISOLATION LEVEL READ COMMITTED`,
        STAY_ON_INDEXES,
        limitWaits,
        TAKE_TURN,
        ...statements,
        sql`COMMIT`,
      ])
    ).at(-2) ?? ''
  let freed = 0
  async function repeat(counts: boolean, ...statements: Sql[]): Promise<void> {
    for (let swept = SWEEP_ROWS; swept === SWEEP_ROWS && !signal?.aborted; ) {
      swept = Number((await step(...statements)).split(' ')[1])
      if (counts) freed += swept
    }
  }

  const firstRecent = sql`SELECT revision - 1 FROM clove_revisions
    WHERE revision >= oldest_revision AND committed_at_ms >= ${Math.ceil(beforeMs)} ORDER BY revision LIMIT 1`
  const needed = sql`least(${keepFrom}, (${firstRecent}), (SELECT head_revision FROM clove_datastore))`
  // Read in each statement, as the database may be another one by then.
  const oldest = sql`(SELECT oldest_revision FROM clove_collection)`
  const rows = (where: Sql): Sql => sweep('clove_relationships', ['created_revision', 'ordinal'], where)
  // A row stays for as long as the log that mentions it, even if it was written already expired.
  const expired = sql`expires_seconds < ${Math.floor(beforeMs / 1000)} AND created_revision + 0 <= ${oldest} AND deleted_revision + 0 = ${raw(NEVER)}`
  try {
    await step(sql`UPDATE clove_collection SET oldest_revision = greatest(oldest_revision, ${needed})`)
    await repeat(true, rows(sql`deleted_revision <= ${oldest} AND deleted_revision < ${raw(NEVER)}`))
    await repeat(false, sweep('clove_revisions', ['revision'], sql`revision < ${oldest}`))
    await repeat(
      false,
      sweep(
        'clove_schemas',
        ['revision'],
        sql`revision < (SELECT max(revision) FROM clove_schemas WHERE revision <= ${oldest})`,
      ),
    )
    // A writer may be about to replace an expired row, so this sweep takes the writers' lock.
    await repeat(true, sql`SELECT FROM clove_datastore FOR UPDATE`, rows(expired))
  } catch (error) {
    if (refusalOf(error) !== LOCK_NOT_AVAILABLE) throw error
  }
  return freed
}
