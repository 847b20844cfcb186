import { closeSync, fdatasync, fstatSync, openSync, readSync, write } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'

const STANDARD_OUTPUT = 1
const NEWLINE = 0x0a
const RETRY_MS = 250
const FULL_PIPE_MS = 5
const MOST_CLOSING_MS = 5000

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
    // The right to append need not come with the right to read.
    return false
  } finally {
    if (reader !== undefined) closeSync(reader)
  }
}

/** Appends lines in order, off the main thread. What it cannot write, it keeps and tries again. */
export class LineFile {
  failing = false
  waitingBytes = 0
  private descriptor: number = STANDARD_OUTPUT
  private lines: string[] = []
  private batch: Buffer = Buffer.alloc(0)
  private written = 0
  private mustReopen = false
  private mustEndLine = false
  private giveUp = false
  private pumping: Promise<void> | undefined

  /** `-` is standard output. `onError` hears of the first failure of each run of them. */
  constructor(
    private readonly path: string,
    private readonly onError: (error: unknown) => void,
  ) {
    if (path !== '-') this.open()
  }

  /** `line` is ASCII, and ends with a newline. */
  append(line: string): void {
    this.lines.push(line)
    this.waitingBytes += line.length
    this.pumping ??= this.pump()
  }

  reopen(): void {
    if (this.path === '-') return
    this.mustReopen = true
    this.pumping ??= this.pump()
  }

  async close(): Promise<void> {
    this.giveUp = this.failing
    const patience = new AbortController()
    // A pipe that nobody reads may hold a write for ever.
    await Promise.race([this.pumping, sleep(MOST_CLOSING_MS, undefined, { signal: patience.signal })])
    patience.abort()
    this.giveUp = true
    if (this.waitingBytes > 0) this.onError(new Error(`${this.waitingBytes} bytes of lines were never written`))
    if (this.path === '-' || this.pumping) return
    if (fstatSync(this.descriptor).isFile()) await sync(this.descriptor).catch(this.onError)
    closeSync(this.descriptor)
  }

  private open(): void {
    this.descriptor = openSync(this.path, 'a', 0o600)
    this.mustEndLine = endsMidLine(this.path, this.descriptor)
  }

  private async pump(): Promise<void> {
    // Lets the lines of one pass of the event loop share a write.
    await new Promise<void>((resolve) => setImmediate(resolve))
    while (this.waitingBytes > 0 || this.mustReopen) {
      try {
        await this.step()
        this.failing = false
      } catch (error) {
        const isFullPipe = (error as NodeJS.ErrnoException).code === 'EAGAIN'
        if (!isFullPipe && !this.failing) {
          this.failing = true
          this.onError(error)
        }
        if (this.giveUp) break
        await sleep(isFullPipe ? FULL_PIPE_MS : RETRY_MS)
      }
    }
    this.pumping = undefined
  }

  private async step(): Promise<void> {
    if (this.mustReopen) this.switchFile()
    if (this.waitingBytes === 0) return
    if (this.mustEndLine) await writeBytes(this.descriptor, '\n')
    this.mustEndLine = false
    if (this.written === this.batch.length) {
      this.batch = Buffer.from(this.lines.join(''), 'latin1')
      this.lines = []
      this.written = 0
    }
    const { bytesWritten } = await writeBytes(this.descriptor, this.batch.subarray(this.written))
    this.written += bytesWritten
    this.waitingBytes -= bytesWritten
  }

  private switchFile(): void {
    const old = this.descriptor
    this.open()
    this.mustReopen = false
    // A line that the old file has only part of goes whole into the new one.
    const lineStart = this.batch.subarray(0, this.written).lastIndexOf(NEWLINE) + 1
    this.waitingBytes += this.written - lineStart
    this.written = lineStart
    closeSync(old)
  }
}
