// Implements `Source` for SQLite. It opens the file read-only, and runs all queries in one transaction, so that they
// see one snapshot. The driver is synchronous, so the query timeout does not apply.

import { statSync } from 'node:fs'
import { setImmediate } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import Libsql from 'libsql'
import { fileError } from '../../../../model/decode-text.js'
import { invalidArgumentError, quote } from '../../../../model/errors.js'
import { createRowBuilder, type Row, type RowBuilder } from '../rows.js'
import {
  type Address,
  isTimestamp,
  joinFragments,
  type Parameter,
  type Source,
  type SourceContext,
  type Statement,
} from '../source.js'
import { formatTime } from '../times.js'

/**
 * A read yields to the event loop this often, because the driver blocks it, and frees memory only between its turns.
 */
const ROWS_PER_YIELD = 2000
const MAX_PREPARED = 100
const DEFAULT_BUSY_TIMEOUT_MS = 5000
/** Parameters and pragmas of Go's drivers that concern writing, locking or caching, and so cannot change what is read. */
const IGNORED =
  /^(mode=(ro|rwc?)$|(cache|immutable|_txlock|_mutex|_?(journal(_mode)?|sync(hronous)?|fk|foreign_keys|query_only|cache_size))=)/i

/** Validates every setting of the DSN, and returns the only one that has an effect: how long to wait for a lock. */
export function parseBusyTimeout(address: Address): number {
  const unsupportedError = (name: string): Error =>
    invalidArgumentError(`${quote(name)} is not supported for SQLite; leave it out`)
  const unsupported = (['host', 'port', 'user', 'password'] as const).find((name) => address[name] !== '')
  if (unsupported) throw unsupportedError(unsupported)
  let timeoutMs = DEFAULT_BUSY_TIMEOUT_MS
  for (const [name, value] of Object.entries(address.params)) {
    const setting = name === '_pragma' ? value.replace(/\((.*)\)$/, '=$1') : `${name}=${value}`
    const [, timeout] = /^_?(?:busy_)?timeout=(\d{1,9})$/.exec(setting) ?? []
    if (timeout) timeoutMs = Number(timeout)
    else if (!IGNORED.test(setting)) throw unsupportedError(name)
  }
  return timeoutMs
}

function toSqliteValue(value: Parameter): unknown {
  if (typeof value === 'boolean') return BigInt(value)
  if (typeof value === 'bigint' && BigInt.asIntN(64, value) !== value)
    throw invalidArgumentError(`the parameter ${value} is too large for an integer of SQLite`)
  if (isTimestamp(value)) return formatTime(value)
  return value instanceof Uint8Array ? Buffer.from(value) : value
}

/**
 * Ends an unfinished statement, which would otherwise keep its lock. The driver cannot reset one, so it is interrupted
 * and then read until it fails.
 */
function cancelStatement(database: Libsql.Database, rows: Iterable<unknown>): void {
  ;(database as unknown as { interrupt(): void }).interrupt()
  try {
    Array.from(rows)
  } catch {
    // This is the interruption.
  }
}

export async function openSqliteSource(
  path: string,
  busyTimeoutMs: number,
  { signal }: SourceContext,
): Promise<Source> {
  signal.throwIfAborted()
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) throw fileError(path, 'there is no such SQLite file')
  const database = new Libsql(`${pathToFileURL(path)}?mode=ro`, { timeout: busyTimeoutMs })
  /** The remaining rows of the running query, while it is in `onRow` or has yielded to the event loop. */
  let unread: Iterable<unknown> | undefined
  signal.addEventListener('abort', () => {
    if (unread) cancelStatement(database, unread)
    // Without the rollback, statements that have not been garbage collected would keep the snapshot and its lock.
    if (database.inTransaction) database.exec('ROLLBACK')
    database.close()
  })
  database.exec('PRAGMA query_only = ON; BEGIN')
  database.prepare('SELECT count(*) FROM sqlite_master').all()
  const prepared = new Map<string, { statement: Libsql.Statement; buildRow: RowBuilder }>()
  let steps = 0
  const [[encoding]] = database.prepare('PRAGMA encoding').raw().all() as string[][]
  const decoder = new TextDecoder(encoding, { ignoreBOM: true })
  const decodeValue = (value: unknown): unknown =>
    typeof value === 'string' ? decoder.decode(Buffer.from(value, 'hex')) : value

  /**
   * Wraps the query so that it returns text as hex. The driver would cut text at a NUL, and would abort the process on
   * bytes that are not UTF-8.
   */
  function prepare(sql: string) {
    if (prepared.size >= MAX_PREPARED) prepared.clear()
    const names = database
      .prepare(sql)
      .columns()
      .map(({ name }) => name)
    if (names.length === 0) throw new Error('the statement is not a query')
    const columns = names.map((_, index) => `c${index}`)
    const values = columns.map((column) => `iif(typeof(${column}) = 'text', hex(${column}), ${column})`)
    const wrappedSql = `WITH clove_rows (${columns}) AS (${sql.replace(/;(\s|--.*)*$/, '')}\n) SELECT ${values} FROM clove_rows`
    const entry = {
      statement: database.prepare(wrappedSql).raw(true).safeIntegers(true),
      buildRow: createRowBuilder(
        sql,
        // In a subquery, SQLite renames a second column `id` to `id:1`.
        names.map((name) => ({ name, duplicateOf: /^(.+):\d+$/.exec(name)?.[1] })),
      ),
    }
    prepared.set(sql, entry)
    return entry
  }

  async function yieldToEventLoop(): Promise<void> {
    await setImmediate()
    signal.throwIfAborted()
  }

  async function query(given: Statement, onRow: (row: Row) => void): Promise<void> {
    signal.throwIfAborted()
    const [sql, values] = [joinFragments(given, () => '?'), given.parameters.map(toSqliteValue)]
    const { statement, buildRow } = prepared.get(sql) ?? prepare(sql)
    const rows = statement.iterate(values)
    for (const row of rows) {
      unread = rows
      onRow(buildRow((row as unknown[]).map(decodeValue)))
      if (++steps % ROWS_PER_YIELD === 0) await yieldToEventLoop()
      unread = undefined
    }
    if (++steps % ROWS_PER_YIELD === 0) await yieldToEventLoop()
  }

  return {
    identifierQuote: '"',
    query,
    async firstPage(statementForCursor, onRow) {
      let hasRows = false
      await query(statementForCursor(''), (row) => {
        hasRows = true
        onRow(row)
      })
      // In SQLite every number sorts before all text, so numeric keys need a numeric cursor.
      if (!hasRows) await query(statementForCursor(-(2n ** 63n)), onRow)
    },
  }
}
