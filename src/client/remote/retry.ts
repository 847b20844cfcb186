import { setTimeout as sleep } from 'node:timers/promises'
import { type Caller, throwIfAbandoned } from '../../engine/scheduler.js'
import { CloveError, hasCode } from '../../model/errors.js'
import { isTlsMismatch } from '../../model/tls-errors.js'

const FIRST_DELAY_MS = 100
const LONGEST_DELAY_MS = 2000

/** A failure that says the server did nothing, and that may pass. Even a write can be sent again after it. */
export function wasTurnedAway(error: unknown): boolean {
  if (!(error instanceof CloveError)) return false
  // The same status also means "too large", which no wait will cure.
  return (
    error.code === 'aborted' || (error.code === 'resource_exhausted' && /again|rate limit|memory/i.test(error.message))
  )
}

/** A failure that may pass. A call that ends this way may still have taken effect. */
export function isTransient(error: unknown): boolean {
  if (wasTurnedAway(error)) return true
  return hasCode(error, 'unavailable') && !isTlsMismatch(error.message)
}

/** Waits a little longer after each failure, with jitter, so that clients do not come back all at once. */
export class Backoff {
  private failures = 0

  constructor(
    private readonly mostRetries: number,
    private readonly caller: Caller,
  ) {}

  reset(): void {
    this.failures = 0
  }

  /** Throws the failure if the retries are used up. */
  async after(failure: unknown): Promise<void> {
    if (this.failures >= this.mostRetries) throw failure
    const delayMs = Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** this.failures++) * (0.75 + Math.random() / 4)
    await sleep(delayMs, undefined, { signal: this.caller.signal }).catch(() => throwIfAbandoned(this.caller))
  }
}
