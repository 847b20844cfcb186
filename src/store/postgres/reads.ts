import { hasCode } from '../../model/errors.js'
import type { Filter } from '../../model/filter.js'
import type { Relationship, RelationshipKey } from '../../model/relationship.js'
import type { Revision } from '../../model/revision.js'
import { byShape, fieldsOf, indexFor, PAST_ANY_ID } from '../sql/indexes.js'
import { readAhead, type Stretch } from '../sql/read-ahead.js'
import {
  COLUMN_OF,
  fromRow,
  IS_ONLY_KEY,
  KEY_COLUMNS,
  KEY_FIELDS,
  type KeyField,
  NEVER,
  ROW_COLUMNS,
  type Row,
} from '../sql/rows.js'
import type { Pages } from '../store.js'
import { joined, raw, type Sql, sql } from './sql.js'

/** Runs queries that each give one JSON value, in one round trip, and gives those values. */
export type Ask = <T>(queries: readonly Sql[]) => Promise<T[]>

/**
 * Each query here is written for one index. Statistics are stale after every import, and with them the planner would
 * sometimes read and sort a whole table for each page, so it is left no such choice.
 */
export const STAY_ON_INDEXES = raw(
  `SELECT ${['enable_seqscan', 'enable_bitmapscan', 'enable_sort', 'enable_hashjoin', 'enable_mergejoin', 'jit'].map((name) => `set_config('${name}', 'off', true)`)},
    set_config('max_parallel_workers_per_gather', '0', true)`,
)

export const PAGE_ROWS = 4096
const FIRST_WINDOW_ROWS = 64

const isTooLarge = (error: unknown): boolean => hasCode(error, 'resource_exhausted')

/** Reads a page, and with fewer rows if caveat contexts make it too large for one reply. */
export function shrinking<T>(rows: number, read: (rows: number) => Promise<T>): Promise<T> {
  return read(rows).catch((error) =>
    isTooLarge(error) && rows > 1 ? shrinking(Math.ceil(rows / 8), read) : Promise.reject(error),
  )
}

const column = (field: KeyField): Sql => raw(COLUMN_OF[field])
const SHORT_ROW = raw(
  `CASE WHEN ${IS_ONLY_KEY} THEN array_to_json(ARRAY[${KEY_COLUMNS}]) ELSE json_build_array(${ROW_COLUMNS}) END`,
)
const rowOf = (extraColumns: readonly string[]): Sql =>
  extraColumns.length === 0 ? SHORT_ROW : raw(`json_build_array(${[...ROW_COLUMNS, ...extraColumns]})`)
/** The sums keep the planner from choosing an index by these columns. */
const visibleAt = (at: Revision): Sql => sql`created_revision + 0 <= ${at} AND deleted_revision + 0 > ${at}`

/** Gives the rows of `SELECT * FROM clove_relationships r …`, in its order, as one JSON array. */
export function selectRows(rest: Sql, extraColumns: readonly string[] = []): Sql {
  return sql`SELECT coalesce(json_agg(${rowOf(extraColumns)}), '[]') FROM (SELECT * FROM clove_relationships r ${rest}) r`
}

export function selectSchema(at: Revision): Sql {
  const newest = sql`SELECT text_json FROM clove_schemas WHERE revision <= ${at} ORDER BY revision DESC LIMIT 1`
  return sql`SELECT coalesce((${newest}), '""')`
}

/** A table `f` of the filters' values, and the condition that joins rows `r` with it. */
function filterTable(
  fields: readonly KeyField[],
  filters: readonly Filter[],
): { readonly table: Sql; readonly on: Sql } {
  const arrays = fields.map((field) => sql`${filters.map((filter) => filter[field])}::text[]`)
  return {
    table: sql`unnest(${joined(arrays, ', ')}) WITH ORDINALITY f (${joined(fields.map(column), ', ')}, place)`,
    on: joined(
      fields.map((field) => sql`r.${column(field)} = f.${column(field)}`),
      ' AND ',
    ),
  }
}

/**
 * Joins rows `r` with rows `f` by a primary key. On a plain `=`, a planner that takes the table for empty walks all of
 * `f` for each of its rows; `ANY` leaves it only a probe for each row of `f`.
 */
export function byPrimaryKey([first, ...rest]: readonly string[]): Sql {
  return raw([`r.${first} = ANY (ARRAY[f.${first}])`, ...rest.map((name) => `r.${name} = f.${name}`)].join(' AND '))
}

/** The live row `r` of each key, and the key's `f.place`. The index finds each at once, however many versions it has. */
export function liveRowsOf(keys: readonly RelationshipKey[]): Sql {
  const { table, on } = filterTable(KEY_FIELDS, keys)
  return sql`${table}, LATERAL (SELECT * FROM clove_relationships r WHERE ${on} AND deleted_revision = ${NEVER} LIMIT 1) r`
}

