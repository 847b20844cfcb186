// The PostgreSQL queries behind `Store.readLog`. `../sql/change-log.ts` merges their results into changes.
// `PostgresStore` explains why a reader of the log cannot miss a commit.

import type { Revision, RevisionId } from '../../model/revision.js'
import { type ChangeKind, type LogSource, REVISION_COLUMN, type RevisionRow } from '../sql/change-log.js'
import { COLUMN_BY_FIELD, NOT_DELETED, type Row } from '../sql/rows.js'
import { queryRunnerAt } from './postgres-reader.js'
import { PAGE_ROWS, selectRows, selectSchema, withShrinkingPages } from './reads.js'
import type { SessionPool } from './session-pool.js'
import { joinSql, raw, type Sql, sql } from './sql.js'

const PAGE_REVISIONS = 512

const ORDER_COLUMNS = {
  created: ['created_revision', 'ordinal'],
  deleted: ['deleted_revision', 'created_revision', 'ordinal'],
} as const

const SAME_KEY_CONDITIONS = Object.values(COLUMN_BY_FIELD).map((column) => `later.${column} = r.${column}`)
/** Matches a deleted row, unless the revision that deleted it also created the next version of the same key. */
const DELETED_NOT_REPLACED = raw(`deleted_revision < ${NOT_DELETED} AND deleted_revision IS DISTINCT FROM (
  SELECT later.created_revision FROM clove_relationships later
  WHERE ${SAME_KEY_CONDITIONS.join(' AND ')} AND later.deleted_revision > r.deleted_revision
  ORDER BY later.deleted_revision LIMIT 1)`)

function selectRevisions(after: Revision, through: Revision): Sql {
  return sql`SELECT coalesce(json_agg(json_build_array(revision, mark, committed_at_ms, metadata_json,
      (SELECT true FROM clove_schemas s WHERE s.revision = r.revision) IS NOT NULL)), '[]')
    FROM (SELECT * FROM clove_revisions WHERE revision > ${after} AND revision <= ${through}
      ORDER BY revision LIMIT ${PAGE_REVISIONS}) r`
}

/**
 * Selects the next created or deleted rows. `after` holds the values of `ORDER_COLUMNS` to start after, or only the
 * first of them, which is the revision.
 */
function selectChangedRows(kind: ChangeKind, after: readonly number[], through: Revision, limit: number): Sql {
  const order = ORDER_COLUMNS[kind]
  const start = sql`(${raw(order.slice(0, after.length).join())}) > (${joinSql(
    after.map((value) => sql`${value}`),
    ', ',
  )})`
  const condition = kind === 'created' ? raw('true') : DELETED_NOT_REPLACED
  return selectRows(
    sql`WHERE ${start} AND ${raw(order[0])} <= ${through} AND ${condition} ORDER BY ${raw(order.join())} LIMIT ${limit}`,
    order,
  )
}

/**
 * Fetches the first page of revisions, of created rows and of deleted rows in one round trip. Most ranges need no more.
 */
export async function openLogSource(pool: SessionPool, after: RevisionId, through: RevisionId): Promise<LogSource> {
  const [firstLimit, revisions, created, deleted] = await withShrinkingPages(PAGE_ROWS, async (limit) => [
    limit,
    ...(await queryRunnerAt(pool, [after, through])<unknown>([
      selectRevisions(after.revision, through.revision),
      selectChangedRows('created', [after.revision], through.revision, limit),
      selectChangedRows('deleted', [after.revision], through.revision, limit),
    ])),
  ])
  const queryNextPage = async <T>(oldestNeeded: Revision, query: Sql): Promise<T> =>
    (await queryRunnerAt(pool, [through], oldestNeeded)<T>([query]))[0]
  return {
    revisions: async (lastRead) =>
      lastRead === after.revision
        ? (revisions as RevisionRow[])
        : queryNextPage(lastRead, selectRevisions(lastRead, through.revision)),
    async rows(kind, last) {
      const position = last?.slice(REVISION_COLUMN) as number[] | undefined
      const toPage = (rows: Row[], limit: unknown) => ({ rows, hasMore: rows.length === limit })
      if (!position) return toPage({ created, deleted }[kind] as Row[], firstLimit)
      return withShrinkingPages(PAGE_ROWS, async (limit) =>
        toPage(await queryNextPage(position[0] - 1, selectChangedRows(kind, position, through.revision, limit)), limit),
      )
    },
    schema: (revision) => queryNextPage(revision - 1, selectSchema(revision)),
  }
}
