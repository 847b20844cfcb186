// Measures how long ago this node last confirmed that it had the store's newest revision. That time must stay within
// the staleness bound, which log-follower.ts explains.

/**
 * A reading of both clocks. Neither is safe alone: the monotonic one stops while the machine is suspended, and the wall
 * clock can be set back.
 */
export interface ClockReading {
  readonly monotonicMs: number
  readonly wallMs: number
}

export function readClocks(): ClockReading {
  return { monotonicMs: performance.now(), wallMs: Date.now() }
}

/** Tracks whether the last confirmation is recent enough. It is too old as soon as either clock says so. */
export class StalenessBound {
  constructor(
    private readonly boundMs: number,
    private confirmed: ClockReading,
  ) {}

  get isWithinBound(): boolean {
    const { monotonicMs, wallMs } = this.confirmed
    return performance.now() - monotonicMs <= this.boundMs && Date.now() - wallMs <= this.boundMs
  }

  confirm(asOf: ClockReading): void {
    if (asOf.monotonicMs > this.confirmed.monotonicMs) this.confirmed = asOf
  }
}
