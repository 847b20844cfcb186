// The statements for garbage collection on SQLite. `SqliteStore` runs them, in the two phases that
// `Store.collectGarbage` describes.

import type { Revision } from '../../model/revision.js'
import { NOT_DELETED } from '../sql/rows.js'
import type { Statement } from './connection.js'

/** The most rows that one transaction deletes, so that a writer never waits long. */
export const MAX_SWEEP_ROWS = 500

/** Selects the revision that was the head just before the given time. */
export function selectOldestNeeded(beforeMs: number): Statement {
  const lastBeforeWindow =
    'SELECT revision - 1 FROM clove_revisions WHERE committed_at_ms >= ? ORDER BY revision LIMIT 1'
  return { sql: `SELECT coalesce((${lastBeforeWindow}), head_revision) FROM clove_datastore`, parameters: [beforeMs] }
}

function sweep(table: string, where: string, parameters: readonly number[]): Statement {
  return {
    sql: `DELETE FROM ${table} WHERE rowid IN (SELECT rowid FROM ${table} ${where} LIMIT ${MAX_SWEEP_ROWS})`,
    parameters,
  }
}

export function relationshipSweeps(oldest: Revision, beforeMs: number): Statement[] {
  const deleted = `INDEXED BY clove_by_deleted WHERE deleted_revision <= ? AND deleted_revision < ${NOT_DELETED}`
  // An expired row is kept while the revision that created it is in the change log, even if it was already expired
  // then.
  const expired = `INDEXED BY clove_by_expiry
    WHERE expires_seconds < ? AND created_revision <= ? AND deleted_revision = ${NOT_DELETED}`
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
