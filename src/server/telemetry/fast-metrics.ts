// Metrics that every call touches. The library hashes and validates labels at each update, which cost more than a check.
import type { Metric, Registry } from 'prom-client'

type Labels = Readonly<Record<string, string | number>>

interface Sample {
  readonly metricName?: string
  readonly labels: Labels
  readonly value: number
}

function register(registry: Registry, name: string, help: string, type: string, samples: () => Sample[]): void {
  const get = async (): Promise<object> => ({ name, help, type, aggregator: 'sum', values: samples() })
  registry.registerMetric({ name, help, type, get } as unknown as Metric)
}

/** A counter whose series are told apart by a key, from which their labels are made only when they are read. */
export class Tally<Key> {
  private readonly counts = new Map<Key, { value: number }>()

  constructor(registry: Registry, name: string, help: string, labelsOf: (key: Key) => Labels) {
    register(registry, name, help, 'counter', () =>
      [...this.counts].map(([key, { value }]) => ({ labels: labelsOf(key), value })),
    )
  }

  add(key: Key): void {
    const count = this.counts.get(key)
    if (count) count.value++
    else this.counts.set(key, { value: 1 })
  }
}

/** A histogram, in the same way. */
export class Distribution<Key> {
  /** For each key: the count in each bucket, then the count past them all, then the sum. */
  private readonly series = new Map<Key, Float64Array>()

  constructor(
    registry: Registry,
    name: string,
    help: string,
    private readonly bounds: readonly number[],
    labelsOf: (key: Key) => Labels,
  ) {
    register(registry, name, help, 'histogram', () =>
      [...this.series].flatMap(([key, counts]) => {
        const labels = labelsOf(key)
        let total = 0
        const buckets = [...bounds, '+Inf'].map((le, at) => {
          total += counts[at]
          return { metricName: `${name}_bucket`, labels: { le, ...labels }, value: total }
        })
        return [
          ...buckets,
          { metricName: `${name}_sum`, labels, value: counts[bounds.length + 1] },
          { metricName: `${name}_count`, labels, value: total },
        ]
      }),
    )
  }

  observe(key: Key, value: number): void {
    const { bounds } = this
    let counts = this.series.get(key)
    if (!counts) {
      counts = new Float64Array(bounds.length + 2)
      this.series.set(key, counts)
    }
    let at = 0
    while (at < bounds.length && value > bounds[at]) at++
    counts[at]++
    counts[bounds.length + 1] += value
  }
}
