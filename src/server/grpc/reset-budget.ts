// Keeps a client that cancels many calls from hitting Node's limit on HTTP/2 stream resets.
//
// Node allows a connection 1,000 resets, then 33 a second, and in Node 20 this cannot be changed. Past that it sends a
// GOAWAY that fails every call in progress. So we keep a smaller budget of our own, and replace the connection
// gracefully first.
//
// Node also counts resets that cross our trailers on the wire. Those raise no event, and a client that cancels short
// lookups sends mostly those. To estimate their number, a random sample of streams delay their trailers until any
// pending reset has arrived.

import type { TransportLimits } from '../transport/limits.js'

/** One in this many response streams is sampled, so a reset of a sampled stream counts this many times. */
const SAMPLING_PERIOD = 32

/** A token bucket of the stream resets that one connection may make before it is sent a graceful GOAWAY. */
export class ResetBudget {
  private remaining: number

  constructor(private readonly limits: TransportLimits) {
    this.remaining = limits.streamResetBurst
  }

  get isExhausted(): boolean {
    return this.remaining < 0
  }

  /** The choice is random, so that no regular pattern of resets can fall between the samples. */
  shouldSample(): boolean {
    return Math.random() < 1 / SAMPLING_PERIOD
  }

  spend(isSampled: boolean): void {
    this.remaining -= isSampled ? SAMPLING_PERIOD : 1
  }

  refill(elapsedMs: number): void {
    const { streamResetBurst, streamResetsPerSecond } = this.limits
    this.remaining = Math.min(streamResetBurst, this.remaining + (streamResetsPerSecond * elapsedMs) / 1000)
  }
}
