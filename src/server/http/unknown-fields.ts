import type { Logger } from '../logger.js'

const PERIOD_MS = 60_000
const MAX_WARNINGS_PER_PERIOD = 100
const MAX_NAME_CHARACTERS = 200

/**
 * Like SpiceDB's, the gateway ignores a field that it does not know, so a misspelt `updates` writes nothing and succeeds.
 * This logs such a field by name, never its value. Each is logged once a minute, so that a client cannot fill the log.
 */
export class UnknownFieldLog {
  private readonly logged = new Set<string>()
  private periodStartMs = 0

  constructor(private readonly logger: Pick<Logger, 'warn'>) {}

  note(method: string, path: string): void {
    if (performance.now() - this.periodStartMs > PERIOD_MS) this.logged.clear()
    if (this.logged.size === 0) this.periodStartMs = performance.now()
    if (this.logged.size === MAX_WARNINGS_PER_PERIOD) return
    const field = path.replace(/\[\d+\]/g, '[]').slice(0, MAX_NAME_CHARACTERS)
    if (this.logged.has(`${method} ${field}`)) return
    this.logged.add(`${method} ${field}`)
    this.logger.warn({ method, field }, 'ignoring an unknown field of a request; is it misspelt?')
  }
}
