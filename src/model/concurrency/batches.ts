// Collects an async sequence into an array, and works through a long list in batches.

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

export function* toBatches<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size)
}

const MAX_CONCURRENT_CALLS = 32

/** Maps a list of any length with at most `MAX_CONCURRENT_CALLS` calls running at once. The results keep its order. */
export async function mapInBatches<T, R>(items: readonly T[], map: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = []
  for (const batch of toBatches(items, MAX_CONCURRENT_CALLS)) results.push(...(await Promise.all(batch.map(map))))
  return results
}
