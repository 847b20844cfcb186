// Shows the progress of long work on standard error.

import { print } from './output.js'

const REDRAW_MS = 100

/** One line with a count and a rate, redrawn in place. It is drawn only on a terminal, but `count` is always kept. */
export class ProgressLine {
  count = 0
  private readonly startedAt = performance.now()
  private drawnAt = 0

  /** `label` follows the count, as in `relationships written`. */
  constructor(private readonly label: string) {}

  add(count: number): void {
    this.count += count
    const now = performance.now()
    if (!process.stderr.isTTY || now - Math.max(this.drawnAt, this.startedAt) < REDRAW_MS) return
    this.drawnAt = now
    const perSecond = Math.round((this.count * 1000) / (now - this.startedAt))
    process.stderr.write(
      `\r\x1b[K${this.count.toLocaleString('en')} ${this.label} (${perSecond.toLocaleString('en')}/s)`,
    )
  }

  /** Prints results. If they go to the terminal too, the line is cleared first. */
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

/**
 * Runs work with a progress line, and clears the line afterwards. Code outside src/cli takes it as an option.
 */
export async function withProgress<T>(label: string, work: (progress: ProgressLine) => Promise<T>): Promise<T> {
  const progress = new ProgressLine(label)
  try {
    return await work(progress)
  } finally {
    progress.end()
  }
}
