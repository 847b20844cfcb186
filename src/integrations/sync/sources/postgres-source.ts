import pg from 'pg'
import { connectorFor, connectPostgres } from '../../postgres.js'
import { type Address, guarded, type Row, rowOf, type Source, type Statement, timeOf } from './source.js'

const { builtins } = pg.types
const PARSERS = new Map<number, (text: string) => unknown>([
  ...[builtins.INT2, builtins.INT4, builtins.INT8, builtins.OID].map((type) => [type, BigInt] as const),
  ...[builtins.DATE, builtins.TIMESTAMP, builtins.TIMESTAMPTZ].map((type) => [type, timeOf] as const),
  ...[builtins.BOOL, builtins.BYTEA, builtins.FLOAT4, builtins.FLOAT8].map(
    (type) => [type, pg.types.getTypeParser(type)] as const,
  ),
])
const types = { getTypeParser: (type: number) => PARSERS.get(type) ?? String }
const LOWEST_CURSORS = ['', '-9223372036854775808', '-2147483648', '-32768', '00000000-0000-0000-0000-000000000000']
/** The states of a value that does not fit its type. */
const OF_VALUE = ['22P02', '22003']

export async function openPostgresSource(
  { host, port, database, user, password, params }: Address,
  timeoutMs: number,
): Promise<Source> {
  const [name, secret, path] = [user, password, database].map(encodeURIComponent)
  const place = host.includes(':') ? `[${host}]` : encodeURIComponent(host || 'localhost')
  const client = await connectPostgres(
    connectorFor(`postgres://${name}:${secret}@${place}:${port || 5432}/${path}?${new URLSearchParams(params)}`),
  )
  const close = async (): Promise<void> => void client.connection.stream.destroy()
  // Scans that join others halfway, or run in parallel, would give a query's rows in another order for each page.
  await client
    .query(`BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = ${Math.ceil(timeoutMs)}; SET LOCAL datestyle = ISO;
      SET LOCAL synchronize_seqscans = off; SET LOCAL max_parallel_workers_per_gather = 0; SELECT 1`)
    .catch((error) => close().then(() => Promise.reject(error)))

  const query = ({ sql, parameters }: Statement, onRow: (row: Row) => void): Promise<void> =>
    guarded(onRow, (give, done) => {
      // The extended protocol takes one statement, so a query cannot end the transaction and go on.
      const config = { text: sql, values: [...parameters], rowMode: 'array', queryMode: 'extended', types }
      let names: string[] | undefined
      client
        .query(new pg.Query(config as pg.QueryConfig))
        .on('row', (values, result) => {
          names ??= result?.fields.map((field) => field.name) ?? []
          give(rowOf(names, values as unknown[]))
        })
        .on('error', done)
        .on('end', ({ fields }) => done(fields.length === 0 && new Error('the statement is not a query')))
    })

  const startOf = new Map<string, number>()
  return {
    placeholder: (number) => `$${number}`,
    quote: '"',
    query,
    async firstPage(statementFrom, onRow) {
      const { sql } = statementFrom('')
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
    },
    close,
  }
}
