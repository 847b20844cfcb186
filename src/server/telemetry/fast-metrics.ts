// A counter and a histogram for the metrics that every call updates. prom-client's own classes hash and validate the
// labels at each update, which costs more than a permission check.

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

/** A Prometheus counter whose series are identified by a key. A key is turned into labels only during a scrape. */
export class FastCounter<Key> {
  private readonly counts = new Map<Key, { value: number }>()

  constructor(registry: Registry, name: string, help: string, toLabels: (key: Key) => Labels) {
    register(registry, name, help, 'counter', () =>
      [...this.counts].map(([key, { value }]) => ({ labels: toLabels(key), value })),
    )
  }

  add(key: Key): void {
    const count = this.counts.get(key)
    if (count) count.value++
    else this.counts.set(key, { value: 1 })
  }
}

/** A Prometheus histogram whose series are identified by a key, as in `FastCounter`. */
export class FastHistogram<Key> {
  /** For each key: the count in each bucket, then the count above the last bucket, then the sum of all values. */
  private readonly series = new Map<Key, Float64Array>()

  constructor(
    registry: Registry,
    name: string,
    help: string,
    private readonly bounds: readonly number[],
    toLabels: (key: Key) => Labels,
  ) {
    register(registry, name, help, 'histogram', () =>
      [...this.series].flatMap(([key, counts]) => {
        const labels = toLabels(key)
        let total = 0
        const buckets = [...bounds, '+Inf'].map((le, index) => {
          total += counts[index]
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
    let index = 0
    while (index < bounds.length && value > bounds[index]) index++
    counts[index]++
    counts[bounds.length + 1] += value
  }
}
