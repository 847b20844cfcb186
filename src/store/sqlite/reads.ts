// The SQLite queries that read relationships and schemas, for both snapshot reads and transactions. They do not check
// that the revision is still readable; `SqliteStore` does that.

import type { Filter } from '../../model/filter.js'
import { keyFields, type Relationship, type RelationshipKey } from '../../model/relationship.js'
import type { Revision } from '../../model/revision.js'
import { AFTER_ALL_ID_CHARACTERS, groupByShape, indexFor, splitIndexFields } from '../sql/indexes.js'
import { type RowPage, readAhead } from '../sql/read-ahead.js'
import { COLUMN_BY_FIELD, fromRow, HAS_ONLY_KEY, KEY_COLUMNS, NOT_DELETED, ROW_COLUMNS, type Row } from '../sql/rows.js'
import type { RelationshipPages } from '../store.js'
import { type Connection, queryJson, type SqlValue, type Statement } from './connection.js'

const FIRST_WINDOW_ROWS = 64
export const PAGE_ROWS = 1024
/**
 * Matches the rows that are visible at a revision. The `+` keeps SQLite from using that column to choose an index
 * range.
 */
const VISIBLE = '+r.created_revision <= ? AND r.deleted_revision > ?'

/** Builds a query that returns the rows selected by `rest`, which starts at FROM, in order and as one JSON array. */
export function selectRows(rest: string, extraColumns: readonly string[] = []): string {
  const columns = [...ROW_COLUMNS, ...extraColumns]
  const qualified = columns.map((column) => `r.${column}`)
  return `SELECT json_group_array(json_array(${columns})) FROM (SELECT ${qualified} ${rest})`
}

/** The condition that joins relationships `r` to keys `f` from `json_each`. */
export const MATCHES_JSON_KEY = Object.values(COLUMN_BY_FIELD)
  .map((column, index) => `r.${column} = f.value ->> ${index}`)
  .join(' AND ')

type Condition = readonly [sql: string, ...parameters: SqlValue[]]

function where(conditions: readonly Condition[]): Required<Pick<Statement, 'sql' | 'parameters'>> {
  return {
    sql: ['WHERE true', ...conditions.map(([sql]) => sql)].join(' AND '),
    parameters: conditions.flatMap(([, ...parameters]) => parameters),
  }
}

export async function queryRows(connection: Connection, statement: Statement): Promise<Row[]> {
  return (await queryJson<Row[]>(connection, statement)) ?? []
}

/**
 * Returns a filter's matches in key order. It scans the index in windows that hold a bounded number of rows, whether or
 * not they match, so that no statement runs for long.
 */
export async function* readInOrder(
  connection: Connection,
  filter: Filter,
  at: Revision,
  after?: RelationshipKey,
): RelationshipPages {
  const { name } = indexFor(filter)
  const { fixed, free } = splitIndexFields(filter)
  if (free.length === 0) {
    if (!after) yield* await readEach(connection, [filter], at, 1)
    return
  }

  const prefix = filter.resourceIdPrefix
  const prefixIsRange = prefix !== undefined && free[0] === 'resourceId'
  const from = `FROM clove_relationships r INDEXED BY ${name}`
  const order = free.map((field) => COLUMN_BY_FIELD[field]).join()
  const compare = (operator: string, key: readonly string[]): Condition => [
    `(${order}) ${operator} (${key.map(() => '?')})`,
    ...key,
  ]
  const indexPrefix = fixed.map((field): Condition => [`${COLUMN_BY_FIELD[field]} = ?`, filter[field] ?? null])
  const indexEnd: Condition[] = prefixIsRange ? [['resource_id < ?', prefix + AFTER_ALL_ID_CHARACTERS]] : []
  const remaining = free.flatMap((field): Condition[] =>
    filter[field] === undefined ? [] : [[`+${COLUMN_BY_FIELD[field]} = ?`, filter[field]]],
  )
  if (prefix !== undefined)
    remaining.push(['+resource_id >= ? AND +resource_id < ?', prefix, prefix + AFTER_ALL_ID_CHARACTERS])
  remaining.push([VISIBLE, at, at])

  let start: string[] | undefined = after && free.map((field) => after[field])
  if (prefixIsRange) start ??= free.map((field) => (field === 'resourceId' ? prefix : ''))
  for (let rows = FIRST_WINDOW_ROWS; ; rows = Math.min(rows * 4, PAGE_ROWS)) {
    const fromStart: Condition[] = start ? [...indexPrefix, compare('>', start)] : indexPrefix
    const restOfIndex = where([...fromStart, ...indexEnd])
    const end: string[] | undefined = await queryJson<string[]>(connection, {
      sql: `SELECT json_array(${order}) ${from} ${restOfIndex.sql} ORDER BY ${order} LIMIT 1 OFFSET ?`,
      parameters: [...restOfIndex.parameters, rows - 1],
    })
    const { sql, parameters } = where([...fromStart, ...(end ? [compare('<=', end)] : indexEnd), ...remaining])
    const page = await queryRows(connection, { sql: selectRows(`${from} ${sql} ORDER BY ${order}`), parameters })
    yield page.map(fromRow)
    if (!end) return
    start = end
  }
}

