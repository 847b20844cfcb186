import { Turns } from '../model/concurrency/mutex.js'

/** Work under one key runs in order, and work under different keys side by side. */
export class KeyedTurns {
  private readonly queues = new Map<string, { readonly turns: Turns; waiting: number }>()

  async take<T>(key: string, work: () => Promise<T>): Promise<T> {
    const queue = this.queues.get(key) ?? { turns: new Turns(), waiting: 0 }
    this.queues.set(key, queue)
    queue.waiting++
    try {
      return await queue.turns.take(work)
    } finally {
      if (--queue.waiting === 0) this.queues.delete(key)
    }
  }
}
