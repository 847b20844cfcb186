// The interface through which the SQLite store runs statements. `WorkerConnection` implements it for a file, and
// `MemoryConnection` for an in-memory database.

import { CloveError, messageOf } from '../../model/errors.js'

export type SqlValue = string | number | null

export interface Statement {
  readonly sql: string
  readonly parameters?: readonly SqlValue[]
  /** If set, the statement fails unless it changes exactly this many rows. */
  readonly expectedChanges?: number
}

export interface Batch {
  readonly statements: readonly Statement[]
  /**
   * Fail unless a transaction is open. SQLite rolls a transaction back by itself after some errors, and the statements
   * that follow must not then commit on their own.
   */
  readonly inTransaction?: boolean
}

/**
 * One SQLite connection. Queries return their rows as a single value of JSON text. That is several times faster than a
 * native call for each column, and is cheap to pass between threads.
 */
export interface Connection {
  /**
   * Runs statements in order, and stops at the first failure. Returns, for each statement, the first value of a SELECT
   * or else the number of rows changed. A statement without `parameters` is run as a script, and returns null.
   */
  run(batch: Batch): Promise<SqlValue[]>
  close(): Promise<void>
}

export async function queryValue(connection: Connection, statement: Statement): Promise<SqlValue> {
  const [value] = await connection.run({ statements: [statement] })
  return value
}

/** Runs a statement and parses its first value as JSON. Returns undefined if it finds no row. */
export async function queryJson<T>(connection: Connection, statement: Statement): Promise<T | undefined> {
  const text = await queryValue(connection, statement)
  return text === null ? undefined : JSON.parse(String(text))
}

export function datastoreFailedError(cause: unknown): CloveError {
  return new CloveError('unavailable', `the datastore failed: ${messageOf(cause)}`, {}, { cause })
}
