// Timing and formatting helpers for the benchmark.

export const formatNumber = (value) =>
  (value >= 100 ? Math.round(value) : Number(value.toPrecision(value < 10 ? 2 : 3))).toLocaleString('en', {
    maximumFractionDigits: 4,
  })

export function formatDuration(ms) {
  if (ms < 1) return `${formatNumber(ms * 1000)} µs`
  return ms < 1000 ? `${formatNumber(ms)} ms` : `${formatNumber(ms / 1000)} s`
}

export function quantile(values, fraction) {
  return Float64Array.from(values).sort()[Math.min(values.length - 1, Math.floor(values.length * fraction))]
}

export async function elapsedMs(task) {
  const startedAt = performance.now()
  await task()
  return performance.now() - startedAt
}

/**
 * Runs a task repeatedly for `forMs`, and returns the elapsed time divided by the calls. The first quarter is a
 * warm-up.
 */
export async function msPerCall(forMs, task, concurrency = 1) {
  let count = 0
  async function until(endMs) {
    do await task(count++)
    while (performance.now() < endMs)
  }
  const phase = (ms) =>
    elapsedMs(() => Promise.all(Array.from({ length: concurrency }, () => until(performance.now() + ms))))
  await phase(forMs / 4)
  const before = count
  return (await phase(forMs * 0.75)) / (count - before)
}

export async function count(iterable) {
  let items = 0
  for await (const _ of iterable) items++
  return items
}

export function printTable(heading, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`
  console.log([line(heading), `|${'---|'.repeat(heading.length)}`, ...rows.map(line), ''].join('\n'))
}
