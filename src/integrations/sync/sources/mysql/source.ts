import type { FieldPacket } from 'mysql2'
import { messageOf, quote } from '../../../../model/errors.js'
import { invalid } from '../../../../model/options.js'
import type { Row, RowMaker } from '../rows.js'
import { guarded, type Source, type SourceContext, type Statement } from '../source.js'
import { mysqlRowMaker } from './columns.js'
import { completenessCheck } from './completeness.js'
import { logIn } from './login.js'
import { bind, type Describe } from './parameters.js'
import { sessionZone } from './session-zone.js'
import type { MysqlSettings } from './settings.js'

const MIN_GROUP_CONCAT_BYTES = 16 * 1024 * 1024
/** Undoes the server's defaults that would cut a result short. */
const LIFT_LIMITS = `SET SESSION sql_select_limit = 18446744073709551615,
  group_concat_max_len = CAST(GREATEST(@@group_concat_max_len, ${MIN_GROUP_CONCAT_BYTES}) AS UNSIGNED)`

/** Go's driver wants text in quotes, which may be left out here. A value is never run as SQL. */
function literalOf(value: string): string {
  if (/^(-?\d+(\.\d+)?|true|false|default)$/i.test(value)) return value
  return `_utf8mb4 X'${Buffer.from(value.replace(/^(['"])(.*)\1$/s, '$2')).toString('hex')}'`
}

export async function openMysqlSource(settings: MysqlSettings, { signal, timed }: SourceContext): Promise<Source> {
  const { connection, socket } = await logIn(settings, signal)
  // A lost connection is reported here, and not to a query that streams.
  let lost: unknown
  let fail: (error: unknown) => void = () => {}
  const lose = (error: unknown): void => {
    lost ??= error
    fail(lost)
  }
  connection.on('error', lose)
  socket.on('timeout', () => lose(new Error(`the server was silent for the DSN's \`readTimeout\``)))

  /** Runs one exchange with the server, which ends at once if the connection is lost. */
  const exchange = <T>(work: () => Promise<T>): Promise<T> =>
    timed(() =>
      new Promise<T>((resolve, reject) => {
        if (lost) throw lost
        fail = reject
        socket.setTimeout(settings.readTimeoutMs)
        work().then(resolve, reject)
      }).finally(() => socket.setTimeout(0)),
    )
  const rowsOf = (sql: string): Promise<unknown[][]> =>
    exchange(async () => (await connection.promise().query(sql))[0] as unknown[][])
  const describe: Describe = (sql) =>
    exchange(async () => {
      const prepared = await connection.promise().prepare(sql)
      const { parameters } = (prepared as unknown as { statement: { parameters: FieldPacket[] } }).statement
      return parameters.map(({ columnType = 0 }) => columnType)
    })
  const isRefusal = (error: unknown): boolean => !lost && (error as { sqlState?: string }).sqlState !== undefined
  const tryToSet = (setting: string): Promise<unknown> =>
    rowsOf(`SET SESSION ${setting}`).catch((error) => isRefusal(error) || Promise.reject(error))

  await rowsOf(LIFT_LIMITS)
  // NOW() must not move between pages. MariaDB can be set up to forbid this, and the checks of paging then stand alone.
  await tryToSet('timestamp = @@timestamp')
  // MySQL allows this only to privileged users, and keeps 1,024 warnings for the others.
  await tryToSet('max_error_count = 65535')
  for (const [name, value] of settings.variables) {
    await rowsOf(`SET SESSION ${name} = ${literalOf(value)}`).catch((error) => {
      throw isRefusal(error) ? invalid(`the server refuses ${quote(name)} in the DSN: ${messageOf(error)}`) : error
    })
  }
  const zones = { datetime: settings.zone, timestamp: await sessionZone(rowsOf) }
  const clock = { zones, now: String((await rowsOf('SELECT NOW()'))[0][0]) }
  const requireComplete = await completenessCheck(rowsOf)
  await rowsOf('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY')
  await rowsOf('START TRANSACTION WITH CONSISTENT SNAPSHOT')

  function stream(sql: string, values: unknown[], onRow: (row: Row) => void): Promise<void> {
    let columns: FieldPacket[] | undefined
    let rowOf: RowMaker | undefined
    return guarded<unknown[]>(
      (row) => {
        rowOf ??= mysqlRowMaker(sql, columns ?? [], settings.parsesTime ? clock : undefined)
        onRow(rowOf(row))
      },
      (give, done) => {
        connection
          .execute(sql, values as string[])
          .on('fields', (fields) => {
            columns = fields as unknown as FieldPacket[] | undefined
          })
          .on('result', (row) => Array.isArray(row) && give(row))
          .on('error', done)
          .on('end', () => done(!columns && new Error('the statement is not a query')))
      },
    )
  }

  async function query(statement: Statement, onRow: (row: Row) => void): Promise<void> {
    const { sql, values } = await bind(statement, zones, describe)
    await exchange(() => stream(sql, values, onRow))
    await requireComplete(sql)
  }

  return { quote: '`', query, firstPage: (statementFrom, onRow) => query(statementFrom(''), onRow) }
}
