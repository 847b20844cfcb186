// Implements `--rate-limit`, which limits the calls of each key or token on this server.

import { assert, CloveError } from '../../model/errors.js'
import type { Principal } from './principal.js'

interface Bucket {
  calls: number
  refilledAtMs: number
}

/** A token bucket for each `Principal` object. A bucket starts full, with `burst` calls, and refills at `perSecond`. */
export class RateLimiter {
  private readonly buckets = new WeakMap<Principal, Bucket>()

  /** `clock` returns milliseconds. */
  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
    private readonly clock: () => number = (): number => performance.now(),
  ) {
    assert(perSecond > 0 && burst >= 1, 'a rate limit lets some call through')
  }

  /** Takes one call from the bucket, or throws `resource_exhausted`. A rejected call takes nothing. */
  consume(principal: Principal): void {
    const nowMs = this.clock()
    let bucket = this.buckets.get(principal)
    if (!bucket) {
      bucket = { calls: this.burst, refilledAtMs: nowMs }
      this.buckets.set(principal, bucket)
    }
    const refill = (Math.max(0, nowMs - bucket.refilledAtMs) * this.perSecond) / 1000
    bucket.calls = Math.min(this.burst, bucket.calls + refill)
    bucket.refilledAtMs = nowMs
    if (bucket.calls < 1) {
      const waitMs = Math.ceil(((1 - bucket.calls) * 1000) / this.perSecond)
      throw new CloveError(
        'resource_exhausted',
        `this key is over its rate limit of ${this.perSecond} calls a second; try again in ${waitMs} ms`,
      )
    }
    bucket.calls--
  }
}
