// Runs batches of statements on the native libsql driver, for both kinds of `Connection`.

import Libsql from 'libsql'
import type { Batch, SqlValue, Statement } from './connection.js'

/** How long to wait for an outside process, such as a backup, that holds SQLite's own lock. */
const BUSY_TIMEOUT_MS = 5000

/**
 * A native SQLite connection with a cache of prepared statements. Its methods are synchronous, and block their thread.
 */
export class Database {
  private readonly native: Libsql.Database
  private readonly prepared = new Map<string, Libsql.Statement>()

  constructor(path: string) {
    this.native = new Libsql(path, { timeout: BUSY_TIMEOUT_MS })
  }

  run({ statements, inTransaction }: Batch): SqlValue[] {
    if (inTransaction && !this.native.inTransaction) throw new Error('the transaction has been rolled back')
    return statements.map((statement) => this.execute(statement))
  }

  close(): void {
    this.prepared.clear()
    this.native.close()
  }

  private execute({ sql, parameters, expectedChanges }: Statement): SqlValue {
    if (!parameters) {
      this.native.exec(sql)
      return null
    }
    const statement = this.prepared.get(sql) ?? this.native.prepare(sql)
    // Take the statement out of the cache until it succeeds, because the driver does not reset one that fails.
    this.prepared.delete(sql)
    const value = sql.startsWith('SELECT') ? firstValue(statement, parameters) : statement.run(parameters).changes
    this.prepared.set(sql, statement)
    if (expectedChanges !== undefined && value !== expectedChanges) {
      throw new Error(`a statement changed ${value} rows instead of ${expectedChanges}`)
    }
    return value
  }
}

function firstValue(statement: Libsql.Statement, parameters: readonly SqlValue[]): SqlValue {
  return (statement.raw().get(parameters) as SqlValue[] | undefined)?.[0] ?? null
}
