// The cost meter, which stops an evaluation that does too much work.
//
// It bounds time and memory only if every operation calls `charge` in proportion to its work, and does so before any
// work or allocation that could be large. The cost must depend only on the expression and its inputs, never on what
// earlier evaluations have cached, or the same query could succeed once and fail the next time. Evaluations are
// synchronous and never nest, so one meter serves them all.

/** Ends the whole evaluation. Unlike an `ErrorValue` it is thrown, so that neither `||` nor a macro can absorb it. */
export class FatalError {
  constructor(readonly message: string) {}
}

const meter = { limit: 0, stepsLeft: 0 }
const filledCaches: Map<unknown, unknown>[] = []

const costLimitError = (): FatalError => new FatalError(`it costs more than the limit of ${meter.limit} steps`)

/**
 * Throws a `FatalError` once the limit is exceeded. `steps` must be a whole number. Memory that may be retained costs a
 * step for every byte or two.
 */
export function charge(steps: number): void {
  meter.stepsLeft -= steps
  if (meter.stepsLeft < 0) throw costLimitError()
}

/**
 * Runs one evaluation, and returns its result or the `FatalError` that ended it. Exceeding `limit` always returns a
 * `FatalError`, even if `run` caught the one that was thrown.
 */
export function runMetered<T>(limit: number, run: () => T): T | FatalError {
  meter.limit = limit
  meter.stepsLeft = limit
  try {
    const result = run()
    return meter.stepsLeft < 0 ? costLimitError() : result
  } catch (thrown) {
    if (thrown instanceof FatalError) return thrown
    throw thrown
  } finally {
    while (filledCaches.length > 0) filledCaches.pop()?.clear()
  }
}

/**
 * Memoizes `compute` until the evaluation ends. `compute` must charge its full cost even if a longer-lived cache serves
 * it.
 */
export function memoizePerEvaluation<Key, T>(compute: (key: Key) => T): (key: Key) => T {
  const results = new Map<Key, T>()
  return (key: Key): T => {
    charge(typeof key === 'string' ? 3 + (key.length >> 3) : 3)
    let result = results.get(key)
    if (result === undefined) {
      charge(50)
      result = compute(key)
      if (results.size === 0) filledCaches.push(results)
      results.set(key, result)
    }
    return result
  }
}
