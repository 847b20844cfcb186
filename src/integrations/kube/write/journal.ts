// The journal of unfinished dual writes, in a SQLite file. Entries are stored as JSON, and a later release must be able
// to read them, so their field names and values must not change. dual-writer.ts describes how they are recovered.

import { CloveError, quote } from '../../../model/errors.js'
import { openPrivateSqlite } from '../../sql/sqlite.js'
import type { PriorState } from './cluster-write.js'
import type { Delta } from './delta.js'
import type { WritePlan } from './write-plan.js'

const FORMAT_VERSION = 1

export interface JournalEntry {
  readonly id: string
  readonly plan: WritePlan
  /** Saved before the relationships are changed, in step 3 of a dual write. */
  readonly prepared?: { readonly undo: Delta; readonly before: PriorState | null; readonly sentAt?: number }
  /** Set once the relationships are known to be changed. Only a plan without a request needs it. */
  readonly isApplied?: boolean
}

/** The dual writes that have begun and not ended. Each call is durable when it returns. */
export interface Journal {
  save(entry: JournalEntry): void
  remove(id: string): void
  entries(): JournalEntry[]
  close(): void
}

/** Opens the journal, which only one process may use at a time. Without a path, it is kept in memory. */
export function openJournal(path: string | undefined): Journal {
  const database = openPrivateSqlite(path, 'the journal', true)
  const rows = (sql: string) => database.prepare(sql).raw().all() as [string][]
  const version = Number(rows('PRAGMA user_version')[0][0])
  if (version > FORMAT_VERSION || (version === 0 && rows('SELECT name FROM sqlite_master').length > 0)) {
    database.close()
    throw new CloveError(
      'datastore_unusable',
      `${quote(path ?? '')} is the journal of a newer Clove, or of another program`,
    )
  }
  // Requests may contain Secrets, which must not linger in free pages or in a write-ahead log.
  database.exec(`PRAGMA secure_delete = ON; PRAGMA journal_mode = TRUNCATE; BEGIN;
    CREATE TABLE IF NOT EXISTS clove_dual_writes (id TEXT PRIMARY KEY, entry TEXT NOT NULL);
    PRAGMA user_version = ${FORMAT_VERSION}; COMMIT`)
  return {
    save: (entry) =>
      void database
        .prepare('INSERT OR REPLACE INTO clove_dual_writes VALUES (?, ?)')
        .run([entry.id, JSON.stringify(entry)]),
    remove: (id) => void database.prepare('DELETE FROM clove_dual_writes WHERE id = ?').run([id]),
    entries: () => rows('SELECT entry FROM clove_dual_writes ORDER BY rowid').map(([text]) => JSON.parse(text)),
    close() {
      // The driver keeps the file open until its statements are garbage collected, so the lock is released first.
      database.exec('PRAGMA locking_mode = NORMAL; SELECT count(*) FROM clove_dual_writes')
      database.close()
    },
  }
}
