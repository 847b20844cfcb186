import type { GrpcLimits } from '../transport/limits.js'

/** How many stream endings each watched one stands for. */
const SAMPLING_PERIOD = 32

/**
 * Decides when a connection has reset enough streams to be replaced gracefully.
 *
 * Node keeps its own count (1,000, then 33 a second; fixed in Node 20) and enforces it with a GOAWAY that fails
 * every call in progress. It includes resets that cross our trailers on the wire, which raise no event, and a client
 * that cancels short lookups sends mostly those. To estimate them, a few streams wait for the client to catch up
 * before they end.
 */
export class ResetAllowance {
  private left: number

  constructor(private readonly limits: GrpcLimits) {
    this.left = limits.streamResetBurst
  }

  get exhausted(): boolean {
    return this.left < 0
  }

  /** Random, so that no rhythm of the client's can fall between the samples. */
  shouldWatchEnding(): boolean {
    return Math.random() < 1 / SAMPLING_PERIOD
  }

  spend(atWatchedEnding: boolean): void {
    this.left -= atWatchedEnding ? SAMPLING_PERIOD : 1
  }

  refill(elapsedMs: number): void {
    const { streamResetBurst, streamResetsPerSecond } = this.limits
    this.left = Math.min(streamResetBurst, this.left + (streamResetsPerSecond * elapsedMs) / 1000)
  }
}
