// Warns about unknown fields in JSON requests. Like SpiceDB's, the gateway ignores them, so a write with a misspelt
// `updates` succeeds and writes nothing. The warning is the only sign of such a mistake.

import type { Logger } from '../logger.js'

const PERIOD_MS = 60_000
const MAX_WARNINGS_PER_PERIOD = 100
const MAX_NAME_CHARACTERS = 200

/**
 * Logs an unknown field's name, never its value. It logs each field at most once a minute, and at most 100 fields a
 * minute, so that a client cannot fill the log.
 */
export class UnknownFieldLog {
  private readonly logged = new Set<string>()
  private periodStartMs = 0

  constructor(private readonly logger: Pick<Logger, 'warn'>) {}

  warnOnce(method: string, path: string): void {
    if (performance.now() - this.periodStartMs > PERIOD_MS) this.logged.clear()
    if (this.logged.size === 0) this.periodStartMs = performance.now()
    if (this.logged.size === MAX_WARNINGS_PER_PERIOD) return
    const field = path.replace(/\[\d+\]/g, '[]').slice(0, MAX_NAME_CHARACTERS)
    if (this.logged.has(`${method} ${field}`)) return
    this.logged.add(`${method} ${field}`)
    this.logger.warn({ method, field }, 'ignoring an unknown field of a request; is it misspelt?')
  }
}
