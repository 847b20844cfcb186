// Opens a PostgreSQL store, or a reader for one of its replicas, with their connection pools.

import { CloveError, messageOf, quote } from '../../model/errors.js'
import { bindStoreMethods, type SnapshotReader, type Store } from '../store.js'
import { Connector, type PasswordProvider } from './connection/connector.js'
import { migrate } from './migrations.js'
import { PostgresReader } from './postgres-reader.js'
import { PostgresStore } from './postgres-store.js'
import { SessionPool } from './session-pool.js'

export interface PostgresOptions {
  /** The maximum number of connections for reads. */
  readonly connections?: number
  /** How long the server may take to connect or to answer a statement. */
  readonly timeoutMs?: number
  /** Fail if the database has no Clove tables, instead of creating them. */
  readonly mustExist?: boolean
  readonly passwordProvider?: PasswordProvider
}

const DEFAULT_CONNECTIONS = 10
const DEFAULT_TIMEOUT_MS = 10_000
/** One connection each for reading the head, for a transaction and for garbage collection. */
const CONTROL_CONNECTIONS = 3

/** Opens a datastore, and creates or upgrades its tables if necessary. */
export async function openPostgresStore(url: string, options: PostgresOptions = {}): Promise<Store> {
  const {
    connections = DEFAULT_CONNECTIONS,
    timeoutMs = DEFAULT_TIMEOUT_MS,
    mustExist = false,
    passwordProvider,
  } = options
  const connector = new Connector(url, { timeoutMs, needsPrimary: true, passwordProvider })
  const control = new SessionPool(connector, CONTROL_CONNECTIONS, timeoutMs)
  try {
    const session = await control.connect()
    const id = await migrate(session, mustExist)
      .catch((error) => {
        session.isBroken = true
        throw error
      })
      .finally(() => session.release())
    return bindStoreMethods(new PostgresStore(id, new SessionPool(connector, connections, timeoutMs), control))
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

/** Returns a reader that connects on first use, so that a node can start while a replica is down. */
export function createReplicaReader(url: string, options: PostgresOptions = {}): SnapshotReader {
  const { connections = DEFAULT_CONNECTIONS, timeoutMs = DEFAULT_TIMEOUT_MS, passwordProvider } = options
  return new PostgresReader(
    new SessionPool(new Connector(url, { timeoutMs, passwordProvider }), connections, timeoutMs),
  )
}
