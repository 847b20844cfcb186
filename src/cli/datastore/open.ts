import { existsSync } from 'node:fs'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import { openPostgres, type PostgresSetup, sqlitePathIn } from '../../store/open.js'
import type { PasswordProvider } from '../../store/postgres/connection/connector.js'
import { isConnectionString } from '../../store/postgres/connection/parse.js'
import { openMemoryStore, openSqliteStore } from '../../store/sqlite/open.js'
import type { Store } from '../../store/store.js'
import { integrityWrapper, requireUnsigned } from '../../store/wrappers/integrity.js'
import { readOnly } from '../../store/wrappers/read-only.js'
import type { Flags } from '../flags/table.js'
import { integrityKeysOf } from '../../store/wrappers/integrity-key-files.js'
import type { SERVED_STORE_FLAGS, STORE_FLAGS } from './flags.js'

type StoreFlags = Flags<typeof STORE_FLAGS>

const MOST_REPLICAS = 16

/** Without the flag, a PostgreSQL connection string speaks for itself. */
export function engineOf({ values, given }: StoreFlags): StoreFlags['values']['datastore-engine'] {
  const implied = !given.has('datastore-engine') && isConnectionString(values['datastore-conn-uri'])
  return implied ? 'postgres' : values['datastore-engine']
}

/** Opens the store of `clove serve`, in its wrappers. */
export async function openServedStore(
  flags: Flags<typeof SERVED_STORE_FLAGS>,
  writable: boolean,
  logger: Logger,
): Promise<Store> {
  const { values } = flags
  const urls = values['datastore-read-replica-conn-uri']
  if (urls.length > 0 && engineOf(flags) !== 'postgres')
    throw new CloveError('invalid_argument', 'read replicas need --datastore-engine postgres')
  if (urls.length > MOST_REPLICAS)
    throw new CloveError('invalid_argument', `there may be at most ${MOST_REPLICAS} read replicas`)
  const keys = integrityKeysOf(flags)
  const verified =
    keys &&
    integrityWrapper({
      ...keys,
      onForged: (relationship, reason) =>
        logger.error({ relationship, reason }, 'a stored relationship failed its integrity check'),
    })
  const store = await openStore(flags, {
    mustExist: !writable,
    connections: values['datastore-conn-pool-read-max-open'],
    replicas: {
      urls,
      passwordProvider: await passwordProviderOf(flags, 'datastore-read-replica-credentials-provider-name'),
      mode: values['datastore-read-replica-mode'],
      connections: values['datastore-read-replica-conn-pool-read-max-open'],
      onDown: (replica, error) => logger.warn({ replica, cause: messageOf(error) }, 'a read replica is down'),
    },
    hedging: values['datastore-request-hedging']
      ? {
          initialSlowMs: values['datastore-request-hedging-initial-slow-value'],
          mostTimings: values['datastore-request-hedging-max-requests'],
          quantile: values['datastore-request-hedging-quantile'],
        }
      : undefined,
  })
  const guarded = verified?.(store) ?? (await requireUnsigned(store))
  return writable ? guarded : readOnly(guarded)
}

/** Opens the store that the `--datastore-` flags name. */
export async function openStore(flags: StoreFlags, setup: PostgresSetup = {}): Promise<Store> {
  const { values, given } = flags
  const uri = values['datastore-conn-uri']
  const passwordProvider = await passwordProviderOf(flags, 'datastore-credentials-provider-name')
  if (engineOf(flags) === 'postgres')
    return openPostgres(connectionStringOf(flags), {
      ...setup,
      passwordProvider,
      timeoutMs: values['datastore-query-timeout'],
    })
  if (engineOf(flags) === 'sqlite') {
    const path = sqlitePath(uri)
    if (setup.mustExist && !existsSync(path))
      throw new CloveError('datastore_unusable', `there is no datastore at ${quote(path)}`)
    return openSqliteStore(path)
  }
  if (!given.has('datastore-conn-uri') || uri === '') return openMemoryStore()
  const fault = '--datastore-engine memory would keep nothing in --datastore-conn-uri; leave out one of the two'
  throw new CloveError('invalid_argument', fault)
}

/** Names that store for a person, with no secret. */
export async function describeStore(flags: StoreFlags): Promise<string> {
  if (engineOf(flags) === 'memory') return 'an empty datastore in memory'
  if (engineOf(flags) === 'sqlite') return quote(sqlitePath(flags.values['datastore-conn-uri']))
  const { nameOfDatabase, settingsOf } = await import('../../store/postgres/connection/settings.js')
  return quote(nameOfDatabase(settingsOf(connectionStringOf(flags))))
}

/** With no string, libpq's variables decide. But if they name no database either, a variable was most likely left unset. */
function connectionStringOf({ values, given }: StoreFlags): string {
  const text = given.has('datastore-conn-uri') ? values['datastore-conn-uri'].trim() : ''
  if (text || ['PGHOST', 'PGHOSTADDR', 'PGDATABASE', 'PGSERVICE'].some((name) => process.env[name])) return text
  throw new CloveError('invalid_argument', '--datastore-engine postgres needs --datastore-conn-uri')
}

async function passwordProviderOf<Name extends string>(
  flags: StoreFlags & { readonly values: Readonly<Record<NoInfer<Name>, 'aws-iam' | undefined>> },
  name: Name,
): Promise<PasswordProvider | undefined> {
  if (!flags.values[name]) return undefined
  if (engineOf(flags) !== 'postgres')
    throw new CloveError('invalid_argument', `--${name} needs --datastore-engine postgres`)
  return (await import('../../store/postgres/connection/aws-iam.js')).awsIamPasswords()
}

/** Takes a path, bare or after `sqlite:` or `file:`. Errors never quote it, as a URL may hold a password. */
function sqlitePath(uri: string): string {
  const path = sqlitePathIn(uri)
  if (path !== undefined) return path
  const fault = '--datastore-conn-uri must be the path of a SQLite file; for none, use --datastore-engine memory'
  throw new CloveError('invalid_argument', fault)
}
