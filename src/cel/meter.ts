// Counts the work of one evaluation as it is done. Evaluations are synchronous, so one meter serves them all.

/** Ends an evaluation. Unlike a `Failure` it is thrown, so that neither `||` nor a macro can absorb it. */
export class Halt {
  constructor(readonly cause: string) {}
}

const meter = { limit: 0, stepsLeft: 0 }
const filledCaches: Map<unknown, unknown>[] = []

const overLimit = (): Halt => new Halt(`it costs more than the limit of ${meter.limit} steps`)

/** `steps` is a whole number. Memory that may be kept costs a step for each byte or two. */
export function spend(steps: number): void {
  meter.stepsLeft -= steps
  if (meter.stepsLeft < 0) throw overLimit()
}

/** Runs one evaluation. Passing `limit` gives a `Halt`, even if `run` caught it. */
export function metered<Result>(limit: number, run: () => Result): Result | Halt {
  meter.limit = limit
  meter.stepsLeft = limit
  try {
    const result = run()
    return meter.stepsLeft < 0 ? overLimit() : result
  } catch (thrown) {
    if (thrown instanceof Halt) return thrown
    throw thrown
  } finally {
    while (filledCaches.length > 0) filledCaches.pop()?.clear()
  }
}

/**
 * Remembers results until the evaluation ends. `compute` charges in full even if a longer-lived cache serves it, so
 * that no answer depends on earlier evaluations.
 */
export function oncePerEvaluation<Key, Result>(compute: (key: Key) => Result): (key: Key) => Result {
  const results = new Map<Key, Result>()
  return (key: Key): Result => {
    spend(typeof key === 'string' ? 3 + (key.length >> 3) : 3)
    let result = results.get(key)
    if (result === undefined) {
      spend(50)
      result = compute(key)
      if (results.size === 0) filledCaches.push(results)
      results.set(key, result)
    }
    return result
  }
}
