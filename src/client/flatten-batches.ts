// Turns a stream of batches into the stream of single items that the public API returns.

/**
 * Iterates over the items of each batch. This behaves like an async generator, but is cheaper, because each item costs
 * only one promise. It can be read once, and ending the iteration early also ends `source`.
 */
export function flattenBatches<T>(source: AsyncGenerator<readonly T[], void>): AsyncIterableIterator<T> {
  let batch: readonly T[] = []
  let nextIndex = 0
  let isDone = false
  let refilling: Promise<void> | undefined

  async function refill(): Promise<void> {
    try {
      const step = await source.next()
      isDone ||= step.done === true
      batch = isDone ? [] : (step.value ?? [])
      nextIndex = 0
    } finally {
      refilling = undefined
    }
  }

  const iterator: AsyncIterableIterator<T> = {
    next() {
      if (nextIndex < batch.length) return Promise.resolve({ done: false, value: batch[nextIndex++] })
      if (isDone) return Promise.resolve({ done: true, value: undefined })
      refilling ??= refill()
      return refilling.then(() => iterator.next())
    },
    async return() {
      isDone = true
      batch = []
      await source.return()
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]: () => iterator,
  }
  return iterator
}
