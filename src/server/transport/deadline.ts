import { performance } from 'node:perf_hooks'
import { CloveError, quote } from '../../model/errors.js'

const UNIT_MS: ReadonlyMap<string, number> = new Map(
  Object.entries({ H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 }),
)
const ZERO = '0'.charCodeAt(0)

/** Takes more than the eight digits that the protocol allows. A value too large to hold means no deadline. */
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

/** Most calls end long before their deadline, so it costs a timer and more clock readings only once it is near. */
export class Deadline {
  private readonly atMs: number
  private near: boolean
  private timer: NodeJS.Timeout | undefined

  /** `refresh` must be called more often than every `horizonMs`. */
  constructor(
    timeoutMs: number,
    private readonly horizonMs: number,
  ) {
    this.atMs = performance.now() + timeoutMs
    this.near = timeoutMs <= horizonMs
  }

  get passed(): boolean {
    return this.near && performance.now() >= this.atMs
  }

  get needsTimer(): boolean {
    return this.near && this.timer === undefined
  }

  refresh(): void {
    this.near = this.atMs - performance.now() <= this.horizonMs
  }

  arm(expire: () => void): void {
    this.timer = setTimeout(expire, Math.max(1, Math.ceil(this.atMs - performance.now())))
  }

  disarm(): void {
    if (this.timer) clearTimeout(this.timer)
  }
}
