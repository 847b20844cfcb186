// The worker thread of a `WorkerConnection`. It runs each batch that it receives and replies in order. A null message
// closes the database and ends the thread.

import { parentPort, workerData } from 'node:worker_threads'
import { messageOf } from '../../model/errors.js'
import type { Batch, SqlValue } from './connection.js'
import { Database } from './database.js'

export type WorkerReply = { readonly values: SqlValue[] } | { readonly failure: string }

const database = new Database(workerData)

function reply(batch: Batch): WorkerReply {
  try {
    return { values: database.run(batch) }
  } catch (error) {
    return { failure: messageOf(error) }
  }
}

parentPort?.on('message', (batch: Batch | null) => {
  if (batch) parentPort?.postMessage(reply(batch))
  else {
    database.close()
    parentPort?.close()
  }
})
