import type { Point, Revision } from '../../model/revision.js'
import { LOGGED_AT, type LogSource, type RevisionRow, type Side } from '../sql/change-log.js'
import { COLUMN_OF, NEVER, type Row } from '../sql/rows.js'
import type { Pool } from './session-pool.js'
import { askAt } from './postgres-reader.js'
import { PAGE_ROWS, selectRows, selectSchema, shrinking } from './reads.js'
import { joined, raw, type Sql, sql } from './sql.js'

const PAGE_REVISIONS = 512

const ORDER_OF = {
  created: ['created_revision', 'ordinal'],
  deleted: ['deleted_revision', 'created_revision', 'ordinal'],
} as const

const SAME_KEY = Object.values(COLUMN_OF).map((column) => `later.${column} = r.${column}`)
const DELETED_FOR_GOOD = raw(`deleted_revision < ${NEVER} AND deleted_revision IS DISTINCT FROM (
  SELECT later.created_revision FROM clove_relationships later
  WHERE ${SAME_KEY.join(' AND ')} AND later.deleted_revision > r.deleted_revision
  ORDER BY later.deleted_revision LIMIT 1)`)

function selectRevisions(after: Revision, through: Revision): Sql {
  return sql`SELECT coalesce(json_agg(json_build_array(revision, mark, committed_at_ms, metadata_json,
      (SELECT true FROM clove_schemas s WHERE s.revision = r.revision) IS NOT NULL)), '[]')
    FROM (SELECT * FROM clove_revisions WHERE revision > ${after} AND revision <= ${through}
      ORDER BY revision LIMIT ${PAGE_REVISIONS}) r`
}

/** `after` is a place in the side's order, or its first part. */
function selectSide(side: Side, after: readonly number[], through: Revision, most: number): Sql {
  const order = ORDER_OF[side]
  const start = sql`(${raw(order.slice(0, after.length).join())}) > (${joined(
    after.map((value) => sql`${value}`),
    ', ',
  )})`
  const wanted = side === 'created' ? raw('true') : DELETED_FOR_GOOD
  return selectRows(
    sql`WHERE ${start} AND ${raw(order[0])} <= ${through} AND ${wanted} ORDER BY ${raw(order.join())} LIMIT ${most}`,
    order,
  )
}

/** The first page of everything comes in one round trip, which for most ranges is the only one. */
export async function logSource(pool: Pool, after: Point, through: Point): Promise<LogSource> {
  const [firstSize, revisions, created, deleted] = await shrinking(PAGE_ROWS, async (most) => [
    most,
    ...(await askAt(pool, [after, through])<unknown>([
      selectRevisions(after.revision, through.revision),
      selectSide('created', [after.revision], through.revision, most),
      selectSide('deleted', [after.revision], through.revision, most),
    ])),
  ])
  const later = async <T>(keptFrom: Revision, query: Sql): Promise<T> =>
    (await askAt(pool, [through], keptFrom)<T>([query]))[0]
  return {
    revisions: async (reached) =>
      reached === after.revision
        ? (revisions as RevisionRow[])
        : later(reached, selectRevisions(reached, through.revision)),
    async rows(side, last) {
      const place = last?.slice(LOGGED_AT) as number[] | undefined
      const pageOf = (rows: Row[], most: unknown) => ({ rows, more: rows.length === most })
      if (!place) return pageOf({ created, deleted }[side] as Row[], firstSize)
      return shrinking(PAGE_ROWS, async (most) =>
        pageOf(await later(place[0] - 1, selectSide(side, place, through.revision, most)), most),
      )
    },
    schema: (revision) => later(revision - 1, selectSchema(revision)),
  }
}
