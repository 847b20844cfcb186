// Opens the source databases of one sync run: it picks the driver, applies the query timeout, and connects to each of
// `connect.databases`.

import { setMaxListeners } from 'node:events'
import { CloveError, messageOf } from '../../../model/errors.js'
import { toPrintable } from '../../../schema/source.js'
import { DocumentError } from '../../../yaml/document-error.js'
import type { YamlField } from '../../../yaml/field.js'
import type { ConnectionConfig } from '../file/connection.js'
import { parseMysqlSettings } from './mysql/settings.js'
import { type Address, plainStatement, type Source, type SourceContext } from './source.js'

const MAX_DATABASES = 100

export interface Sources {
  /** The database that the DSN names. */
  readonly cluster: Source
  /** The databases of `connect.databases` with their names. Without that key, it holds only `cluster`, with no name. */
  readonly databases: readonly (readonly [name: string | undefined, source: Source])[]
  /**
   * Adds a place in the sync file to a driver's error. The message is safe to show, because no driver quotes a
   * password.
   */
  toSourceError(at: YamlField, error: unknown): CloveError
  /** Drops every connection, and fails any query that is running. */
  close(): void
}

type OpenSource = (database: string, context: SourceContext) => Promise<Source>

/** Validates the settings and loads only the driver that they need. It does not connect. */
async function loadDriver(address: Address): Promise<OpenSource> {
  if (address.engine === 'postgres') {
    const { openPostgresSource, createPostgresConnector } = await import('./postgres/source.js')
    createPostgresConnector(address)
    return (database, context) => openPostgresSource(createPostgresConnector({ ...address, database }), context)
  }
  if (address.engine === 'mysql') {
    const [settings, { openMysqlSource }] = [parseMysqlSettings(address), await import('./mysql/source.js')]
    return (database, context) => openMysqlSource({ ...settings, database }, context)
  }
  const { parseBusyTimeout, openSqliteSource } = await import('./sqlite/source.js')
  const busyTimeoutMs = parseBusyTimeout(address)
  return (database, context) => openSqliteSource(database, busyTimeoutMs, context)
}

function toSourceError(at: YamlField, error: unknown): CloveError {
  if (error instanceof DocumentError) return error
  if (error instanceof CloveError && error.code !== 'unavailable')
    return new CloveError(error.code, at.error(error.message).message)
  const cause = messageOf(error instanceof AggregateError ? error.errors[0] : error)
  return new CloveError('unavailable', at.error(`the source failed: ${toPrintable(cause)}`).message)
}

/** Throws for an invalid setting, which no retry could fix. It does not connect. */
export async function validateSettings(connection: ConnectionConfig, env: NodeJS.Dict<string>): Promise<void> {
  await loadDriver(connection.address(env)).catch((error) => Promise.reject(toSourceError(connection.at, error)))
}

/**
 * The timeout is enforced on the client, because a server that has stalled enforces none, and the driver may then never
 * call back.
 */
function createContext(controller: AbortController, timeoutMs: number): SourceContext {
  const { signal } = controller
  setMaxListeners(0, signal)
  const expire = (): void =>
    controller.abort(new Error(`the query timed out after ${timeoutMs} ms; --query-timeout sets this limit`))
  async function withTimeout<T>(work: () => Promise<T>): Promise<T> {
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
  return { signal, timeoutMs, withTimeout }
}

/**
 * Takes the snapshot of every database before any is read. Aborting `signal` closes the sources, even while they are
 * being opened.
 */
export async function openSources(
  connection: ConnectionConfig,
  env: NodeJS.Dict<string>,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Sources> {
  signal?.throwIfAborted()
  const address = connection.address(env)
  const controller = new AbortController()
  function close(): void {
    signal?.removeEventListener('abort', close)
    controller.abort(new Error('the connection was closed'))
  }
  signal?.addEventListener('abort', close)

  try {
    const [openSource, context] = [await loadDriver(address), createContext(controller, timeoutMs)]
    const cluster = await openSource(address.database, context)
    if (!connection.databases) return { cluster, databases: [[undefined, cluster]], toSourceError, close }
    const names = new Set(connection.databases.names(env))
    const sql = connection.databases.discovery?.text()
    if (sql) await cluster.query(plainStatement(sql), (row) => names.add(String([...row.values()][0])))
    if (names.size === 0 || names.size > MAX_DATABASES)
      throw connection.at.error(`\`databases\` gives ${names.size} names, and must give 1 to ${MAX_DATABASES}`)
    const databases: [string, Source][] = []
    for (const name of names)
      databases.push([name, name === address.database ? cluster : await openSource(name, context)])
    return { cluster, databases, toSourceError, close }
  } catch (error) {
    close()
    throw toSourceError(connection.at, error)
  }
}
