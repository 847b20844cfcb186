// Runs a SQLite file on a worker thread (`worker.ts`), so that checks on the main thread never wait for the disk.

import { Worker } from 'node:worker_threads'
import { type Batch, type Connection, datastoreFailedError, type SqlValue } from './connection.js'
import type { WorkerReply } from './worker.js'

// This always names the compiled file. Tests load this module from its TypeScript source, which a worker cannot run.
const WORKER_FILE = new URL('../../../dist/store/sqlite/worker.js', import.meta.url)

/**
 * A connection that sends each batch to its worker, which answers them in order. If the worker stops, every pending and
 * later batch fails.
 */
export class WorkerConnection implements Connection {
  private readonly worker: Worker
  private readonly exited: Promise<void>
  private readonly pendingReplies: ((reply: WorkerReply) => void)[] = []
  private failure: string | undefined

  constructor(path: string) {
    this.worker = new Worker(WORKER_FILE, { workerData: path, execArgv: [] })
    this.worker.on('message', (reply: WorkerReply) => {
      this.pendingReplies.shift()?.(reply)
      // Unreference the idle worker, so that it does not keep the process alive.
      if (this.pendingReplies.length === 0 && this.failure === undefined) this.worker.unref()
    })
    this.worker.on('error', (error) => {
      this.failure ??= error.message
    })
    this.exited = new Promise((resolve) => {
      this.worker.on('exit', () => {
        this.failure ??= 'its thread has stopped'
        for (const settle of this.pendingReplies.splice(0)) settle({ failure: this.failure })
        resolve()
      })
    })
  }

  run(batch: Batch): Promise<SqlValue[]> {
    if (this.failure !== undefined) return Promise.reject(datastoreFailedError(this.failure))
    return new Promise((resolve, reject) => {
      this.worker.postMessage(batch)
      this.worker.ref()
      this.pendingReplies.push((reply) =>
        'values' in reply ? resolve(reply.values) : reject(datastoreFailedError(reply.failure)),
      )
    })
  }

  close(): Promise<void> {
    this.failure ??= 'it is closed'
    this.worker.ref()
    this.worker.postMessage(null)
    return this.exited
  }
}
