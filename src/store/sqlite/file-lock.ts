// Keeps a second Clove from opening the same SQLite file.
//
// Invariant: only one engine uses a file at a time. An engine on SQLite caches the head, and does not poll for other
// writers. With two engines, each would miss the other's writes, and could go on granting access that had been revoked.

import Libsql from 'libsql'
import { CloveError, quote } from '../../model/errors.js'

/** Long enough for a process that has just been killed to release the lock. */
const LOCK_TIMEOUT_MS = 250

/**
 * Keeps each lock reachable. If JavaScript's garbage collector finalized the connection, the lock would be released
 * without its holder knowing.
 */
const heldLocks = new Set<Libsql.Database>()

/**
 * Locks a datastore file for this engine, and returns a function that releases the lock.
 *
 * The lock is an exclusive transaction on an empty file beside the datastore. The operating system releases it when the
 * process dies, so a crash leaves no stale lock. The datastore itself is not locked, so backup tools can read it.
 */
export function lockFile(path: string): () => void {
  const lock = new Libsql(`${path}-lock`, { timeout: LOCK_TIMEOUT_MS })
  try {
    lock.exec('PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE')
  } catch (error) {
    lock.close()
    if (!(error instanceof Libsql.SqliteError && error.code === 'SQLITE_BUSY')) throw error
    const advice = 'stop that one, or choose another file'
    throw new CloveError('datastore_unusable', `the datastore ${quote(path)} is in use by another Clove; ${advice}`)
  }
  heldLocks.add(lock)
  return () => {
    if (heldLocks.delete(lock)) lock.close()
  }
}
