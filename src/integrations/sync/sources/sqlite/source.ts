import { statSync } from 'node:fs'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import Libsql from 'libsql'
import { fileError } from '../../../../model/decode-text.js'
import { quote } from '../../../../model/errors.js'
import { invalid } from '../../../../model/options.js'
import { type Row, type RowMaker, rowMaker } from '../rows.js'
import {
  type Address,
  isTimestamp,
  type Parameter,
  type Source,
  type SourceContext,
  type Statement,
  sqlOf,
} from '../source.js'
import { textOfTime } from '../times.js'

/** The driver blocks, and frees its memory only between turns of the event loop. */
const ROWS_PER_TURN = 2000
const MOST_PREPARED = 100
const DEFAULT_BUSY_TIMEOUT_MS = 5000
/** Parameters and pragmas of Go's drivers that concern writing, locking or caching, and so cannot change what is read. */
const IGNORED =
  /^(mode=(ro|rwc?)$|(cache|immutable|_txlock|_mutex|_?(journal(_mode)?|sync(hronous)?|fk|foreign_keys|query_only|cache_size))=)/i

/** Checks every setting of the DSN, and gives the only one that has an effect: how long to wait for a lock. */
export function busyTimeoutOf(address: Address): number {
  const refused = (name: string): Error => invalid(`${quote(name)} is not supported for SQLite; leave it out`)
  const stray = (['host', 'port', 'user', 'password'] as const).find((name) => address[name] !== '')
  if (stray) throw refused(stray)
  let timeoutMs = DEFAULT_BUSY_TIMEOUT_MS
  for (const [name, value] of Object.entries(address.params)) {
    const setting = name === '_pragma' ? value.replace(/\((.*)\)$/, '=$1') : `${name}=${value}`
    const [, timeout] = /^_?(?:busy_)?timeout=(\d{1,9})$/.exec(setting) ?? []
    if (timeout) timeoutMs = Number(timeout)
    else if (!IGNORED.test(setting)) throw refused(name)
  }
  return timeoutMs
}

function boundValueOf(value: Parameter): unknown {
  if (typeof value === 'boolean') return BigInt(value)
  if (typeof value === 'bigint' && BigInt.asIntN(64, value) !== value)
    throw invalid(`the parameter ${value} is too large for an integer of SQLite`)
  if (isTimestamp(value)) return textOfTime(value)
  return value instanceof Uint8Array ? Buffer.from(value) : value
}

/** A statement that is left half way keeps its lock, and the driver cannot reset one. So it is made to fail. */
function abandon(database: Libsql.Database, rows: Iterable<unknown>): void {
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
  /** The rows that a query has yet to give, while it waits for `onRow` or for the event loop. */
  let unread: Iterable<unknown> | undefined
  signal.addEventListener('abort', () => {
    if (unread) abandon(database, unread)
    // Statements that wait for the garbage collector would keep the snapshot, and with it their lock.
    if (database.inTransaction) database.exec('ROLLBACK')
    database.close()
  })
  database.exec('PRAGMA query_only = ON; BEGIN')
  database.prepare('SELECT count(*) FROM sqlite_master').all()
  const prepared = new Map<string, { statement: Libsql.Statement; rowOf: RowMaker }>()
  let work = 0
  const [[encoding]] = database.prepare('PRAGMA encoding').raw().all() as string[][]
  const decoder = new TextDecoder(encoding, { ignoreBOM: true })
  const decoded = (value: unknown): unknown =>
    typeof value === 'string' ? decoder.decode(Buffer.from(value, 'hex')) : value

  /** Text comes as hex: the driver would cut it at a NUL, and abort the process over bytes that are not UTF-8. */
  function prepare(sql: string) {
    if (prepared.size >= MOST_PREPARED) prepared.clear()
    const names = database
      .prepare(sql)
      .columns()
      .map(({ name }) => name)
    if (names.length === 0) throw new Error('the statement is not a query')
    const columns = names.map((_, index) => `c${index}`)
    const values = columns.map((column) => `iif(typeof(${column}) = 'text', hex(${column}), ${column})`)
    const whole = `WITH clove_rows (${columns}) AS (${sql.replace(/;(\s|--.*)*$/, '')}\n) SELECT ${values} FROM clove_rows`
    const made = {
      statement: database.prepare(whole).raw(true).safeIntegers(true),
      rowOf: rowMaker(
        sql,
        // In a subquery, SQLite calls the second `id` `id:1`.
        names.map((name) => ({ name, repeats: /^(.+):\d+$/.exec(name)?.[1] })),
      ),
    }
    prepared.set(sql, made)
    return made
  }

  async function yieldToEventLoop(): Promise<void> {
    await nextTurn()
    signal.throwIfAborted()
  }

  async function query(given: Statement, onRow: (row: Row) => void): Promise<void> {
    signal.throwIfAborted()
    const [sql, values] = [sqlOf(given, () => '?'), given.parameters.map(boundValueOf)]
    const { statement, rowOf } = prepared.get(sql) ?? prepare(sql)
    const rows = statement.iterate(values)
    for (const row of rows) {
      unread = rows
      onRow(rowOf((row as unknown[]).map(decoded)))
      if (++work % ROWS_PER_TURN === 0) await yieldToEventLoop()
      unread = undefined
    }
    if (++work % ROWS_PER_TURN === 0) await yieldToEventLoop()
  }

  return {
    quote: '"',
    query,
    async firstPage(statementFrom, onRow) {
      let hasRows = false
      await query(statementFrom(''), (row) => {
        hasRows = true
        onRow(row)
      })
      // In SQLite, every number is below every text.
      if (!hasRows) await query(statementFrom(-(2n ** 63n)), onRow)
    },
  }
}
