// Implements `Source` for MySQL and MariaDB. It sets up a session whose results are not cut short, starts a read-only
// transaction on one snapshot, and checks after each query that the result was complete.

import type { FieldPacket } from 'mysql2'
import { invalidArgumentError, messageOf, quote } from '../../../../model/errors.js'
import type { Row, RowBuilder } from '../rows.js'
import { type Source, type SourceContext, type Statement, streamRows } from '../source.js'
import { createMysqlRowBuilder } from './columns.js'
import { createCompletenessCheck } from './completeness.js'
import { logIn } from './login.js'
import { bindParameters, type DescribeParameters } from './parameters.js'
import { readSessionZone } from './session-zone.js'
import type { MysqlSettings } from './settings.js'

const MIN_GROUP_CONCAT_BYTES = 16 * 1024 * 1024
/** Overrides the server's defaults that would cut a result short. */
const RAISE_LIMITS_SQL = `SET SESSION sql_select_limit = 18446744073709551615,
  group_concat_max_len = CAST(GREATEST(@@group_concat_max_len, ${MIN_GROUP_CONCAT_BYTES}) AS UNSIGNED)`

/**
 * Turns the value of a session variable into a literal. Text is hex-encoded, so a value is never run as SQL. Go's
 * driver requires quotes around text, and here they are optional.
 */
function toSqlLiteral(value: string): string {
  if (/^(-?\d+(\.\d+)?|true|false|default)$/i.test(value)) return value
  return `_utf8mb4 X'${Buffer.from(value.replace(/^(['"])(.*)\1$/s, '$2')).toString('hex')}'`
}

export async function openMysqlSource(
  settings: MysqlSettings,
  { signal, withTimeout }: SourceContext,
): Promise<Source> {
  const { connection, socket } = await logIn(settings, signal)
  // mysql2 reports a lost connection on the connection, and not to a streaming query, so the error is passed on here.
  let connectionError: unknown
  let rejectPending: (error: unknown) => void = () => {}
  const onConnectionLost = (error: unknown): void => {
    connectionError ??= error
    rejectPending(connectionError)
  }
  connection.on('error', onConnectionLost)
  socket.on('timeout', () => onConnectionLost(new Error(`the server was silent for the DSN's \`readTimeout\``)))

  /** Runs one exchange with the server, and rejects at once if the connection is lost. */
  const roundTrip = <T>(work: () => Promise<T>): Promise<T> =>
    withTimeout(() =>
      new Promise<T>((resolve, reject) => {
        if (connectionError) throw connectionError
        rejectPending = reject
        socket.setTimeout(settings.readTimeoutMs)
        work().then(resolve, reject)
      }).finally(() => socket.setTimeout(0)),
    )
  const queryRows = (sql: string): Promise<unknown[][]> =>
    roundTrip(async () => (await connection.promise().query(sql))[0] as unknown[][])
  const describe: DescribeParameters = (sql) =>
    roundTrip(async () => {
      const prepared = await connection.promise().prepare(sql)
      const { parameters } = (prepared as unknown as { statement: { parameters: FieldPacket[] } }).statement
      return parameters.map(({ columnType = 0 }) => columnType)
    })
  const isServerError = (error: unknown): boolean =>
    !connectionError && (error as { sqlState?: string }).sqlState !== undefined
  const tryToSet = (setting: string): Promise<unknown> =>
    queryRows(`SET SESSION ${setting}`).catch((error) => isServerError(error) || Promise.reject(error))

  await queryRows(RAISE_LIMITS_SQL)
  // Freeze NOW(), so that it is the same for every page. MariaDB can be set up to forbid this, and then only the checks
  // in read/paging.ts guard against lost rows.
  await tryToSet('timestamp = @@timestamp')
  // Keep as many warnings as possible. MySQL allows this only to privileged users, and keeps 1,024 for the others.
  await tryToSet('max_error_count = 65535')
  for (const [name, value] of settings.variables) {
    await queryRows(`SET SESSION ${name} = ${toSqlLiteral(value)}`).catch((error) => {
      throw isServerError(error)
        ? invalidArgumentError(`the server refuses ${quote(name)} in the DSN: ${messageOf(error)}`)
        : error
    })
  }
  const zones = { datetime: settings.zone, timestamp: await readSessionZone(queryRows) }
  const clock = { zones, now: String((await queryRows('SELECT NOW()'))[0][0]) }
  const requireComplete = await createCompletenessCheck(queryRows)
  await queryRows('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY')
  await queryRows('START TRANSACTION WITH CONSISTENT SNAPSHOT')

  function stream(sql: string, values: unknown[], onRow: (row: Row) => void): Promise<void> {
    let columns: FieldPacket[] | undefined
    let buildRow: RowBuilder | undefined
    return streamRows<unknown[]>(
      (row) => {
        buildRow ??= createMysqlRowBuilder(sql, columns ?? [], settings.parsesTime ? clock : undefined)
        onRow(buildRow(row))
      },
      (emitRow, done) => {
        connection
          .execute(sql, values as string[])
          .on('fields', (fields) => {
            columns = fields as unknown as FieldPacket[] | undefined
          })
          .on('result', (row) => Array.isArray(row) && emitRow(row))
          .on('error', done)
          .on('end', () => done(!columns && new Error('the statement is not a query')))
      },
    )
  }

  async function query(statement: Statement, onRow: (row: Row) => void): Promise<void> {
    const { sql, values } = await bindParameters(statement, zones, describe)
    await roundTrip(() => stream(sql, values, onRow))
    await requireComplete(sql)
  }

  return { identifierQuote: '`', query, firstPage: (statementForCursor, onRow) => query(statementForCursor(''), onRow) }
}
