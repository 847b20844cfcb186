// Lets a test stop the clock, and wait in real time while it is stopped.

import timers from 'node:timers/promises'
import { onTestFinished, vi } from 'vitest'

/** Sleeps in real time, even while the clock is stopped. */
export const { setTimeout: sleep } = timers

/**
 * Stops this process's clocks and timers until the test ends; only `vi.advanceTimersByTime` moves them. I/O goes on, so
 * a time limit can be verified to the millisecond on a machine of any speed.
 */
export function stopClock() {
  vi.useFakeTimers({ toFake: ['Date', 'performance', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] })
  onTestFinished(() => vi.useRealTimers())
}

/** Waits for a condition. Unlike `vi.waitUntil`, it leaves a stopped clock where it is. */
export async function until(condition, timeoutMs = 90_000) {
  const deadline = vi.getRealSystemTime() + timeoutMs
  while (!(await condition())) {
    if (vi.getRealSystemTime() > deadline) throw new Error(`this did not come true in time: ${condition}`)
    await sleep(20)
  }
}
