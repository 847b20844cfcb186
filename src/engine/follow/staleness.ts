/** A reading of two clocks: one stops while the machine sleeps, and the other can be set back. */
export interface Moment {
  readonly steadyMs: number
  readonly wallMs: number
}

export function now(): Moment {
  return { steadyMs: performance.now(), wallMs: Date.now() }
}

/** Knows how long ago the node was last sure that it had every revision. */
export class Staleness {
  constructor(
    private readonly boundMs: number,
    private confirmed: Moment,
  ) {}

  get isWithinBound(): boolean {
    const { steadyMs, wallMs } = this.confirmed
    return performance.now() - steadyMs <= this.boundMs && Date.now() - wallMs <= this.boundMs
  }

  confirm(asOf: Moment): void {
    if (asOf.steadyMs > this.confirmed.steadyMs) this.confirmed = asOf
  }
}