/** Returns up to `limit` matches for each filter. Filters that set the same fields share a statement. */
export async function readEach(
  connection: Connection,
  filters: readonly Filter[],
  at: Revision,
  limit: number,
): Promise<Relationship[][]> {
  const results = new Array<Relationship[]>(filters.length)
  for (const { fields, filters: groupFilters, positions } of groupByShape(filters)) {
    const on = fields.map((field, index) => `r.${COLUMN_BY_FIELD[field]} = f.value ->> ${index}`).join(' AND ')
    const table = `clove_relationships r INDEXED BY ${indexFor(groupFilters[0]).name}`
    const matches = selectRows(`FROM ${table} WHERE ${on} AND ${VISIBLE} LIMIT ?`)
    const sql = `SELECT '[' || group_concat((${matches})) || ']' FROM json_each(?) f`
    for (let first = 0; first < groupFilters.length; first += PAGE_ROWS) {
      const values = groupFilters.slice(first, first + PAGE_ROWS).map((filter) => fields.map((field) => filter[field]))
      const lists = await queryJson<Row[][]>(connection, { sql, parameters: [at, at, limit, JSON.stringify(values)] })
      for (const [index, rows] of (lists ?? []).entries()) results[positions[first + index]] = rows.map(fromRow)
    }
  }
  return results
}

/**
 * Returns the live rows that have these keys. It uses a join, because a key has at most one match, and most have none.
 */
export async function findKeys(connection: Connection, keys: readonly RelationshipKey[]): Promise<Relationship[]> {
  if (keys.length === 0) return []
  const sql = selectRows(
    `FROM json_each(?) f CROSS JOIN clove_relationships r INDEXED BY clove_by_resource WHERE ${MATCHES_JSON_KEY} AND deleted_revision = ${NOT_DELETED}`,
  )
  return (await queryRows(connection, { sql, parameters: [JSON.stringify(keys.map(keyFields))] })).map(fromRow)
}

/** Returns every relationship at a revision, by scanning the table in its stored order. */
export function readAll(connection: Connection, at: Revision): RelationshipPages {
  const row = `CASE WHEN ${HAS_ONLY_KEY} THEN json_array(${KEY_COLUMNS}) ELSE json_array(${ROW_COLUMNS}) END`
  const sql = `SELECT json_array(json_group_array(${row}), max(id)) FROM
    (SELECT * FROM clove_relationships r NOT INDEXED WHERE id > ? AND ${VISIBLE} ORDER BY id LIMIT ${2 * PAGE_ROWS})`
  return readAhead(
    0,
    async (id) => (await queryJson<RowPage<number>>(connection, { sql, parameters: [id, at, at] })) ?? [null, null],
  )
}

export async function readSchema(connection: Connection, at: Revision): Promise<string> {
  const sql = 'SELECT text_json FROM clove_schemas WHERE revision <= ? ORDER BY revision DESC LIMIT 1'
  return (await queryJson<string>(connection, { sql, parameters: [at] })) ?? ''
}
