// Implements `Source` for PostgreSQL. All queries run in one read-only REPEATABLE READ transaction, and so see one
// snapshot.

import pg from 'pg'
import { CloveError, messageOf } from '../../../../model/errors.js'
import type { Connector } from '../../../../store/postgres/connection/connector.js'
import { createConnector } from '../../../sql/postgres.js'
import { createRowBuilder, type Row, type RowBuilder, type TextKind } from '../rows.js'
import { type Address, type Source, type SourceContext, type Statement, streamRows } from '../source.js'
import { parseTime } from '../times.js'
import { explainTlsFailure } from '../tls-errors.js'
import { createBinder } from './parameters.js'

const { builtins } = pg.types
const PARSERS = new Map<number, (text: string) => unknown>([
  ...[builtins.INT2, builtins.INT4, builtins.INT8, builtins.OID].map((type) => [type, BigInt] as const),
  ...[builtins.DATE, builtins.TIMESTAMP, builtins.TIMESTAMPTZ].map((type) => [type, parseTime] as const),
  ...[builtins.BOOL, builtins.BYTEA, builtins.FLOAT4, builtins.FLOAT8].map(
    (type) => [type, pg.types.getTypeParser(type)] as const,
  ),
])
const TEXT_KINDS = new Map<number, TextKind>([
  [builtins.NUMERIC, 'decimal'],
  [builtins.JSON, 'json'],
  [builtins.JSONB, 'json'],
  [builtins.BPCHAR, 'padded'],
  ...[builtins.INTERVAL, builtins.MONEY, builtins.INET, builtins.CIDR, builtins.TIMETZ].map(
    (type) => [type, 'unordered'] as const,
  ),
])
const types = { getTypeParser: (type: number) => PARSERS.get(type) ?? String }
/** The cursors to try for a first page, until one fits the key's type: text, int8, int4, int2 and UUID. */
const LOWEST_CURSORS = ['', '-9223372036854775808', '-2147483648', '-32768', '00000000-0000-0000-0000-000000000000']
/** The SQLSTATE codes for a value that does not fit its type. */
const INVALID_VALUE_CODES = ['22P02', '22003']
const TLS_REMEDIES = { authority: 'sslrootcert=PATH', anyHost: 'sslmode=verify-ca', noTls: 'sslmode=disable' }
/** The server's timeout is this much longer than ours, so it only ends a query that we have already given up on. */
const SERVER_TIMEOUT_MARGIN_MS = 1000

/** Throws `invalid_argument` for a setting that cannot be honoured. */
export function createPostgresConnector({ host, port, database, user, password, params }: Address): Connector {
  // A service file may name the server, and a default host or port would override it.
  const defaults = params.service ? {} : { ...(!params.hostaddr && { host: 'localhost' }), port: '5432' }
  const given = Object.entries({ host, port, dbname: database, user, password }).filter(([, value]) => value !== '')
  return createConnector(`postgres://?${new URLSearchParams({ ...defaults, ...params, ...Object.fromEntries(given) })}`)
}

function connectError(error: unknown): unknown {
  if (error instanceof CloveError) return error
  const message = messageOf(error)
  let remedy = ''
  if (/pg_hba\.conf.*(no encryption|SSL off)/.test(message))
    remedy = '; if the server requires TLS, add `sslmode=verify-full` to the DSN'
  if (/client certificate/.test(message)) remedy = '; add `sslcert=PATH` and `sslkey=PATH` to the DSN'
  return new Error(`cannot connect to PostgreSQL: ${explainTlsFailure(message, TLS_REMEDIES) ?? message + remedy}`)
}

/**
 * Returns the SQL that starts the transaction. It turns off synchronized and parallel scans, which could return a
 * query's rows in a different order for each page. It sets `statement_timeout`, unless the DSN has set it.
 */
function beginSql(timeoutMs: number): string {
  const limitMs = timeoutMs && Math.min(Math.ceil(timeoutMs) + SERVER_TIMEOUT_MARGIN_MS, 2 ** 31 - 1)
  return `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL datestyle = ISO; SET LOCAL extra_float_digits = 3;
    SET LOCAL synchronize_seqscans = off; SET LOCAL max_parallel_workers_per_gather = 0;
    SELECT set_config(name, '${limitMs}', true) FROM pg_settings WHERE name = 'statement_timeout' AND source <> 'client'`
}

export async function openPostgresSource(connector: Connector, context: SourceContext): Promise<Source> {
  const { signal, withTimeout } = context
  const client = await connector.connect(signal).catch((error) => Promise.reject(connectError(error)))
  const disconnect = (): void => void client.connection.stream.destroy()
  if (signal.aborted) disconnect()
  signal.addEventListener('abort', disconnect)
  await withTimeout(() => client.query(beginSql(context.timeoutMs)))
  const bind = createBinder(client)

  async function query(statement: Statement, onRow: (row: Row) => void): Promise<void> {
    // The extended protocol allows only one statement, so a query cannot end the read-only transaction and then go on.
    const config = { ...(await bind(statement)), rowMode: 'array', queryMode: 'extended', types }
    let fields: readonly pg.FieldDef[] = []
    let buildRow: RowBuilder | undefined
    return streamRows<unknown[]>(
      (values) => {
        buildRow ??= createRowBuilder(
          statement.fragments.join('?'),
          fields.map(({ name, dataTypeID }) => ({ name, textKind: TEXT_KINDS.get(dataTypeID) })),
        )
        onRow(buildRow(values))
      },
      (emitRow, done) => {
        client
          .query(new pg.Query(config as pg.QueryConfig))
          .on('row', (values, result) => {
            fields = result?.fields ?? fields
            emitRow(values as unknown[])
          })
          .on('error', done)
          .on('end', (result) => done(result.fields.length === 0 && new Error('the statement is not a query')))
      },
    )
  }

  const firstCursorIndexes = new Map<string, number>()
  const firstPage: Source['firstPage'] = async (statementForCursor, onRow) => {
    const sql = statementForCursor('').fragments.join('?')
    const cachedIndex = firstCursorIndexes.get(sql)
    if (cachedIndex !== undefined) return query(statementForCursor(LOWEST_CURSORS[cachedIndex]), onRow)
    let [firstError, hasRows]: [unknown, boolean] = [undefined, false]
    await client.query('SAVEPOINT first_page')
    for (const [index, cursor] of LOWEST_CURSORS.entries()) {
      try {
        await query(statementForCursor(cursor), (row) => {
          hasRows = true
          onRow(row)
        })
        firstCursorIndexes.set(sql, index)
        return void (await client.query('RELEASE first_page'))
      } catch (error) {
        if (hasRows || !INVALID_VALUE_CODES.includes((error as pg.DatabaseError).code ?? '')) throw error
        firstError ??= error
        await client.query('ROLLBACK TO first_page')
      }
    }
    throw firstError
  }

  return {
    identifierQuote: '"',
    query: (statement, onRow) => withTimeout(() => query(statement, onRow)),
    firstPage: (statementForCursor, onRow) => withTimeout(() => firstPage(statementForCursor, onRow)),
  }
}
