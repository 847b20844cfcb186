// Exponential backoff, for the proxy's retries against the cluster and the database.

import { setTimeout as sleep } from 'node:timers/promises'

const FIRST_BACKOFF_MS = 100
const MAX_BACKOFF_MS = 10_000

/** Waits before a retry, twice as long with each attempt. Throws if the signal aborts. */
export function backOff(attempt: number, signal: AbortSignal): Promise<void> {
  const ms = FIRST_BACKOFF_MS * 2 ** attempt * (1 + Math.random() / 10)
  return sleep(Math.min(ms, MAX_BACKOFF_MS), undefined, { signal })
}
