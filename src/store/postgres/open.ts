import { CloveError, messageOf, quote } from '../../model/errors.js'
import { plainStore, type SnapshotReader, type Store } from '../store.js'
import { Connector, type PasswordProvider } from './connection/connector.js'
import { Pool } from './session-pool.js'
import { PostgresReader } from './postgres-reader.js'
import { PostgresStore } from './postgres-store.js'
import { migrate } from './migrations.js'

export interface PostgresOptions {
  /** The most connections for reads. */
  readonly connections?: number
  /** How long the server may take to connect or to answer a statement. */
  readonly timeoutMs?: number
  readonly mustExist?: boolean
  readonly passwordProvider?: PasswordProvider
}

const DEFAULT_CONNECTIONS = 10
const DEFAULT_TIMEOUT_MS = 10_000
/** One each for the head, a transaction and collection. */
const CONTROL_CONNECTIONS = 3

/** Opens a datastore, making or upgrading its tables if need be. */
export async function openPostgresStore(url: string, options: PostgresOptions = {}): Promise<Store> {
  const {
    connections = DEFAULT_CONNECTIONS,
    timeoutMs = DEFAULT_TIMEOUT_MS,
    mustExist = false,
    passwordProvider,
  } = options
  const connector = new Connector(url, { timeoutMs, needsPrimary: true, passwordProvider })
  const control = new Pool(connector, CONTROL_CONNECTIONS, timeoutMs)
  try {
    const session = await control.connect()
    const id = await migrate(session, mustExist)
      .catch((error) => {
        session.broken = true
        throw error
      })
      .finally(() => session.release())
    return plainStore(new PostgresStore(id, new Pool(connector, connections, timeoutMs), control))
  } catch (error) {
    await control.close()
    const reason = messageOf(error).replace(/^the datastore failed: /, '')
    throw new CloveError(
      'datastore_unusable',
      `cannot open the datastore ${quote(connector.name)}: ${reason}`,
      {},
      { cause: error },
    )
  }
}

/** It connects on first use, so a replica that is down keeps no node from starting. */
export function postgresReplica(url: string, options: PostgresOptions = {}): SnapshotReader {
  const { connections = DEFAULT_CONNECTIONS, timeoutMs = DEFAULT_TIMEOUT_MS, passwordProvider } = options
  return new PostgresReader(new Pool(new Connector(url, { timeoutMs, passwordProvider }), connections, timeoutMs))
}
