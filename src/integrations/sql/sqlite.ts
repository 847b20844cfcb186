import { closeSync, openSync } from 'node:fs'
import Libsql from 'libsql'
import { CloveError, messageOf, quote } from '../../model/errors.js'

/** Opens or makes a file that only its owner can read, and whose every commit is synced. Undefined means memory. */
export function openOwnSqlite(path: string | undefined, purpose: string, exclusive = false): Libsql.Database {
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
