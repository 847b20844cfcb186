import { closeSync, existsSync, openSync, realpathSync, statSync } from 'node:fs'
import { resolve } from 'node:path'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import { plainStore, type Store } from '../store.js'
import { type Connection, queryValue } from './connection.js'
import { lockFile } from './file-lock.js'
import { MemoryConnection } from './memory-connection.js'
import { SqliteStore, type StoreFile } from './sqlite-store.js'
import { formatVersionOf, migrate, readDatastoreRow } from './migrations.js'
import { WorkerConnection } from './worker-connection.js'

/** Takes effect only before the first table is made. */
const RETURN_FREED_PAGES = 'PRAGMA auto_vacuum = INCREMENTAL'

/** A commit returns only once its log record has been synced to the disk. */
const FILE_SETTINGS = `PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
  PRAGMA cache_size = -32768; PRAGMA journal_size_limit = 67108864; PRAGMA wal_autocheckpoint = 8000`

/** A store that lasts until it is closed. */
export function openMemoryStore(): Promise<Store> {
  return openOn(new MemoryConnection(), '')
}

/** Opens a datastore file, making it if need be. A second engine on the same file is refused. */
export async function openSqliteStore(path: string): Promise<Store> {
  let unlock: (() => void) | undefined
  try {
    // Closing a file drops the locks that this process holds on it, so one that exists is left alone.
    if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600))
    const realPath = realpathSync(path)
    if (!statSync(realPath).isFile()) throw new Error('it is not a file')
    unlock = lockFile(realPath)
    return await openOn(new WorkerConnection(realPath), FILE_SETTINGS, {
      connectAgain: () => new WorkerConnection(realPath),
      unlock,
    })
  } catch (error) {
    if (!unlock && error instanceof CloveError) throw error
    unlock?.()
    const cause = error instanceof CloveError && error.cause ? error.cause : error
    const message = `cannot open the datastore ${quote(resolve(path))}: ${messageOf(cause)}`
    throw new CloveError('datastore_unusable', message, {}, { cause })
  }
}

async function openOn(connection: Connection, settings: string, file?: StoreFile): Promise<Store> {
  try {
    const version = await formatVersionOf(connection)
    await queryValue(connection, { sql: `${version === 0 ? RETURN_FREED_PAGES : ''}; ${settings}` })
    await migrate(connection, version)
    return plainStore(new SqliteStore(connection, await readDatastoreRow(connection), file))
  } catch (error) {
    await connection.close()
    throw error
  }
}
