import { fileURLToPath } from 'node:url'
import { CloveError } from '../model/errors.js'
import { isConnectionString } from './postgres/connection/parse.js'
import type { PostgresOptions } from './postgres/open.js'
import { openMemoryStore, openSqliteStore } from './sqlite/open.js'
import type { Store } from './store.js'
import { type HedgingOptions, hedged } from './wrappers/hedging.js'
import { type ReplicaOptions, withReplicas } from './wrappers/replicas.js'
import { singleflight } from './wrappers/singleflight.js'

/** The path in `sqlite:PATH`, `file:PATH` or a bare path. Undefined for what is plainly something else. */
export function sqlitePathIn(uri: string): string | undefined {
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

/** The driver loads on use. */
export async function openPostgres(url: string, setup: PostgresSetup = {}): Promise<Store> {
  const { openPostgresStore, postgresReplica } = await import('./postgres/open.js')
  const { replicas, hedging, timeoutMs } = setup
  const readers = replicas?.urls.map((each) => postgresReplica(each, { ...replicas, timeoutMs })) ?? []
  let store = await openPostgresStore(url, setup)
  if (replicas && readers.length > 0) store = withReplicas(store, readers, replicas)
  if (hedging) store = hedged(store, hedging)
  return singleflight(store)
}

/** Opens `memory`, `sqlite:PATH` or a PostgreSQL connection string. Errors never quote the text, as a URL may hold a password. */
export async function openStoreAt(uri: string): Promise<Store> {
  if (uri === 'memory') return openMemoryStore()
  if (isConnectionString(uri)) return openPostgres(uri)
  const path = typeof uri === 'string' && uri.startsWith('sqlite:') ? sqlitePathIn(uri) : undefined
  if (path !== undefined) return openSqliteStore(path)
  throw new CloveError('invalid_argument', 'a datastore is `memory`, `sqlite:PATH` or `postgres://…`')
}
