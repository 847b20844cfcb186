// Stores the ZedToken of each resource's last write in the shared bucket, under the resource's id. That is where a
// permissions-api that shares the bucket looks for it. Clove's own checks never send these tokens. They only
// test whether an entry is newer than the marker (see token-cache.ts).

import { mapInBatches } from '../../../model/concurrency/batches.js'

const MAX_ATTEMPTS = 3

export interface BucketEntry {
  /** Undefined for an entry that was deleted. */
  readonly value: string | undefined
  /** A sequence number that grows with each change to the bucket, so the versions of different keys can be compared. */
  readonly version: number
}

/** A key-value store that all processes share. Any call may fail, and all entries may be lost. */
export interface KeyValueBucket {
  /** Returns the current entry. The read sees every change that has been acknowledged. */
  get(key: string): Promise<BucketEntry | undefined>
  put(key: string, value: string): Promise<void>
  /** Stores the value only if the key's entry is still `expected`. Returns whether it stored it. */
  compareAndSet(key: string, value: string, expected: BucketEntry | undefined): Promise<boolean>
}

type ExpectedEntries = readonly (readonly [id: string, entry: BucketEntry | undefined])[]

/**
 * Writes tokens to the bucket so that an older token never replaces a newer one.
 *
 * ZedTokens cannot be compared. So a token may replace only an entry that was read before that token was issued,
 * because such an entry cannot be newer. A writer that loses the compare-and-set reads the entry again, then fetches
 * the database's newest token, and tries with that.
 */
export class ResourceTokens {
  constructor(
    private readonly bucket: KeyValueBucket,
    private readonly newestToken: () => Promise<string>,
  ) {}

  /** Call this before the write, and pass the result to `store`. */
  read(ids: readonly string[]): Promise<ExpectedEntries> {
    return mapInBatches([...new Set(ids)], async (id) => [id, await this.bucket.get(id)] as const)
  }

  async store(token: string, expected: ExpectedEntries, attempt = 1): Promise<void> {
    const stored = await mapInBatches(expected, ([id, entry]) => this.bucket.compareAndSet(id, token, entry))
    const conflicted = expected.filter((_, index) => !stored[index]).map(([id]) => id)
    // Three attempts are enough. Whoever beat the third had read an entry that was stored after our write, so their
    // token is newer than our write.
    if (conflicted.length === 0 || attempt === MAX_ATTEMPTS) return
    const reread = await this.read(conflicted)
    await this.store(await this.newestToken(), reread, attempt + 1)
  }
}
