import { connect, type Socket } from 'node:net'
import type { ConnectionOptions, FieldPacket } from 'mysql2'
import { invalid } from '../../../model/options.js'
import { loadPeer } from '../../peer.js'
import { type Address, guarded, type Row, rowOf, type Source, type Statement, timeOf } from './source.js'

/** The protocol's numbers for types of column. */
const INTEGERS = [1, 2, 3, 8, 9, 13]
const TIMES = [7, 10, 12, 14]
const BIT = 16

function converterOf({ columnType = 0 }: FieldPacket): (value: never) => unknown {
  if (INTEGERS.includes(columnType)) return BigInt
  if (columnType === BIT) return (bits: Buffer) => BigInt(`0x${bits.toString('hex')}`)
  return TIMES.includes(columnType) ? timeOf : (value) => value
}

/** The values are those of Go's driver. A way to ask for TLS that is not understood must not mean none. */
function sslOf({ tls = 'false', ...others }: Address['params']): ConnectionOptions['ssl'] {
  if (
    !['true', 'skip-verify', 'false'].includes(tls) ||
    Object.keys(others).some((name) => /^(ssl|useSSL)/i.test(name))
  )
    throw invalid('for MySQL, ask for TLS with `tls=true`, or `tls=skip-verify`')
  return tls === 'false' ? undefined : { rejectUnauthorized: tls === 'true', verifyIdentity: tls === 'true' }
}

/**
 * mysql2 tells TLS no host when that is an IP address. Node then verifies the certificate against the socket's `_host`,
 * which it sets only for a name, and failing that against `localhost`.
 */
function dial(host: string, port: number): Socket {
  return Object.assign(connect({ host, port, noDelay: true, keepAlive: true }), { _host: host })
}

export async function openMysqlSource(
  { host, port, database, user, password, params }: Address,
  timeoutMs: number,
): Promise<Source> {
  const { default: mysql } = await loadPeer('mysql2', 'reading MySQL', () => import('mysql2'))
  const tcp = { host: host || 'localhost', port: Number(port || 3306) }
  const connection = mysql.createConnection({
    ...(host.startsWith('/') ? { socketPath: host } : { ...tcp, stream: () => dial(tcp.host, tcp.port) }),
    ...{ database, user, password, ssl: sslOf(params), charset: 'utf8mb4', flags: ['-LOCAL_FILES'] },
    ...{
      supportBigNumbers: true,
      bigNumberStrings: true,
      dateStrings: true,
      jsonStrings: true,
      rowsAsArray: true,
      maxPreparedStatements: 100,
    },
  })
  // A lost connection is reported here, and not to a query that streams.
  let lost: unknown
  let fail: (error: unknown) => void = () => {}
  connection.on('error', (error) => {
    lost ??= error
    fail(error)
  })
  const close = async (): Promise<void> => connection.destroy()
  try {
    for (const sql of [
      'SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY',
      'START TRANSACTION WITH CONSISTENT SNAPSHOT',
    ])
      await connection.promise().query(sql)
  } catch (error) {
    await close()
    throw error
  }

  const query = ({ sql, parameters }: Statement, onRow: (row: Row) => void): Promise<void> =>
    guarded(onRow, (give, done) => {
      if (lost) throw lost
      fail = done
      let columns: FieldPacket[] | undefined
      let [names, converters]: [string[], ((value: never) => unknown)[]] = [[], []]
      connection
        .execute({ sql, timeout: timeoutMs }, parameters as string[])
        .on('fields', (fields) => {
          columns = fields as unknown as FieldPacket[] | undefined
          ;[names, converters] = [columns?.map(({ name }) => name) ?? [], columns?.map(converterOf) ?? []]
        })
        .on('result', (values) => {
          if (Array.isArray(values))
            give(
              rowOf(
                names,
                values.map((value, index) => (value === null ? null : converters[index](value as never))),
              ),
            )
        })
        .on('error', done)
        .on('end', () => done(!columns && new Error('the statement is not a query')))
    })
  return {
    placeholder: () => '?',
    quote: '`',
    query,
    firstPage: (statementFrom, onRow) => query(statementFrom(''), onRow),
    close,
  }
}
