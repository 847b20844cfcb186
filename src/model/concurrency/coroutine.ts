/** A synchronous computation that yields every so often, so that whoever drives it can pause or abandon it. */
export type Work<T> = Generator<void, T, void>

/** Runs work to its end without a pause. */
export function finish<T>(work: Work<T>): T {
  for (;;) {
    const step = work.next()
    if (step.done) return step.value
  }
}
