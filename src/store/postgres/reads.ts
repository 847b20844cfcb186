// The PostgreSQL queries that read relationships and schemas. Snapshot reads and transactions share them, each with its
// own `QueryRunner`. Every query is written so that the planner has only one index to choose, whatever its statistics
// say.

import { hasCode } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { Revision } from '../../model/revision.js'
import { AFTER_ALL_ID_CHARACTERS, groupByShape, indexFor, splitIndexFields } from '../sql/indexes.js'
import { type RowPage, readAhead } from '../sql/read-ahead.js'
import {
  COLUMN_BY_FIELD,
  fromRow,
  HAS_ONLY_KEY,
  KEY_COLUMNS,
  KEY_FIELDS,
  type KeyField,
  NOT_DELETED,
  ROW_COLUMNS,
  type Row,
} from '../sql/rows.js'
import type { RelationshipPages } from '../store.js'
import { joinSql, raw, type Sql, sql } from './sql.js'

/** Runs queries in one round trip. Each query must return one JSON value, and the result holds the parsed values. */
export type QueryRunner = <T>(queries: readonly Sql[]) => Promise<T[]>

/**
 * Turns off every plan except index scans and nested loops, for the current transaction. Statistics are stale after an
 * import, and the planner would then sometimes read and sort a whole table for each page.
 */
export const FORCE_INDEX_SCANS = raw(
  `SELECT ${['enable_seqscan', 'enable_bitmapscan', 'enable_sort', 'enable_hashjoin', 'enable_mergejoin', 'jit'].map((name) => `set_config('${name}', 'off', true)`)},
    set_config('max_parallel_workers_per_gather', '0', true)`,
)

export const PAGE_ROWS = 4096
const FIRST_WINDOW_ROWS = 64

const isTooLarge = (error: unknown): boolean => hasCode(error, 'resource_exhausted')

/** Reads a page. If large caveat contexts make the reply too big, retries with fewer rows. */
export function withShrinkingPages<T>(rows: number, read: (rows: number) => Promise<T>): Promise<T> {
  return read(rows).catch((error) =>
    isTooLarge(error) && rows > 1 ? withShrinkingPages(Math.ceil(rows / 8), read) : Promise.reject(error),
  )
}

const column = (field: KeyField): Sql => raw(COLUMN_BY_FIELD[field])
const SHORT_ROW = raw(
  `CASE WHEN ${HAS_ONLY_KEY} THEN array_to_json(ARRAY[${KEY_COLUMNS}]) ELSE json_build_array(${ROW_COLUMNS}) END`,
)
const rowAsJson = (extraColumns: readonly string[]): Sql =>
  extraColumns.length === 0 ? SHORT_ROW : raw(`json_build_array(${[...ROW_COLUMNS, ...extraColumns]})`)
/**
 * Matches the rows that are visible at a revision. The `+ 0` keeps the planner from choosing an index on these columns.
 */
const visibleAt = (at: Revision): Sql => sql`created_revision + 0 <= ${at} AND deleted_revision + 0 > ${at}`

/** Builds a query that returns the rows of `SELECT * FROM clove_relationships r …`, in order, as one JSON array. */
export function selectRows(rest: Sql, extraColumns: readonly string[] = []): Sql {
  return sql`SELECT coalesce(json_agg(${rowAsJson(extraColumns)}), '[]') FROM (SELECT * FROM clove_relationships r ${rest}) r`
}

export function selectSchema(at: Revision): Sql {
  const newest = sql`SELECT text_json FROM clove_schemas WHERE revision <= ${at} ORDER BY revision DESC LIMIT 1`
  return sql`SELECT coalesce((${newest}), '""')`
}

/**
 * Returns a table `f` with one row for each filter, and the condition that joins relationships `r` to it. `f.place` is
 * the filter's position, counted from 1.
 */
function filterTable(
  fields: readonly KeyField[],
  filters: readonly Filter[],
): { readonly table: Sql; readonly on: Sql } {
  const arrays = fields.map((field) => sql`${filters.map((filter) => filter[field])}::text[]`)
  return {
    table: sql`unnest(${joinSql(arrays, ', ')}) WITH ORDINALITY f (${joinSql(fields.map(column), ', ')}, place)`,
    on: joinSql(
      fields.map((field) => sql`r.${column(field)} = f.${column(field)}`),
      ' AND ',
    ),
  }
}

/**
 * Returns the condition that joins rows `r` to rows `f` by a primary key. With a plain `=`, a planner that believes the
 * table to be empty scans all of `f` for each row of the table. With `ANY`, its only choice is one index lookup for
 * each row of `f`.
 */
export function byPrimaryKey([first, ...rest]: readonly string[]): Sql {
  return raw([`r.${first} = ANY (ARRAY[f.${first}])`, ...rest.map((name) => `r.${name} = f.${name}`)].join(' AND '))
}

/**
 * Returns a FROM clause that pairs each key `f` with its live row `r`. Each takes one index lookup, however many old
 * versions the key has.
 */
export function liveRowsOf(keys: readonly RelationshipKey[]): Sql {
  const { table, on } = filterTable(KEY_FIELDS, keys)
  return sql`${table}, LATERAL (SELECT * FROM clove_relationships r WHERE ${on} AND deleted_revision = ${NOT_DELETED} LIMIT 1) r`
}

