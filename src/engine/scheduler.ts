// Cooperative scheduling. Queries run on the main thread, so a long one must not block the rest. It runs as a
// coroutine, in slices of about 1 ms, and between slices it can be cancelled.

import { getHeapStatistics } from 'node:v8'
import type { Coroutine } from '../model/concurrency/coroutine.js'
import { CloveError } from '../model/errors.js'

/**
 * The party that waits for a result. `signal` may be a lazy getter: a query that ends in its first slice never reads
 * it.
 */
export interface Caller {
  readonly signal?: AbortSignal
}

const SLICE_MS = 1
const MAX_HEAP_FRACTION = 0.85

const paused: (() => void)[] = []

function resumeNext(): void {
  paused.shift()?.()
  if (paused.length > 0) setImmediate(resumeNext)
}

/**
 * Pauses the caller. Paused jobs resume in order, one for each pass of the event loop, so a new request normally waits
 * for one slice, however many long jobs there are.
 */
export function yieldToEventLoop(): Promise<void> {
  return new Promise((resume) => {
    if (paused.push(resume) === 1) setImmediate(resumeNext)
  })
}

export function throwIfCancelled({ signal }: Caller): void {
  if (!signal?.aborted) return
  if (signal.reason instanceof CloveError) throw signal.reason
  if (signal.reason?.name === 'TimeoutError') {
    throw new CloveError('deadline_exceeded', 'the request timed out', {}, { cause: signal.reason })
  }
  throw new CloveError('cancelled', 'the request was cancelled', {}, { cause: signal.reason })
}

/**
 * Fails one request when the heap is nearly full. Running out would end the process, and every other request with it.
 */
export function throwIfLowOnMemory(): void {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics()
  if (used < limit * MAX_HEAP_FRACTION) return
  throw new CloveError('resource_exhausted', 'the server is short of memory; ask for less, or try again later')
}

/** Runs a coroutine until it ends, or until its first yield after the time slice is used up. */
export function runSlice<T>(work: Coroutine<T>): IteratorResult<void, T> {
  let step = work.next()
  const end = step.done ? 0 : performance.now() + SLICE_MS
  while (!step.done && performance.now() < end) step = work.next()
  return step
}

/** Runs the rest of a coroutine that has had its first slice. `beforeResuming` may throw to cancel it. */
export async function resumeSliced<T>(work: Coroutine<T>, beforeResuming?: () => void): Promise<T> {
  for (;;) {
    await yieldToEventLoop()
    beforeResuming?.()
    const step = runSlice(work)
    if (step.done) return step.value
  }
}

/** Runs a coroutine in slices, with other requests in between. `beforeResuming` may throw to cancel it. */
export async function runSliced<T>(work: Coroutine<T>, beforeResuming?: () => void): Promise<T> {
  const step = runSlice(work)
  return step.done ? step.value : resumeSliced(work, beforeResuming)
}
