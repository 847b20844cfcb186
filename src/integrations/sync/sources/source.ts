// The interface through which sync reads a source database. The folders `postgres`, `mysql` and `sqlite` each implement
// it.
//
// To add a kind of database:
//
// 1. Implement `Source` in a new folder, and build its rows with `createRowBuilder` (rows.ts).
// 2. Name it in `Address.engine`, and in `ENGINES` and the error of `parseEngine` (file/dsn.ts).
// 3. Give it a branch in `loadDriver` (open.ts). An engine without a branch is opened as SQLite.
// 4. Check that it accepts the SQL that file/paging-sql.ts writes.

import type { Timestamp } from '@bufbuild/protobuf/wkt'
import type { Row } from './rows.js'

export type Parameter = null | boolean | bigint | number | string | Uint8Array | Timestamp

/** A parsed DSN, after the overrides in the file's `connect` section. */
export interface Address {
  readonly engine: 'postgres' | 'mysql' | 'sqlite'
  /** For PostgreSQL, `host` and `port` may be comma-separated lists. */
  readonly host: string
  readonly port: string
  /** For SQLite, the path. */
  readonly database: string
  readonly user: string
  readonly password: string
  readonly params: Readonly<Record<string, string>>
}

/** SQL in pieces, with one parameter between each piece and the next. Each source binds parameters in its own way. */
export interface Statement {
  readonly fragments: readonly string[]
  readonly parameters: readonly Parameter[]
}

/** What a source is given when it is opened. */
export interface SourceContext {
  /**
   * When this aborts, the source drops its connection without waiting for the server. That is the only way to close it.
   */
  readonly signal: AbortSignal
  /** The limit for one query, or 0 for none. */
  readonly timeoutMs: number
  /** Runs one exchange with the server, and aborts `signal` if that takes longer than `timeoutMs`. */
  withTimeout<T>(work: () => Promise<T>): Promise<T>
}

/** A read-only view of one database at one snapshot. Run one query at a time, and none after a failure. */
export interface Source {
  /** The character that quotes an identifier. */
  readonly identifierQuote: string
  /**
   * Calls `onRow` for each row as it arrives, and keeps none in memory. It rejects if `onRow` throws. It must also
   * reject whenever rows may be missing, or sync would delete their relationships (see reconcile.ts).
   */
  query(statement: Statement, onRow: (row: Row) => void): Promise<void>
  /**
   * Runs the first page of a query that pages by cursor. The first cursor is empty text, which sorts before all other
   * text but cannot be compared with every type of key. If the database needs it, the page is run again with the lowest
   * value of another type.
   */
  firstPage(statementForCursor: (cursor: Parameter) => Statement, onRow: (row: Row) => void): Promise<void>
}

export const plainStatement = (sql: string): Statement => ({ fragments: [sql], parameters: [] })

/** Joins a statement's pieces. `placeholder` is given each parameter's index, from 0. */
export function joinFragments({ fragments }: Statement, placeholder: (index: number) => string): string {
  return fragments.reduce((sql, fragment, index) => sql + placeholder(index - 1) + fragment)
}

export function isTimestamp(value: unknown): value is Timestamp {
  return (value as Partial<Timestamp> | null)?.$typeName === 'google.protobuf.Timestamp'
}

/**
 * Turns a driver's callbacks for rows into a promise. An exception from `onValues` must not reach the driver, so the
 * first one rejects the promise, and later rows are dropped.
 */
export function streamRows<Values>(
  onValues: (values: Values) => void,
  run: (onValues: (values: Values) => void, done: (error?: unknown) => void) => void,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let hasFailed = false
    const done = (error?: unknown): void => {
      hasFailed ||= Boolean(error)
      if (error) reject(error)
      else resolve()
    }
    run((values) => {
      try {
        if (!hasFailed) onValues(values)
      } catch (error) {
        done(error)
      }
    }, done)
  })
}
