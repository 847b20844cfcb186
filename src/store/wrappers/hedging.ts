// Request hedging: a read that is slower than most is sent a second time, and the first answer is used.

import type { RelationshipPages, Store } from '../store.js'

export interface HedgingOptions {
  /** The delay before a second attempt, until enough timings have been recorded. */
  readonly initialSlowMs: number
  /** How many of the latest timings are kept. */
  readonly maxTimings: number
  /** A read gets a second attempt once it is slower than this quantile of the timings, such as 0.95. */
  readonly quantile: number
}

/** The delay is computed from a sample of at most this many timings, after every `TIMINGS_PER_UPDATE` queries. */
const MAX_SAMPLE_SIZE = 2048
const TIMINGS_PER_UPDATE = 32

/**
 * Hedges one kind of query, and keeps its timings. A call resolves with the first attempt that succeeds, and fails only
 * if every attempt that was started fails.
 */
class Hedger {
  private readonly timings: number[] = []
  private count = 0
  private slowMs: number

  constructor(private readonly options: HedgingOptions) {
    this.slowMs = options.initialSlowMs
  }

  run<T>(query: () => Promise<T>): Promise<T> {
    const startedAt = performance.now()
    return new Promise((resolve, reject) => {
      let running = 0
      const attempt = (): void => {
        running++
        query()
          .then(resolve, (error) => --running === 0 && reject(error))
          .finally(() => {
            clearTimeout(timer)
            if (isFirstToSettle) this.record(performance.now() - startedAt)
            isFirstToSettle = false
          })
      }
      let isFirstToSettle = true
      const timer = setTimeout(attempt, this.slowMs)
      attempt()
    })
  }

  private record(ms: number): void {
    const { timings } = this
    timings[this.count++ % this.options.maxTimings] = ms
    if (this.count % TIMINGS_PER_UPDATE !== 0) return
    const stride = Math.ceil(timings.length / MAX_SAMPLE_SIZE)
    const sample = Float64Array.from(
      { length: Math.floor(timings.length / stride) },
      (_, index) => timings[index * stride],
    ).sort()
    this.slowMs = sample[Math.min(sample.length - 1, Math.floor(sample.length * this.options.quantile))]
  }
}

/**
 * Hedges the reads that a request waits for: `readEach`, and the first page of `read`. If the store has replicas, the
 * second attempt goes to the next one.
 */
export function withHedging(store: Store, options: HedgingOptions): Store {
  const [lists, firstPages] = [new Hedger(options), new Hedger(options)]
  return {
    ...store,
    readEach: (filters, at, limit) => lists.run(() => store.readEach(filters, at, limit)),
    async *read(filter, at, after): RelationshipPages {
      const [pages, first] = await firstPages.run(async () => {
        const iterator = store.read(filter, at, after)[Symbol.asyncIterator]()
        return [iterator, await iterator.next()] as const
      })
      for (let step = first; !step.done; step = await pages.next()) yield step.value
    },
  }
}
