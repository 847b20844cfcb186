/** A mutex for each key, such as an object or a relationship. */
export class KeyedMutex {
  private readonly held = new Map<string, Promise<void>>()

  /** Waits until it can have all the keys at once, and gives the function that releases them. */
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

  async runExclusive<T>(key: string, work: () => Promise<T>): Promise<T> {
    const release = await this.acquire([key])
    return work().finally(release)
  }
}
