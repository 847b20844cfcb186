// The connection behind the `memory` datastore, which is the SQLite store on an in-memory database.

import { setImmediate } from 'node:timers/promises'
import { type Batch, type Connection, datastoreFailedError, type SqlValue } from './connection.js'
import { Database } from './database.js'

/**
 * A connection to a new in-memory database. It never waits for a disk, so it runs on the caller's thread, and opens
 * without the delay of starting a worker.
 */
export class MemoryConnection implements Connection {
  private database: Database | undefined = new Database(':memory:')

  async run(batch: Batch): Promise<SqlValue[]> {
    // Yield to the event loop, so that other requests can run between the pages of a long read or write.
    await setImmediate()
    try {
      if (!this.database) throw new Error('it is closed')
      return this.database.run(batch)
    } catch (error) {
      throw datastoreFailedError(error)
    }
  }

  async close(): Promise<void> {
    this.database?.close()
    this.database = undefined
  }
}