/** Only `clove_by_resource` has this order, so a planner with poor statistics cannot choose `clove_by_subject`. */
const ORDER_BY_RESOURCE = raw(`ORDER BY ${KEY_COLUMNS}, deleted_revision`)

export async function readEach(
  runQueries: QueryRunner,
  filters: readonly Filter[],
  at: Revision,
  limit: number,
): Promise<Relationship[][]> {
  const groups = groupByShape(filters)
  const replies = await runQueries<Row[][]>(
    groups.map(({ fields, filters: groupFilters }) => {
      const { table, on } = filterTable(fields, groupFilters)
      const order = indexFor(groupFilters[0]).name === 'clove_by_resource' ? ORDER_BY_RESOURCE : raw('')
      const matches = selectRows(sql`WHERE ${on} AND ${visibleAt(at)} ${order} LIMIT ${limit}`)
      return sql`SELECT json_agg((${matches})) FROM ${table}`
    }),
  )
  const results = new Array<Relationship[]>(filters.length)
  for (const [groupIndex, { positions }] of groups.entries()) {
    for (const [index, position] of positions.entries()) results[position] = replies[groupIndex][index].map(fromRow)
  }
  return results
}

export async function findKeys(runQueries: QueryRunner, keys: readonly RelationshipKey[]): Promise<Relationship[]> {
  if (keys.length === 0) return []
  const found = sql`SELECT r.* FROM ${liveRowsOf(keys)}`
  const [rows] = await runQueries<Row[]>([sql`SELECT coalesce(json_agg(${rowAsJson([])}), '[]') FROM (${found}) r`])
  return rows.map(fromRow)
}

/**
 * Returns a filter's matches in key order. It scans the index in windows that hold a bounded number of rows, whether or
 * not they match, so that no statement runs for long.
 */
export async function* readInOrder(
  runQueries: QueryRunner,
  filter: Filter,
  at: Revision,
  after?: RelationshipKey,
): RelationshipPages {
  const { fixed, free } = splitIndexFields(filter)
  if (free.length === 0) {
    if (!after) yield* await readEach(runQueries, [filter], at, 1)
    return
  }
  const equal = (fields: readonly KeyField[]): Sql[] =>
    fields.flatMap((field) => (filter[field] === undefined ? [] : sql`${column(field)} = ${filter[field]}`))
  const prefix = filter.resourceIdPrefix
  const prefixConditions =
    prefix === undefined ? [] : [sql`resource_id >= ${prefix} AND resource_id < ${prefix + AFTER_ALL_ID_CHARACTERS}`]
  const prefixIsRange = prefix !== undefined && free[0] === 'resourceId'
  const order = joinSql(free.map(column), ', ')
  const matchesFilter = joinSql([raw('true'), ...equal(free), ...prefixConditions], ' AND ')

  let start = after && free.map((field) => after[field])
  for (let size = FIRST_WINDOW_ROWS; ; size = Math.min(size * 4, PAGE_ROWS)) {
    // Use only one lower bound. Given both the prefix and the last key, the scan would restart at the prefix for every
    // window.
    const isResuming = start && !(prefixIsRange && start[0] < prefix)
    const bounds = [
      ...(isResuming && start
        ? [
            sql`(${order}) > (${joinSql(
              start.map((value) => sql`${value}`),
              ', ',
            )})`,
          ]
        : []),
      ...(prefixIsRange
        ? isResuming
          ? [sql`resource_id < ${prefix + AFTER_ALL_ID_CHARACTERS}`]
          : prefixConditions
        : []),
    ]
    const [[rows, windowEnd]] = await withShrinkingPages(size, (limit) => {
      const window = sql`SELECT *, row_number() OVER (ORDER BY ${order} ROWS CURRENT ROW) AS place FROM clove_relationships
        WHERE ${joinSql([...equal(fixed), ...bounds, visibleAt(at)], ' AND ')} ORDER BY ${order} LIMIT ${limit}`
      return runQueries<[Row[] | null, string[][] | null]>([
        sql`SELECT json_build_array(json_agg(${rowAsJson([])}) FILTER (WHERE ${matchesFilter}),
          json_agg(json_build_array(${order})) FILTER (WHERE place = ${limit})) FROM (${window}) r`,
      ])
    })
    yield rows?.map(fromRow) ?? []
    if (!windowEnd) return
    start = windowEnd[0]
  }
}

/** Returns every relationship at a revision in order of creation, which is roughly their order on disk. */
export function readAll(runQueries: QueryRunner, at: Revision): RelationshipPages {
  return readAhead<readonly number[]>([-1, 0], ([revision, ordinal]) =>
    withShrinkingPages(PAGE_ROWS, async (limit) => {
      const page = sql`SELECT * FROM clove_relationships WHERE (created_revision, ordinal) > (${revision}, ${ordinal})
      AND created_revision <= ${at} AND deleted_revision + 0 > ${at} ORDER BY created_revision, ordinal LIMIT ${limit}`
      // Joining the rows as text takes the server a third of the time that building nested JSON does.
      const rows = sql`coalesce(string_agg((${SHORT_ROW})::text, ','), '')`
      const end = sql`coalesce(array_to_json(max(ARRAY[created_revision, ordinal]))::text, 'null')`
      const reply = sql`SELECT '[[' || ${rows} || '],' || ${end} || ']' FROM (${page}) r`
      return (await runQueries<RowPage<number[]>>([reply]))[0]
    }),
  )
}
