import type { Revision } from '../../model/revision.js'
import { NEVER } from '../sql/rows.js'
import type { Statement } from './connection.js'

/** Each sweep frees at most this many rows a transaction, so that a writer never waits long. */
export const SWEEP_ROWS = 500

/** Gives the newest revision that was already there before the given time. */
export function selectOldestNeeded(beforeMs: number): Statement {
  const firstRecent = 'SELECT revision - 1 FROM clove_revisions WHERE committed_at_ms >= ? ORDER BY revision LIMIT 1'
  return { sql: `SELECT coalesce((${firstRecent}), head_revision) FROM clove_datastore`, parameters: [beforeMs] }
}

function sweep(table: string, where: string, parameters: readonly number[]): Statement {
  return {
    sql: `DELETE FROM ${table} WHERE rowid IN (SELECT rowid FROM ${table} ${where} LIMIT ${SWEEP_ROWS})`,
    parameters,
  }
}

export function relationshipSweeps(oldest: Revision, beforeMs: number): Statement[] {
  const deleted = `INDEXED BY clove_by_deleted WHERE deleted_revision <= ? AND deleted_revision < ${NEVER}`
  // A row stays for as long as the log that mentions it, even if it was written already expired.
  const expired = `INDEXED BY clove_by_expiry
    WHERE expires_seconds < ? AND created_revision <= ? AND deleted_revision = ${NEVER}`
  return [
    sweep('clove_relationships', deleted, [oldest]),
    sweep('clove_relationships', expired, [Math.floor(beforeMs / 1000), oldest]),
  ]
}

export function historySweeps(oldest: Revision): Statement[] {
  return [
    sweep('clove_revisions', 'WHERE revision < ?', [oldest]),
    sweep('clove_schemas', 'WHERE revision < (SELECT max(revision) FROM clove_schemas WHERE revision <= ?)', [oldest]),
  ]
}
