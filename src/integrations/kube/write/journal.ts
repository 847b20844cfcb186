import { CloveError, quote } from '../../../model/errors.js'
import { openOwnSqlite } from '../../sql/sqlite.js'
import type { Before } from './cluster-write.js'
import type { Delta } from './delta.js'
import type { Plan } from './write-plan.js'

const FORMAT = 1

export interface Entry {
  readonly id: string
  readonly plan: Plan
  /** Saved before the relationships are changed. */
  readonly prepared?: { readonly undo: Delta; readonly before: Before | null; readonly sentAt?: number }
}

/** The dual writes that have begun and not ended. Each call is durable when it returns. */
export interface Journal {
  save(entry: Entry): void
  remove(id: string): void
  entries(): Entry[]
  close(): void
}

/** One process at a time. Undefined keeps it in memory. */
export function openJournal(path: string | undefined): Journal {
  const database = openOwnSqlite(path, 'the journal', true)
  const rows = (sql: string) => database.prepare(sql).raw().all() as [string][]
  const version = Number(rows('PRAGMA user_version')[0][0])
  if (version > FORMAT || (version === 0 && rows('SELECT name FROM sqlite_master').length > 0)) {
    database.close()
    throw new CloveError(
      'datastore_unusable',
      `${quote(path ?? '')} is the journal of a newer Clove, or of another program`,
    )
  }
  // Requests may hold Secrets, which should not stay in free pages, nor in a write-ahead log.
  database.exec(`PRAGMA secure_delete = ON; PRAGMA journal_mode = TRUNCATE; BEGIN;
    CREATE TABLE IF NOT EXISTS clove_dual_writes (id TEXT PRIMARY KEY, entry TEXT NOT NULL);
    PRAGMA user_version = ${FORMAT}; COMMIT`)
  return {
    save: (entry) =>
      void database
        .prepare('INSERT OR REPLACE INTO clove_dual_writes VALUES (?, ?)')
        .run([entry.id, JSON.stringify(entry)]),
    remove: (id) => void database.prepare('DELETE FROM clove_dual_writes WHERE id = ?').run([id]),
    entries: () => rows('SELECT entry FROM clove_dual_writes ORDER BY rowid').map(([text]) => JSON.parse(text)),
    close() {
      // The driver keeps the file open until its statements are collected, so the lock is given up first.
      database.exec('PRAGMA locking_mode = NORMAL; SELECT count(*) FROM clove_dual_writes')
      database.close()
    },
  }
}
