import { setMaxListeners } from 'node:events'
import { CloveError, messageOf } from '../../../model/errors.js'
import { printable } from '../../../schema/source.js'
import { DocumentError } from '../../../validate/diagnostic.js'
import type { Field } from '../../../yaml/field.js'
import type { Connection } from '../file/connection.js'
import { mysqlSettingsOf } from './mysql/settings.js'
import { type Address, plainStatement, type Source, type SourceContext } from './source.js'

const MAX_DATABASES = 100

export interface Sources {
  /** The database that the DSN names. */
  readonly cluster: Source
  /** Those of `connect.databases` by name, or else that one, with none. */
  readonly each: readonly (readonly [name: string | undefined, source: Source])[]
  /** A driver's failure, at a place in the file. No driver quotes a password. */
  failure(at: Field, error: unknown): CloveError
  /** Drops every connection, and fails any query that is under way. */
  close(): void
}

type Opener = (database: string, context: SourceContext) => Promise<Source>

/** Checks the settings, without connecting. A driver is loaded only if it is needed. */
async function openerFor(address: Address): Promise<Opener> {
  if (address.engine === 'postgres') {
    const { openPostgresSource, postgresConnectorOf } = await import('./postgres/source.js')
    postgresConnectorOf(address)
    return (database, context) => openPostgresSource(postgresConnectorOf({ ...address, database }), context)
  }
  if (address.engine === 'mysql') {
    const [settings, { openMysqlSource }] = [mysqlSettingsOf(address), await import('./mysql/source.js')]
    return (database, context) => openMysqlSource({ ...settings, database }, context)
  }
  const { busyTimeoutOf, openSqliteSource } = await import('./sqlite/source.js')
  const busyTimeoutMs = busyTimeoutOf(address)
  return (database, context) => openSqliteSource(database, busyTimeoutMs, context)
}

function failure(at: Field, error: unknown): CloveError {
  if (error instanceof DocumentError) return error
  if (error instanceof CloveError && error.code !== 'unavailable')
    return new CloveError(error.code, at.error(error.message).message)
  const cause = messageOf(error instanceof AggregateError ? error.errors[0] : error)
  return new CloveError('unavailable', at.error(`the source failed: ${printable(cause)}`).message)
}

/** Throws for a setting that no later attempt could get past. Connects to nothing. */
export async function checkSettings(connection: Connection, env: NodeJS.Dict<string>): Promise<void> {
  await openerFor(connection.address(env)).catch((error) => Promise.reject(failure(connection.at, error)))
}

/** The clock runs on this side, as a server that has stalled enforces no limit, and a driver may then never call back. */
function contextOf(closing: AbortController, timeoutMs: number): SourceContext {
  const { signal } = closing
  setMaxListeners(0, signal)
  const expire = (): void =>
    closing.abort(new Error(`the query timed out after ${timeoutMs} ms; --query-timeout sets this limit`))
  async function timed<T>(work: () => Promise<T>): Promise<T> {
    signal.throwIfAborted()
    const timer = timeoutMs > 0 ? setTimeout(expire, timeoutMs) : undefined
    let stop = (): void => {}
    try {
      return await new Promise<T>((resolve, reject) => {
        stop = () => reject(signal.reason)
        signal.addEventListener('abort', stop)
        work().then(resolve, reject)
      })
    } finally {
      clearTimeout(timer)
      signal.removeEventListener('abort', stop)
    }
  }
  return { signal, timeoutMs, timed }
}

/** Takes every snapshot before any is read. `signal` closes the sources, even while they are being opened. */
export async function openSources(
  connection: Connection,
  env: NodeJS.Dict<string>,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Sources> {
  signal?.throwIfAborted()
  const address = connection.address(env)
  const closing = new AbortController()
  function close(): void {
    signal?.removeEventListener('abort', close)
    closing.abort(new Error('the connection was closed'))
  }
  signal?.addEventListener('abort', close)

  try {
    const [opener, context] = [await openerFor(address), contextOf(closing, timeoutMs)]
    const cluster = await opener(address.database, context)
    if (!connection.databases) return { cluster, each: [[undefined, cluster]], failure, close }
    const names = new Set(connection.databases.names(env))
    const sql = connection.databases.discovery?.text()
    if (sql) await cluster.query(plainStatement(sql), (row) => names.add(String([...row.values()][0])))
    if (names.size === 0 || names.size > MAX_DATABASES)
      throw connection.at.error(`\`databases\` gives ${names.size} names, and must give 1 to ${MAX_DATABASES}`)
    const each: [string, Source][] = []
    for (const name of names) each.push([name, name === address.database ? cluster : await opener(name, context)])
    return { cluster, each, failure, close }
  } catch (error) {
    close()
    throw failure(connection.at, error)
  }
}
