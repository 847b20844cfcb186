import type { Revision } from '../../model/revision.js'
import { LOGGED_AT, type LogSource, type RevisionRow, type Side } from '../sql/change-log.js'
import { COLUMN_OF, NEVER } from '../sql/rows.js'
import { type Connection, queryJson } from './connection.js'
import { PAGE_ROWS, queryRows, readSchema, selectRows } from './reads.js'

const PAGE_REVISIONS = 256

const SELECT_REVISIONS = `SELECT json_group_array(json_array(revision, mark, committed_at_ms, metadata_json,
    revision IN (SELECT revision FROM clove_schemas)))
  FROM (SELECT * FROM clove_revisions WHERE revision > ? AND revision <= ? ORDER BY revision LIMIT ${PAGE_REVISIONS})`

const SAME_KEY = Object.values(COLUMN_OF).map((column) => `later.${column} = r.${column}`)
const NOT_REPLACED = `r.deleted_revision IS NOT (
  SELECT later.created_revision FROM clove_relationships later INDEXED BY clove_by_resource
  WHERE ${SAME_KEY.join(' AND ')} AND later.deleted_revision > r.deleted_revision
  ORDER BY later.deleted_revision LIMIT 1)`

/** SQLite cannot seek to a pair of column and row id, so the two cases need a query each. */
function queriesFor(side: Side): { readonly restOfRevision: string; readonly laterRevisions: string } {
  const column = `${side}_revision`
  const wanted = side === 'created' ? 'true' : `deleted_revision < ${NEVER} AND ${NOT_REPLACED}`
  const select = (range: string): string => {
    const table = `clove_relationships r INDEXED BY clove_by_${side}`
    return selectRows(`FROM ${table} WHERE ${range} AND ${wanted} ORDER BY ${column}, id LIMIT ${PAGE_ROWS}`, [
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

export function logSource(connection: Connection, after: Revision, through: Revision): LogSource {
  return {
    revisions: async (reached) =>
      (await queryJson<RevisionRow[]>(connection, { sql: SELECT_REVISIONS, parameters: [reached, through] })) ?? [],
    async rows(side, last) {
      const { restOfRevision, laterRevisions } = QUERIES[side]
      const rest = last ? await queryRows(connection, { sql: restOfRevision, parameters: last.slice(LOGGED_AT) }) : []
      if (rest.length > 0) return { rows: rest, more: true }
      const rows = await queryRows(connection, {
        sql: laterRevisions,
        parameters: [last?.[LOGGED_AT] ?? after, through],
      })
      return { rows, more: rows.length === PAGE_ROWS }
    },
    schema: (revision) => readSchema(connection, revision),
  }
}
