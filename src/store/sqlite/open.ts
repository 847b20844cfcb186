// Opens a SQLite store, in a file or in memory. For a file, it takes the lock and applies the settings that make
// commits durable.

import { closeSync, existsSync, openSync, realpathSync, statSync } from 'node:fs'
import { resolve } from 'node:path'
import { CloveError, messageOf, quote } from '../../model/errors.js'
import { bindStoreMethods, type Store } from '../store.js'
import { type Connection, queryValue } from './connection.js'
import { lockFile } from './file-lock.js'
import { MemoryConnection } from './memory-connection.js'
import { migrate, readDatastoreRow, readFormatVersion } from './migrations.js'
import { SqliteStore, type StoreFile } from './sqlite-store.js'
import { WorkerConnection } from './worker-connection.js'

/**
 * Lets garbage collection return space to the disk. It takes effect only if it is set before the first table is
 * created.
 */
const ENABLE_INCREMENTAL_VACUUM = 'PRAGMA auto_vacuum = INCREMENTAL'

/**
 * Invariant: an acknowledged write survives a crash or a power failure, and no write survives in part.
 *
 * In WAL mode, `synchronous = FULL` makes every commit wait until the write-ahead log has been synced to the disk.
 * `fullfsync` makes macOS flush the drive's own cache too. The engine acknowledges a write only after its commit
 * returns. After a crash, SQLite recovers the committed transactions from that log, and discards any other.
 */
const FILE_SETTINGS = `PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
  PRAGMA cache_size = -32768; PRAGMA journal_size_limit = 67108864; PRAGMA wal_autocheckpoint = 8000`

/** Opens an empty store in memory. Its data is lost when it is closed. */
export function openMemoryStore(): Promise<Store> {
  return openOnConnection(new MemoryConnection(), '')
}

/** Opens a datastore file, and creates it if necessary. Fails if another engine has the file open. */
export async function openSqliteStore(path: string): Promise<Store> {
  let unlock: (() => void) | undefined
  try {
    // Create a missing file so that only its owner can read it. Do not open one that exists: closing the descriptor
    // would drop every lock that this process holds on the file.
    if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600))
    const realPath = realpathSync(path)
    if (!statSync(realPath).isFile()) throw new Error('it is not a file')
    unlock = lockFile(realPath)
    return await openOnConnection(new WorkerConnection(realPath), FILE_SETTINGS, {
      openConnection: () => new WorkerConnection(realPath),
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

async function openOnConnection(connection: Connection, settings: string, file?: StoreFile): Promise<Store> {
  try {
    const version = await readFormatVersion(connection)
    await queryValue(connection, { sql: `${version === 0 ? ENABLE_INCREMENTAL_VACUUM : ''}; ${settings}` })
    await migrate(connection, version)
    return bindStoreMethods(new SqliteStore(connection, await readDatastoreRow(connection), file))
  } catch (error) {
    await connection.close()
    throw error
  }
}
