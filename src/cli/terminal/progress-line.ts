import { print } from './output.js'

const REDRAW_MS = 100

/** One line on standard error that counts long work as it goes. It shows only on a terminal. */
export class Progress {
  count = 0
  private readonly startedAt = performance.now()
  private drawnAt = 0

  /** `label` follows the count, as in `relationships written`. */
  constructor(private readonly label: string) {}

  add(more: number): void {
    this.count += more
    const now = performance.now()
    if (!process.stderr.isTTY || now - Math.max(this.drawnAt, this.startedAt) < REDRAW_MS) return
    this.drawnAt = now
    const perSecond = Math.round((this.count * 1000) / (now - this.startedAt))
    process.stderr.write(
      `\r\x1b[K${this.count.toLocaleString('en')} ${this.label} (${perSecond.toLocaleString('en')}/s)`,
    )
  }

  /** Prints results, taking the line out of their way if they go to the terminal too. */
  print(...lines: readonly string[]): Promise<void> {
    if (process.stdout.isTTY) this.end()
    return print(...lines)
  }

  /** Clears the line. */
  end(): void {
    if (this.drawnAt > 0) process.stderr.write('\r\x1b[K')
    this.drawnAt = 0
  }
}
