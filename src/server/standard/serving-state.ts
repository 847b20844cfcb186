// The state that the health and reflection services share.

import { CloveError } from '../../model/errors.js'

/** Tracks whether the server is serving, and notifies subscribers of each change. The phase `stopped` is final. */
export class ServingState {
  private phase: 'not-serving' | 'serving' | 'stopped' = 'not-serving'
  private readonly listeners = new Set<() => void>()

  get isServing(): boolean {
    return this.phase === 'serving'
  }

  get isStopped(): boolean {
    return this.phase === 'stopped'
  }

  setPhase(phase: 'not-serving' | 'serving' | 'stopped'): void {
    if (this.isStopped || phase === this.phase) return
    this.phase = phase
    for (const listener of this.listeners) listener()
  }

  throwIfStopped(): void {
    if (this.isStopped) throw new CloveError('unavailable', 'the server is shutting down')
  }

  /** Returns the function that unsubscribes. */
  subscribe(listener: () => void): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }
}
