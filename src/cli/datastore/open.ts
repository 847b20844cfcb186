// Turns the `--datastore-*` flags into an open store, and rejects combinations that make no sense.

import { existsSync } from 'node:fs'
import { loadPeerDependency } from '../../integrations/peer-dependencies/load.js'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import { openPostgres, type PostgresSetup, parseSqlitePath } from '../../store/open.js'
import { awsIamPasswordProvider } from '../../store/postgres/connection/aws-iam.js'
import type { PasswordProvider } from '../../store/postgres/connection/connector.js'
import { isConnectionString } from '../../store/postgres/connection/parse.js'
import { openMemoryStore, openSqliteStore } from '../../store/sqlite/open.js'
import type { Store } from '../../store/store.js'
import { integrityWrapper, requireUnsigned } from '../../store/wrappers/integrity.js'
import { withReadOnly } from '../../store/wrappers/read-only.js'
import type { ParsedFlags } from '../flags/table.js'
import type { SERVED_STORE_FLAGS, STORE_FLAGS } from './flags.js'
import { integrityKeysFromFlags } from './integrity-keys.js'

type StoreFlags = ParsedFlags<typeof STORE_FLAGS>

const MAX_REPLICAS = 16

/** Without `--datastore-engine`, a PostgreSQL connection string implies `postgres`. */
export function resolveDatastoreEngine({ values, given }: StoreFlags): StoreFlags['values']['datastore-engine'] {
  const isImplied = !given.has('datastore-engine') && isConnectionString(values['datastore-conn-uri'])
  return isImplied ? 'postgres' : values['datastore-engine']
}

/**
 * Opens the store of `clove serve`, with the replicas, hedging, integrity checks and read-only mode that are asked for.
 */
export async function openServedStore(
  flags: ParsedFlags<typeof SERVED_STORE_FLAGS>,
  writable: boolean,
  logger: Logger,
): Promise<Store> {
  const { values } = flags
  const urls = values['datastore-read-replica-conn-uri']
  if (urls.length > 0 && resolveDatastoreEngine(flags) !== 'postgres')
    throw new CloveError('invalid_argument', 'read replicas need --datastore-engine postgres')
  if (urls.length > MAX_REPLICAS)
    throw new CloveError('invalid_argument', `there may be at most ${MAX_REPLICAS} read replicas`)
  const keys = integrityKeysFromFlags(flags)
  const addIntegrity =
    keys &&
    integrityWrapper({
      ...keys,
      onIntegrityFailure: (relationship, reason) =>
        logger.error({ relationship, reason }, 'a stored relationship failed its integrity check'),
    })
  const store = await openStore(flags, {
    mustExist: !writable,
    connections: values['datastore-conn-pool-read-max-open'],
    replicas: {
      urls,
      passwordProvider: await loadPasswordProvider(flags, 'datastore-read-replica-credentials-provider-name'),
      mode: values['datastore-read-replica-mode'],
      connections: values['datastore-read-replica-conn-pool-read-max-open'],
      onDown: (replica, error) => logger.warn({ replica, cause: messageOf(error) }, 'a read replica is down'),
    },
    hedging: values['datastore-request-hedging']
      ? {
          initialSlowMs: values['datastore-request-hedging-initial-slow-value'],
          maxTimings: values['datastore-request-hedging-max-requests'],
          quantile: values['datastore-request-hedging-quantile'],
        }
      : undefined,
  })
  const guarded = addIntegrity?.(store) ?? (await requireUnsigned(store))
  return writable ? guarded : withReadOnly(guarded)
}

/** Opens the store that the `--datastore-` flags name. */
export async function openStore(flags: StoreFlags, setup: PostgresSetup = {}): Promise<Store> {
  const { values, given } = flags
  const uri = values['datastore-conn-uri']
  const passwordProvider = await loadPasswordProvider(flags, 'datastore-credentials-provider-name')
  if (resolveDatastoreEngine(flags) === 'postgres')
    return openPostgres(resolveConnectionString(flags), {
      ...setup,
      passwordProvider,
      timeoutMs: values['datastore-query-timeout'],
    })
  if (resolveDatastoreEngine(flags) === 'sqlite') {
    const path = requireSqlitePath(uri)
    if (setup.mustExist && !existsSync(path))
      throw new CloveError('datastore_unusable', `there is no datastore at ${quote(path)}`)
    return openSqliteStore(path)
  }
  if (!given.has('datastore-conn-uri') || uri === '') return openMemoryStore()
  const message = '--datastore-engine memory would keep nothing in --datastore-conn-uri; leave out one of the two'
  throw new CloveError('invalid_argument', message)
}

/** Names the store for a person to read, without any secret. */
export async function describeStore(flags: StoreFlags): Promise<string> {
  if (resolveDatastoreEngine(flags) === 'memory') return 'an empty datastore in memory'
  if (resolveDatastoreEngine(flags) === 'sqlite') return quote(requireSqlitePath(flags.values['datastore-conn-uri']))
  const { formatDatabase, parseConnectionSettings } = await import('../../store/postgres/connection/settings.js')
  return quote(formatDatabase(parseConnectionSettings(resolveConnectionString(flags))))
}

/**
 * With no connection string, libpq's variables decide. If they name no database either, the user has most likely left a
 * variable unset, so this throws.
 */
function resolveConnectionString({ values, given }: StoreFlags): string {
  const text = given.has('datastore-conn-uri') ? values['datastore-conn-uri'].trim() : ''
  if (text || ['PGHOST', 'PGHOSTADDR', 'PGDATABASE', 'PGSERVICE'].some((name) => process.env[name])) return text
  throw new CloveError('invalid_argument', '--datastore-engine postgres needs --datastore-conn-uri')
}

async function loadPasswordProvider<Name extends string>(
  flags: StoreFlags & { readonly values: Readonly<Record<NoInfer<Name>, 'aws-iam' | undefined>> },
  name: Name,
): Promise<PasswordProvider | undefined> {
  if (!flags.values[name]) return undefined
  if (resolveDatastoreEngine(flags) !== 'postgres')
    throw new CloveError('invalid_argument', `--${name} needs --datastore-engine postgres`)
  const { Signer } = await loadPeerDependency(
    '@aws-sdk/rds-signer',
    'the credentials provider `aws-iam`',
    () => import('@aws-sdk/rds-signer'),
  )
  return awsIamPasswordProvider(Signer)
}

/** Accepts a path, bare or after `sqlite:` or `file:`. The error never quotes it, because a URL may hold a password. */
function requireSqlitePath(uri: string): string {
  const path = parseSqlitePath(uri)
  if (path !== undefined) return path
  const message = '--datastore-conn-uri must be the path of a SQLite file; for none, use --datastore-engine memory'
  throw new CloveError('invalid_argument', message)
}
