// Long computations are written as generators, so that they can be paused without being asynchronous. The engine runs
// them in time slices (src/engine/scheduler.ts), and other code can run them straight through.

/** A synchronous computation that yields every so often, so that its caller can pause or cancel it. */
export type Coroutine<T> = Generator<void, T, void>

export function runToCompletion<T>(work: Coroutine<T>): T {
  for (;;) {
    const step = work.next()
    if (step.done) return step.value
  }
}
