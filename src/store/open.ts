// Opens a store from a datastore URI, and puts a PostgreSQL store in its wrappers: replicas, hedging and singleflight.

import { fileURLToPath } from 'node:url'
import { CloveError } from '../model/errors.js'
import { isConnectionString } from './postgres/connection/parse.js'
import type { PostgresOptions } from './postgres/open.js'
import { openMemoryStore, openSqliteStore } from './sqlite/open.js'
import type { Store } from './store.js'
import { type HedgingOptions, withHedging } from './wrappers/hedging.js'
import { type ReplicaOptions, withReplicas } from './wrappers/replicas.js'
import { withSingleflight } from './wrappers/singleflight.js'

/**
 * Returns the path in `sqlite:PATH`, `file:PATH` or a bare path. Returns undefined for text that is clearly not a path,
 * such as another database's URL.
 */
export function parseSqlitePath(uri: string): string | undefined {
  const path = uri.startsWith('file:///') ? fileURLToPath(uri) : uri.replace(/^(sqlite|file):(\/\/)?/, '')
  return path === '' ||
    path === ':memory:' ||
    isConnectionString(uri) ||
    /^[a-z][a-z0-9+.-]+:\/\/|@tcp\(|\bpassword=/i.test(path)
    ? undefined
    : path
}

export interface PostgresSetup extends PostgresOptions {
  readonly replicas?: ReplicaOptions &
    Pick<PostgresOptions, 'connections' | 'passwordProvider'> & { readonly urls: readonly string[] }
  readonly hedging?: HedgingOptions
}

/** Opens a PostgreSQL store with its wrappers. The driver is imported only when this is called. */
export async function openPostgres(url: string, setup: PostgresSetup = {}): Promise<Store> {
  const { openPostgresStore, createReplicaReader } = await import('./postgres/open.js')
  const { replicas, hedging, timeoutMs } = setup
  const readers = replicas?.urls.map((replicaUrl) => createReplicaReader(replicaUrl, { ...replicas, timeoutMs })) ?? []
  let store = await openPostgresStore(url, setup)
  if (replicas && readers.length > 0) store = withReplicas(store, readers, replicas)
  if (hedging) store = withHedging(store, hedging)
  return withSingleflight(store)
}

/**
 * Opens `memory`, `sqlite:PATH` or a PostgreSQL connection string. Errors never quote the URI, because it may hold a
 * password.
 */
export async function openStoreAt(uri: string): Promise<Store> {
  if (uri === 'memory') return openMemoryStore()
  if (isConnectionString(uri)) return openPostgres(uri)
  const path = typeof uri === 'string' && uri.startsWith('sqlite:') ? parseSqlitePath(uri) : undefined
  if (path !== undefined) return openSqliteStore(path)
  throw new CloveError('invalid_argument', 'a datastore is `memory`, `sqlite:PATH` or `postgres://…`')
}
