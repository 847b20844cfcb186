import { randomUUID } from 'node:crypto'
import type { Consistency } from '../../../client/index.js'
import { messageOf } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { mapFewAtOnce } from '../../../model/concurrency/batches.js'
import { type Entry, type TokenBucket, TokenEntries } from './resource-tokens.js'

/** How long a process reuses a token for checks. */
export const LEASE_MS = 500
/** The key of the marker, whose value changes with each write. No prefixed id looks like it. */
const MARKER_KEY = 'last_write'

export interface Write {
  /** The ids of what it touches. */
  readonly ids: readonly string[]
  /** Whether it deletes a relationship. No other write can take access away, as a policy has no exclusion. */
  readonly revokes: boolean
  run(): Promise<{ readonly token: string }>
}

/** Chooses the consistency of checks, so that none is answered from before a revocation that was acknowledged. */
export interface Freshness {
  /** For checks on these resources that start now. */
  consistencyFor(ids: readonly string[]): Promise<Consistency>
  write(write: Write): Promise<void>
  /** Resolves once checks in all processes see this one's revocations so far. Await it before acknowledging a write. */
  settled(): Promise<void>
}

/** Without a shared bucket, no process can know of another's writes. */
export const FULLY_CONSISTENT: Freshness = {
  consistencyFor: async () => 'fully_consistent',
  write: async (write) => void (await write.run()),
  settled: async () => {},
}

interface Lease {
  /** The marker's value, as read before the token was fetched. */
  readonly marker: string
  readonly expiresAt: number
  /** Undefined until the database has given it. */
  token?: string
}

/**
 * Lets checks reuse one ZedToken for as long as nothing is written.
 *
 * A token for each resource would not do, because a write to a group, a role or a parent changes access to resources
 * that it does not touch. So each write changes a marker in the shared bucket, and a check may use a token only if it
 * was fetched after the marker got its present value. Whenever that is not known, the check is fully consistent.
 *
 * A writer may fail to change the marker while others can still read it. So a token is reused for only `LEASE_MS`, and
 * such a writer waits that long before it acknowledges a revocation.
 */
export class TokenCache implements Freshness {
  private readonly entries: TokenEntries
  private lease: Lease | undefined
  private settlesAt = 0
  private isFailing = false

  constructor(
    private readonly bucket: TokenBucket,
    private readonly newestToken: () => Promise<string>,
    private readonly logger: Logger,
  ) {
    this.entries = new TokenEntries(bucket, newestToken)
  }

  async consistencyFor(ids: readonly string[]): Promise<Consistency> {
    const keys = [MARKER_KEY, ...new Set(ids)]
    const [marker, ...entries] = (await this.tolerating(() => mapFewAtOnce(keys, (key) => this.bucket.get(key)))) ?? []
    // The marker is also missing when it has expired, and when NATS has lost its store.
    if (!marker?.value) return 'fully_consistent'
    // permissions-api and older releases of Clove store a resource's token, but leave the marker alone.
    const isAfterMarker = (entry: Entry | undefined): boolean => entry !== undefined && entry.version > marker.version
    const token = entries.some(isAfterMarker) ? undefined : this.leaseFor(marker.value).token
    return token ? { atLeastAsFresh: token } : 'fully_consistent'
  }

  /** A failure of the bucket does not fail the write. */
  async write({ ids, revokes, run }: Write): Promise<void> {
    const before = await this.tolerating(() => this.entries.read(ids))
    try {
      const { token } = await run()
      if (before) await this.tolerating(() => this.entries.store(token, before))
    } finally {
      // A write that failed may still have been applied.
      this.lease = undefined
      const leasesEndAt = performance.now() + LEASE_MS
      const isAnnounced = await this.tolerating(() => this.bucket.put(MARKER_KEY, randomUUID()).then(() => true))
      if (revokes && !isAnnounced) this.settlesAt = Math.max(this.settlesAt, leasesEndAt)
    }
  }

  async settled(): Promise<void> {
    const { settlesAt } = this
    // A timer may fire slightly early.
    while (performance.now() < settlesAt)
      await new Promise((resolve) => setTimeout(resolve, settlesAt - performance.now()))
  }

  private leaseFor(marker: string): Lease {
    if (this.lease?.marker === marker && performance.now() < this.lease.expiresAt) return this.lease
    const lease: Lease = { marker, expiresAt: performance.now() + LEASE_MS }
    this.lease = lease
    // No check waits for this. If the database fails, the checks themselves report that.
    this.newestToken().then(
      (token) => (lease.token = token),
      () => {},
    )
    return lease
  }

  private async tolerating<T>(use: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await use()
      if (this.isFailing) this.logger.info('the token cache is back')
      this.isFailing = false
      return result
    } catch (error) {
      if (!this.isFailing) this.logger.warn({ cause: messageOf(error) }, 'going on without the token cache')
      this.isFailing = true
      return undefined
    }
  }
}
