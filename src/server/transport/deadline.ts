// Parses the `grpc-timeout` header and tracks a call's deadline, for both gRPC and HTTP.

import { performance } from 'node:perf_hooks'
import { CloveError, quote } from '../../model/errors.js'

const UNIT_MS: ReadonlyMap<string, number> = new Map(
  Object.entries({ H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 }),
)
const ZERO = '0'.charCodeAt(0)

/** Accepts more than the eight digits that the protocol allows. A value too large for a number means no deadline. */
export function parseTimeoutMs(header: string): number {
  const digits = header.length - 1
  let count = digits > 0 ? 0 : Number.NaN
  for (let index = 0; index < digits; index++) {
    const digit = header.charCodeAt(index) - ZERO
    count = digit >= 0 && digit <= 9 ? count * 10 + digit : Number.NaN
  }
  const unitMs = UNIT_MS.get(header[digits])
  if (unitMs === undefined || Number.isNaN(count)) {
    throw new CloveError('invalid_argument', `grpc-timeout ${quote(header)} is not digits and a unit, such as \`250m\``)
  }
  return count * unitMs
}

/**
 * The time at which a call expires. Most calls end long before that, so a deadline needs a timer only once it is near,
 * which means within `horizonMs`. Until then, `hasPassed` does not even read the clock.
 */
export class Deadline {
  private readonly expiresAtMs: number
  private isNear: boolean
  private timer: NodeJS.Timeout | undefined

  /** `refresh` must be called more often than every `horizonMs`. */
  constructor(
    timeoutMs: number,
    private readonly horizonMs: number,
  ) {
    this.expiresAtMs = performance.now() + timeoutMs
    this.isNear = timeoutMs <= horizonMs
  }

  get hasPassed(): boolean {
    return this.isNear && performance.now() >= this.expiresAtMs
  }

  get needsTimer(): boolean {
    return this.isNear && this.timer === undefined
  }

  refresh(): void {
    this.isNear = this.expiresAtMs - performance.now() <= this.horizonMs
  }

  arm(expire: () => void): void {
    this.timer = setTimeout(expire, Math.max(1, Math.ceil(this.expiresAtMs - performance.now())))
  }

  disarm(): void {
    if (this.timer) clearTimeout(this.timer)
  }
}
