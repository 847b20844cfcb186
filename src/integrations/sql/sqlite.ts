// Opens the SQLite files in which integrations keep their own state: the role records and the Kubernetes proxy's
// journal.

import { closeSync, openSync } from 'node:fs'
import Libsql from 'libsql'
import { CloveError, messageOf, quote } from '../../model/errors.js'

/**
 * Opens a database whose every commit is synced to disk, or an in-memory one if `path` is undefined. A new file can be
 * read only by its owner. With `exclusive`, no other process can use the file while it is open.
 */
export function openPrivateSqlite(path: string | undefined, purpose: string, exclusive = false): Libsql.Database {
  let database: Libsql.Database | undefined
  try {
    if (path !== undefined) closeSync(openSync(path, 'a', 0o600))
    database = new Libsql(path ?? ':memory:', { timeout: exclusive ? 250 : 5000 })
    if (exclusive) database.exec('PRAGMA locking_mode = EXCLUSIVE')
    database.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN IMMEDIATE; COMMIT')
    return database
  } catch (error) {
    database?.close()
    const reason = /locked/.test(messageOf(error)) ? 'another process is using it' : messageOf(error)
    throw new CloveError('datastore_unusable', `cannot keep ${purpose} in ${quote(path ?? 'memory')}: ${reason}`)
  }
}
