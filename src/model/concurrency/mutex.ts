// Mutexes for asynchronous work within one process. None of them is reentrant.

/** Runs pieces of work one at a time, in the order of the calls. A failure does not affect the work that follows. */
export class Mutex {
  private tail: Promise<unknown> = Promise.resolve()

  runExclusive<T>(work: () => Promise<T>): Promise<T> {
    const result = this.tail.then(work)
    this.tail = result.catch(() => {})
    return result
  }
}

/** A `Mutex` for each key. Work under different keys runs concurrently, and an idle key takes no memory. */
export class KeyedMutex {
  private readonly entries = new Map<string, { readonly mutex: Mutex; users: number }>()

  async runExclusive<T>(key: string, work: () => Promise<T>): Promise<T> {
    const entry = this.entries.get(key) ?? { mutex: new Mutex(), users: 0 }
    this.entries.set(key, entry)
    entry.users++
    try {
      return await entry.mutex.runExclusive(work)
    } finally {
      if (--entry.users === 0) this.entries.delete(key)
    }
  }
}

/**
 * Locks several keys at once. A caller holds none of its keys while it waits, so two callers cannot deadlock.
 * Unlike `KeyedMutex`, it does not serve callers in order.
 */
export class MultiKeyMutex {
  private readonly held = new Map<string, Promise<void>>()

  /** Waits until all the keys are free, locks them, and returns the function that releases them. */
  async acquire(keys: readonly string[]): Promise<() => void> {
    for (;;) {
      const taken = keys.find((key) => this.held.has(key))
      if (taken === undefined) break
      await this.held.get(taken)
    }
    let release = (): void => {}
    const released = new Promise<void>((resolve) => (release = resolve))
    for (const key of keys) this.held.set(key, released)
    return () => {
      for (const key of keys) this.held.delete(key)
      release()
    }
  }
}
