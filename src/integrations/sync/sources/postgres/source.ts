import pg from 'pg'
import { CloveError, messageOf } from '../../../../model/errors.js'
import type { Connector } from '../../../../store/postgres/connection/connector.js'
import { connectorFor } from '../../../sql/postgres.js'
import { type Row, type RowMaker, rowMaker, type TextKind } from '../rows.js'
import { type Address, guarded, type Source, type SourceContext, type Statement } from '../source.js'
import { timeOf } from '../times.js'
import { explainTlsFailure } from '../tls-errors.js'
import { binderFor } from './parameters.js'

const { builtins } = pg.types
const PARSERS = new Map<number, (text: string) => unknown>([
  ...[builtins.INT2, builtins.INT4, builtins.INT8, builtins.OID].map((type) => [type, BigInt] as const),
  ...[builtins.DATE, builtins.TIMESTAMP, builtins.TIMESTAMPTZ].map((type) => [type, timeOf] as const),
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
const LOWEST_CURSORS = ['', '-9223372036854775808', '-2147483648', '-32768', '00000000-0000-0000-0000-000000000000']
/** The states of a value that does not fit its type. */
const OF_VALUE = ['22P02', '22003']
const TLS_REMEDIES = { authority: 'sslrootcert=PATH', anyHost: 'sslmode=verify-ca', noTls: 'sslmode=disable' }
/** The server's own limit comes later than ours. It only ends a query that we have given up on. */
const SERVER_TIMEOUT_MARGIN_MS = 1000

/** Throws `invalid_argument` for a setting that cannot be honoured. */
export function postgresConnectorOf({ host, port, database, user, password, params }: Address): Connector {
  // A service file may name the server, so no default may outrank it.
  const defaults = params.service ? {} : { ...(!params.hostaddr && { host: 'localhost' }), port: '5432' }
  const given = Object.entries({ host, port, dbname: database, user, password }).filter(([, value]) => value !== '')
  return connectorFor(`postgres://?${new URLSearchParams({ ...defaults, ...params, ...Object.fromEntries(given) })}`)
}

function explained(error: unknown): unknown {
  if (error instanceof CloveError) return error
  const message = messageOf(error)
  let remedy = ''
  if (/pg_hba\.conf.*(no encryption|SSL off)/.test(message))
    remedy = '; if the server requires TLS, add `sslmode=verify-full` to the DSN'
  if (/client certificate/.test(message)) remedy = '; add `sslcert=PATH` and `sslkey=PATH` to the DSN'
  return new Error(`cannot connect to PostgreSQL: ${explainTlsFailure(message, TLS_REMEDIES) ?? message + remedy}`)
}

/**
 * Scans that join others halfway, or run in parallel, would give a query's rows in another order for each page.
 * A `statement_timeout` in the DSN is left as it is.
 */
function beginSql(timeoutMs: number): string {
  const limitMs = timeoutMs && Math.min(Math.ceil(timeoutMs) + SERVER_TIMEOUT_MARGIN_MS, 2 ** 31 - 1)
  return `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL datestyle = ISO; SET LOCAL extra_float_digits = 3;
    SET LOCAL synchronize_seqscans = off; SET LOCAL max_parallel_workers_per_gather = 0;
    SELECT set_config(name, '${limitMs}', true) FROM pg_settings WHERE name = 'statement_timeout' AND source <> 'client'`
}

export async function openPostgresSource(connector: Connector, context: SourceContext): Promise<Source> {
  const { signal, timed } = context
  const client = await connector.connect(signal).catch((error) => Promise.reject(explained(error)))
  const hangUp = (): void => void client.connection.stream.destroy()
  if (signal.aborted) hangUp()
  signal.addEventListener('abort', hangUp)
  await timed(() => client.query(beginSql(context.timeoutMs)))
  const bind = binderFor(client)

  async function query(statement: Statement, onRow: (row: Row) => void): Promise<void> {
    // The extended protocol takes one statement, so a query cannot end the transaction and go on.
    const config = { ...(await bind(statement)), rowMode: 'array', queryMode: 'extended', types }
    let fields: readonly pg.FieldDef[] = []
    let rowOf: RowMaker | undefined
    return guarded<unknown[]>(
      (values) => {
        rowOf ??= rowMaker(
          statement.fragments.join('?'),
          fields.map(({ name, dataTypeID }) => ({ name, textKind: TEXT_KINDS.get(dataTypeID) })),
        )
        onRow(rowOf(values))
      },
      (give, done) => {
        client
          .query(new pg.Query(config as pg.QueryConfig))
          .on('row', (values, result) => {
            fields = result?.fields ?? fields
            give(values as unknown[])
          })
          .on('error', done)
          .on('end', (result) => done(result.fields.length === 0 && new Error('the statement is not a query')))
      },
    )
  }

  const startOf = new Map<string, number>()
  const firstPage: Source['firstPage'] = async (statementFrom, onRow) => {
    const sql = statementFrom('').fragments.join('?')
    const known = startOf.get(sql)
    if (known !== undefined) return query(statementFrom(LOWEST_CURSORS[known]), onRow)
    let [failure, hasRows]: [unknown, boolean] = [undefined, false]
    await client.query('SAVEPOINT first_page')
    for (const [index, cursor] of LOWEST_CURSORS.entries()) {
      try {
        await query(statementFrom(cursor), (row) => {
          hasRows = true
          onRow(row)
        })
        startOf.set(sql, index)
        return void (await client.query('RELEASE first_page'))
      } catch (error) {
        if (hasRows || !OF_VALUE.includes((error as pg.DatabaseError).code ?? '')) throw error
        failure ??= error
        await client.query('ROLLBACK TO first_page')
      }
    }
    throw failure
  }

  return {
    quote: '"',
    query: (statement, onRow) => timed(() => query(statement, onRow)),
    firstPage: (statementFrom, onRow) => timed(() => firstPage(statementFrom, onRow)),
  }
}
