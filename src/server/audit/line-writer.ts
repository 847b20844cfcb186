// The audit log's output: appends lines to a file or to standard output without blocking the event loop.

import { closeSync, fdatasync, fstatSync, openSync, readSync, write } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

const STANDARD_OUTPUT = 1
const NEWLINE = 0x0a
const RETRY_MS = 250
const FULL_PIPE_RETRY_MS = 5
const CLOSE_TIMEOUT_MS = 5000

const writeBytes = promisify(write)
const sync = promisify(fdatasync)

/** Whether a crash or a full disk has left half a line at the end of a file. */
function endsMidLine(path: string, descriptor: number): boolean {
  const stats = fstatSync(descriptor)
  if (!stats.isFile() || stats.size === 0) return false
  let reader: number | undefined
  try {
    reader = openSync(path, 'r')
    const last = Buffer.alloc(1)
    return readSync(reader, last, 0, 1, stats.size - 1) === 1 && last[0] !== NEWLINE
  } catch {
    // The process may be allowed to append to the file but not to read it.
    return false
  } finally {
    if (reader !== undefined) closeSync(reader)
  }
}

/**
 * Appends lines in order, in the background.
 *
 * If a write fails, the lines are kept and retried, and `isFailing` is true until a write succeeds. The queue has no
 * limit, so the owner must watch `pendingBytes`. The file is synced to disk only when it is closed.
 */
export class LineWriter {
  isFailing = false
  pendingBytes = 0
  private descriptor: number = STANDARD_OUTPUT
  private lines: string[] = []
  private batch: Buffer = Buffer.alloc(0)
  private batchOffset = 0
  private mustReopen = false
  private mustEndLine = false
  private shouldStopRetrying = false
  private flushing: Promise<void> | undefined

  /** The path `-` means standard output. `onError` is called for the first of a series of consecutive failures. */
  constructor(
    private readonly path: string,
    private readonly onError: (error: unknown) => void,
  ) {
    if (path !== '-') this.open()
  }

  /** `line` must be ASCII, and must end with a newline. */
  append(line: string): void {
    this.lines.push(line)
    this.pendingBytes += line.length
    this.flushing ??= this.flush()
  }

  reopen(): void {
    if (this.path === '-') return
    this.mustReopen = true
    this.flushing ??= this.flush()
  }

  /** Waits up to `CLOSE_TIMEOUT_MS` for the pending lines, and tells `onError` if any were not written. */
  async close(): Promise<void> {
    this.shouldStopRetrying = this.isFailing
    const timeout = new AbortController()
    // A write to a pipe that nobody reads can block for ever.
    await Promise.race([this.flushing, sleep(CLOSE_TIMEOUT_MS, undefined, { signal: timeout.signal })])
    timeout.abort()
    this.shouldStopRetrying = true
    if (this.pendingBytes > 0) this.onError(new Error(`${this.pendingBytes} bytes of lines were never written`))
    if (this.path === '-' || this.flushing) return
    if (fstatSync(this.descriptor).isFile()) await sync(this.descriptor).catch(this.onError)
    closeSync(this.descriptor)
  }

  private open(): void {
    this.descriptor = openSync(this.path, 'a', 0o600)
    this.mustEndLine = endsMidLine(this.path, this.descriptor)
  }

  private async flush(): Promise<void> {
    // Waiting here lets all the lines from one pass of the event loop share a write.
    await new Promise<void>((resolve) => setImmediate(resolve))
    while (this.pendingBytes > 0 || this.mustReopen) {
      try {
        await this.writeNext()
        this.isFailing = false
      } catch (error) {
        const isFullPipe = (error as NodeJS.ErrnoException).code === 'EAGAIN'
        if (!isFullPipe && !this.isFailing) {
          this.isFailing = true
          this.onError(error)
        }
        if (this.shouldStopRetrying) break
        await sleep(isFullPipe ? FULL_PIPE_RETRY_MS : RETRY_MS)
      }
    }
    this.flushing = undefined
  }

  private async writeNext(): Promise<void> {
    if (this.mustReopen) this.switchFile()
    if (this.pendingBytes === 0) return
    if (this.mustEndLine) await writeBytes(this.descriptor, '\n')
    this.mustEndLine = false
    if (this.batchOffset === this.batch.length) {
      this.batch = Buffer.from(this.lines.join(''), 'latin1')
      this.lines = []
      this.batchOffset = 0
    }
    const { bytesWritten } = await writeBytes(this.descriptor, this.batch.subarray(this.batchOffset))
    this.batchOffset += bytesWritten
    this.pendingBytes -= bytesWritten
  }

  private switchFile(): void {
    const old = this.descriptor
    this.open()
    this.mustReopen = false
    // If the old file got only part of a line, the whole line is written to the new file.
    const lineStart = this.batch.subarray(0, this.batchOffset).lastIndexOf(NEWLINE) + 1
    this.pendingBytes += this.batchOffset - lineStart
    this.batchOffset = lineStart
    closeSync(old)
  }
}
