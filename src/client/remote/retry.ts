// Classifies errors for retrying, and provides the backoff between attempts. `Channel`, in channel.ts, explains which
// calls are retried after which errors, and why that is safe.

import { setTimeout as sleep } from 'node:timers/promises'
import { type Caller, throwIfCancelled } from '../../engine/scheduler.js'
import { CloveError, hasCode } from '../../model/errors.js'
import { isTlsMismatch } from '../../model/tls-errors.js'

const INITIAL_BACKOFF_MS = 100
const MAX_BACKOFF_MS = 2000

/** Returns true for a transient error that says the server did nothing, so that even a write can be retried. */
export function wasRejectedBeforeRunning(error: unknown): boolean {
  if (!(error instanceof CloveError)) return false
  // `resource_exhausted` is also the status of a message that is too large, and a retry would not help that.
  return (
    error.code === 'aborted' || (error.code === 'resource_exhausted' && /again|rate limit|memory/i.test(error.message))
  )
}

/** Returns true for an error that may go away on a retry. The failed call may still have taken effect. */
export function isTransient(error: unknown): boolean {
  if (wasRejectedBeforeRunning(error)) return true
  return hasCode(error, 'unavailable') && !isTlsMismatch(error.message)
}

/** Exponential backoff with a limit on retries. Jitter keeps many clients from retrying at the same moment. */
export class Backoff {
  private failures = 0

  constructor(
    private readonly maxRetries: number,
    private readonly caller: Caller,
  ) {}

  reset(): void {
    this.failures = 0
  }

  /** Waits before the next attempt, or throws `error` if no retries are left. */
  async waitOrThrow(error: unknown): Promise<void> {
    if (this.failures >= this.maxRetries) throw error
    const delayMs = Math.min(MAX_BACKOFF_MS, INITIAL_BACKOFF_MS * 2 ** this.failures++) * (0.75 + Math.random() / 4)
    await sleep(delayMs, undefined, { signal: this.caller.signal }).catch(() => throwIfCancelled(this.caller))
  }
}