/** Only the index by resource has this order, so a planner without good statistics cannot take the other. */
const AS_BY_RESOURCE = raw(`ORDER BY ${KEY_COLUMNS}, deleted_revision`)

export async function readEach(
  ask: Ask,
  filters: readonly Filter[],
  at: Revision,
  limit: number,
): Promise<Relationship[][]> {
  const shapes = byShape(filters)
  const answers = await ask<Row[][]>(
    shapes.map(({ fields, filters: alike }) => {
      const { table, on } = filterTable(fields, alike)
      const order = indexFor(alike[0]).name === 'clove_by_resource' ? AS_BY_RESOURCE : raw('')
      const matches = selectRows(sql`WHERE ${on} AND ${visibleAt(at)} ${order} LIMIT ${limit}`)
      return sql`SELECT json_agg((${matches})) FROM ${table}`
    }),
  )
  const results = new Array<Relationship[]>(filters.length)
  for (const [shape, { places }] of shapes.entries()) {
    for (const [index, place] of places.entries()) results[place] = answers[shape][index].map(fromRow)
  }
  return results
}

export async function findKeys(ask: Ask, keys: readonly RelationshipKey[]): Promise<Relationship[]> {
  if (keys.length === 0) return []
  const found = sql`SELECT r.* FROM ${liveRowsOf(keys)}`
  const [rows] = await ask<Row[]>([sql`SELECT coalesce(json_agg(${rowOf([])}), '[]') FROM (${found}) r`])
  return rows.map(fromRow)
}

/** Walks an index in windows of a bounded number of rows, matching or not, so that no statement runs for long. */
export async function* readInOrder(ask: Ask, filter: Filter, at: Revision, after?: RelationshipKey): Pages {
  const { fixed, free } = fieldsOf(filter)
  if (free.length === 0) {
    if (!after) yield* await readEach(ask, [filter], at, 1)
    return
  }
  const equal = (fields: readonly KeyField[]): Sql[] =>
    fields.flatMap((field) => (filter[field] === undefined ? [] : sql`${column(field)} = ${filter[field]}`))
  const prefix = filter.resourceIdPrefix
  const hasPrefix =
    prefix === undefined ? [] : [sql`resource_id >= ${prefix} AND resource_id < ${prefix + PAST_ANY_ID}`]
  const prefixIsRange = prefix !== undefined && free[0] === 'resourceId'
  const order = joined(free.map(column), ', ')
  const wanted = joined([raw('true'), ...equal(free), ...hasPrefix], ' AND ')

  let start = after && free.map((field) => after[field])
  for (let size = FIRST_WINDOW_ROWS; ; size = Math.min(size * 4, PAGE_ROWS)) {
    // Given two lower bounds, the index would start at the prefix each time.
    const resumes = start && !(prefixIsRange && start[0] < prefix)
    const bounds = [
      ...(resumes && start
        ? [
            sql`(${order}) > (${joined(
              start.map((value) => sql`${value}`),
              ', ',
            )})`,
          ]
        : []),
      ...(prefixIsRange ? (resumes ? [sql`resource_id < ${prefix + PAST_ANY_ID}`] : hasPrefix) : []),
    ]
    const [[rows, ends]] = await shrinking(size, (most) => {
      const window = sql`SELECT *, row_number() OVER (ORDER BY ${order} ROWS CURRENT ROW) AS place FROM clove_relationships
        WHERE ${joined([...equal(fixed), ...bounds, visibleAt(at)], ' AND ')} ORDER BY ${order} LIMIT ${most}`
      return ask<[Row[] | null, string[][] | null]>([
        sql`SELECT json_build_array(json_agg(${rowOf([])}) FILTER (WHERE ${wanted}),
          json_agg(json_build_array(${order})) FILTER (WHERE place = ${most})) FROM (${window}) r`,
      ])
    })
    yield rows?.map(fromRow) ?? []
    if (!ends) return
    start = ends[0]
  }
}

/** In the order of their creation, which is about the order on disk. */
export function readAll(ask: Ask, at: Revision): Pages {
  return readAhead<readonly number[]>([-1, 0], ([revision, ordinal]) =>
    shrinking(PAGE_ROWS, async (most) => {
      const page = sql`SELECT * FROM clove_relationships WHERE (created_revision, ordinal) > (${revision}, ${ordinal})
      AND created_revision <= ${at} AND deleted_revision + 0 > ${at} ORDER BY created_revision, ordinal LIMIT ${most}`
      // Joined as text, which takes the server a third of the time that nested JSON does.
      const rows = sql`coalesce(string_agg((${SHORT_ROW})::text, ','), '')`
      const end = sql`coalesce(array_to_json(max(ARRAY[created_revision, ordinal]))::text, 'null')`
      const reply = sql`SELECT '[[' || ${rows} || '],' || ${end} || ']' FROM (${page}) r`
      return (await ask<Stretch<number[]>>([reply]))[0]
    }),
  )
}
