// Chooses the consistency of the `allow` routes' checks. With NATS, checks spare the database by reusing a recent
// ZedToken. Without it, every check is fully consistent.

import { randomUUID } from 'node:crypto'
import type { Consistency } from '../../../client/index.js'
import { mapInBatches } from '../../../model/concurrency/batches.js'
import { messageOf } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { type BucketEntry, type KeyValueBucket, ResourceTokens } from './resource-tokens.js'

/** How long a process reuses a token for checks. */
export const LEASE_MS = 500
/**
 * The key of the marker, an entry that each write sets to a new random value. It cannot clash with a resource's key,
 * because every id contains a `-`.
 */
const MARKER_KEY = 'last_write'

export interface TrackedWrite {
  /** The ids of the objects that the write touches. */
  readonly ids: readonly string[]
  /**
   * Whether the write deletes a relationship. No other write can take access away, because a policy has no exclusion.
   */
  readonly revokes: boolean
  run(): Promise<{ readonly token: string }>
}

/**
 * Guarantees that once any instance has acknowledged a revocation, no check that starts later is answered from a
 * revision before it. To get that guarantee, a caller must make every write through `write`, and must await
 * `waitForRevocations` before it acknowledges one that revokes.
 */
export interface ConsistencyStrategy {
  /** Returns the consistency for checks on these resources that start now. */
  consistencyFor(ids: readonly string[]): Promise<Consistency>
  write(write: TrackedWrite): Promise<void>
  /** Resolves once the checks of every instance are sure to see the revocations that this one has written so far. */
  waitForRevocations(): Promise<void>
}

/** The strategy without a shared bucket, where no instance can learn of another's writes. */
export const FULLY_CONSISTENT: ConsistencyStrategy = {
  consistencyFor: async () => 'fully_consistent',
  write: async (write) => void (await write.run()),
  waitForRevocations: async () => {},
}

/** A token that this process may reuse until it expires or the marker changes. */
interface Lease {
  /** The marker's value, as read before the token was fetched. */
  readonly marker: string
  readonly expiresAt: number
  /** Undefined until the database has returned it. */
  token?: string
}

/**
 * Lets checks reuse one ZedToken for as long as nothing is written, while keeping the guarantee of
 * `ConsistencyStrategy`.
 *
 * A token for each resource would not be enough, because a write to a group, a role or a parent changes access to
 * resources that it does not touch. So the cache follows these rules:
 *
 * 1. After each write, the writer changes the marker in the shared bucket.
 * 2. Each check reads the marker, and uses the cached token only if that was fetched after the marker got its present
 *    value. Whenever that is not known, as when the bucket is unreachable or empty, the check is fully consistent.
 * 3. A token is reused for at most `LEASE_MS`. A writer may fail to change the marker while other instances can still
 *    read it. Such a writer waits `LEASE_MS` before it acknowledges a revocation, and by then every older token has
 *    expired.
 *
 * The guarantee does not cover a grant whose writer could not change the marker, or a write by another client of the
 * database. Checks see those within `LEASE_MS`.
 */
export class TokenCache implements ConsistencyStrategy {
  private readonly resourceTokens: ResourceTokens
  private lease: Lease | undefined
  private revocationsVisibleAt = 0
  private isFailing = false

  constructor(
    private readonly bucket: KeyValueBucket,
    private readonly newestToken: () => Promise<string>,
    private readonly logger: Logger,
  ) {
    this.resourceTokens = new ResourceTokens(bucket, newestToken)
  }

  async consistencyFor(ids: readonly string[]): Promise<Consistency> {
    const keys = [MARKER_KEY, ...new Set(ids)]
    const [marker, ...entries] = (await this.tryBucket(() => mapInBatches(keys, (key) => this.bucket.get(key)))) ?? []
    // The marker is also missing when it has expired, and when NATS has lost its store.
    if (!marker?.value) return 'fully_consistent'
    // permissions-api and older releases of Clove store a resource's token without changing the marker. So an entry
    // that is newer than the marker means a write that the cached token may not include.
    const isAfterMarker = (entry: BucketEntry | undefined): boolean =>
      entry !== undefined && entry.version > marker.version
    const token = entries.some(isAfterMarker) ? undefined : this.leaseFor(marker.value).token
    return token ? { atLeastAsFresh: token } : 'fully_consistent'
  }

  /** A failure of the bucket does not fail the write. */
  async write({ ids, revokes, run }: TrackedWrite): Promise<void> {
    const before = await this.tryBucket(() => this.resourceTokens.read(ids))
    try {
      const { token } = await run()
      if (before) await this.tryBucket(() => this.resourceTokens.store(token, before))
    } finally {
      // A write that failed may still have been applied.
      this.lease = undefined
      const leasesEndAt = performance.now() + LEASE_MS
      const hasChangedMarker = await this.tryBucket(() => this.bucket.put(MARKER_KEY, randomUUID()).then(() => true))
      if (revokes && !hasChangedMarker) this.revocationsVisibleAt = Math.max(this.revocationsVisibleAt, leasesEndAt)
    }
  }

  async waitForRevocations(): Promise<void> {
    const { revocationsVisibleAt } = this
    // A timer may fire slightly early.
    while (performance.now() < revocationsVisibleAt)
      await new Promise((resolve) => setTimeout(resolve, revocationsVisibleAt - performance.now()))
  }

  /** Returns the lease for this value of the marker. A new lease has no token until a fetch in the background ends. */
  private leaseFor(marker: string): Lease {
    if (this.lease?.marker === marker && performance.now() < this.lease.expiresAt) return this.lease
    const lease: Lease = { marker, expiresAt: performance.now() + LEASE_MS }
    this.lease = lease
    // No check waits for this fetch. Its error is ignored, because the checks will report a failing database
    // themselves.
    this.newestToken().then(
      (token) => (lease.token = token),
      () => {},
    )
    return lease
  }

  /** Returns undefined if the bucket fails. Only the start and the end of an outage are logged. */
  private async tryBucket<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await work()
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
