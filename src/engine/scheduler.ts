import { getHeapStatistics } from 'node:v8'
import { CloveError } from '../model/errors.js'
import type { Work } from '../model/concurrency/coroutine.js'

/** Who is waiting for a result. The signal is read only once work turns out to be long, so it may be made lazily. */
export interface Caller {
  readonly signal?: AbortSignal
}

const SLICE_MS = 1
const MOST_HEAP_SHARE = 0.85

const paused: (() => void)[] = []

function resumeNext(): void {
  paused.shift()?.()
  if (paused.length > 0) setImmediate(resumeNext)
}

/** Long jobs take turns, one for each pass of the event loop, so a short request waits for one slice at most. */
export function nextTurn(): Promise<void> {
  return new Promise((resume) => {
    if (paused.push(resume) === 1) setImmediate(resumeNext)
  })
}

export function throwIfAbandoned({ signal }: Caller): void {
  if (!signal?.aborted) return
  if (signal.reason instanceof CloveError) throw signal.reason
  if (signal.reason?.name === 'TimeoutError') {
    throw new CloveError('deadline_exceeded', 'the request timed out', {}, { cause: signal.reason })
  }
  throw new CloveError('cancelled', 'the request was cancelled', {}, { cause: signal.reason })
}

/** Running out of heap would end the process, and every other request with it. */
export function throwIfShortOfMemory(): void {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics()
  if (used < limit * MOST_HEAP_SHARE) return
  throw new CloveError('resource_exhausted', 'the server is short of memory; ask for less, or try again later')
}

/** Runs work for a few milliseconds, and gives the step that it reached. */
export function runSlice<T>(work: Work<T>): IteratorResult<void, T> {
  let step = work.next()
  const end = step.done ? 0 : performance.now() + SLICE_MS
  while (!step.done && performance.now() < end) step = work.next()
  return step
}

/** Runs the rest of work that has had its first slice. `beforeResuming` may throw to abandon it. */
export async function driveOn<T>(work: Work<T>, beforeResuming?: () => void): Promise<T> {
  for (;;) {
    await nextTurn()
    beforeResuming?.()
    const step = runSlice(work)
    if (step.done) return step.value
  }
}

/** Runs work in slices, with other requests in between. `beforeResuming` may throw to abandon it. */
export async function drive<T>(work: Work<T>, beforeResuming?: () => void): Promise<T> {
  const step = runSlice(work)
  return step.done ? step.value : driveOn(work, beforeResuming)
}
