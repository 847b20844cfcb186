// The SQLite queries behind `Store.readLog`. `../sql/change-log.ts` merges their results into changes.

import type { Revision } from '../../model/revision.js'
import { type ChangeKind, type LogSource, REVISION_COLUMN, type RevisionRow } from '../sql/change-log.js'
import { COLUMN_BY_FIELD, NOT_DELETED } from '../sql/rows.js'
import { type Connection, queryJson } from './connection.js'
import { PAGE_ROWS, queryRows, readSchema, selectRows } from './reads.js'

const PAGE_REVISIONS = 256

const SELECT_REVISIONS = `SELECT json_group_array(json_array(revision, mark, committed_at_ms, metadata_json,
    revision IN (SELECT revision FROM clove_schemas)))
  FROM (SELECT * FROM clove_revisions WHERE revision > ? AND revision <= ? ORDER BY revision LIMIT ${PAGE_REVISIONS})`

const SAME_KEY_CONDITIONS = Object.values(COLUMN_BY_FIELD).map((column) => `later.${column} = r.${column}`)
/** Matches a deleted row, unless the revision that deleted it also created the next version of the same key. */
const NOT_REPLACED = `r.deleted_revision IS NOT (
  SELECT later.created_revision FROM clove_relationships later INDEXED BY clove_by_resource
  WHERE ${SAME_KEY_CONDITIONS.join(' AND ')} AND later.deleted_revision > r.deleted_revision
  ORDER BY later.deleted_revision LIMIT 1)`

/**
 * Returns one query for the rest of the current revision, and one for later revisions. They cannot be combined, because
 * SQLite cannot seek to a pair of a column and a row id.
 */
function queriesFor(kind: ChangeKind): { readonly restOfRevision: string; readonly laterRevisions: string } {
  const column = `${kind}_revision`
  const condition = kind === 'created' ? 'true' : `deleted_revision < ${NOT_DELETED} AND ${NOT_REPLACED}`
  const select = (range: string): string => {
    const table = `clove_relationships r INDEXED BY clove_by_${kind}`
    return selectRows(`FROM ${table} WHERE ${range} AND ${condition} ORDER BY ${column}, id LIMIT ${PAGE_ROWS}`, [
      column,
      'id',
    ])
  }
  return {
    restOfRevision: select(`${column} = ? AND id > ?`),
    laterRevisions: select(`${column} > ? AND ${column} <= ?`),
  }
}

const QUERIES = { created: queriesFor('created'), deleted: queriesFor('deleted') }

export function createLogSource(connection: Connection, after: Revision, through: Revision): LogSource {
  return {
    revisions: async (lastRead) =>
      (await queryJson<RevisionRow[]>(connection, { sql: SELECT_REVISIONS, parameters: [lastRead, through] })) ?? [],
    async rows(kind, last) {
      const { restOfRevision, laterRevisions } = QUERIES[kind]
      const rest = last
        ? await queryRows(connection, { sql: restOfRevision, parameters: last.slice(REVISION_COLUMN) })
        : []
      if (rest.length > 0) return { rows: rest, hasMore: true }
      const rows = await queryRows(connection, {
        sql: laterRevisions,
        parameters: [last?.[REVISION_COLUMN] ?? after, through],
      })
      return { rows, hasMore: rows.length === PAGE_ROWS }
    },
    schema: (revision) => readSchema(connection, revision),
  }
}
