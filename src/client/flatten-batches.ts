/**
 * The items of batches, as an async generator would give them, but at one promise each. Like a generator, it can be
 * read once, and leaving it early ends the source.
 */
export function oneByOne<T>(source: AsyncGenerator<readonly T[], void>): AsyncIterableIterator<T> {
  let batch: readonly T[] = []
  let taken = 0
  let ended = false
  let refilling: Promise<void> | undefined

  async function refill(): Promise<void> {
    try {
      const step = await source.next()
      ended ||= step.done === true
      batch = ended ? [] : (step.value ?? [])
      taken = 0
    } finally {
      refilling = undefined
    }
  }

  const iterator: AsyncIterableIterator<T> = {
    next() {
      if (taken < batch.length) return Promise.resolve({ done: false, value: batch[taken++] })
      if (ended) return Promise.resolve({ done: true, value: undefined })
      refilling ??= refill()
      return refilling.then(() => iterator.next())
    },
    async return() {
      ended = true
      batch = []
      await source.return()
      return { done: true, value: undefined }
    },
    [Symbol.asyncIterator]: () => iterator,
  }
  return iterator
}
