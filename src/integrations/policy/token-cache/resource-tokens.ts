import { mapFewAtOnce } from '../../../model/concurrency/batches.js'

const MAX_ROUNDS = 3

export interface Entry {
  /** Undefined for an entry that was deleted. */
  readonly value: string | undefined
  /** Grows with each change to the bucket, whatever the key. */
  readonly version: number
}

/** A key-value store that all processes share. Any call may fail, and all entries may be lost. */
export interface TokenBucket {
  /** Sees every change that was acknowledged. */
  get(key: string): Promise<Entry | undefined>
  put(key: string, value: string): Promise<void>
  /** Stores the value only if the entry is still the one given, and says whether it did. */
  replace(key: string, value: string, known: Entry | undefined): Promise<boolean>
}

type KnownEntries = readonly (readonly [id: string, entry: Entry | undefined])[]

/**
 * Keeps the ZedToken of each resource's last write under its id, where permissions-api looks for it. An older token
 * never replaces a newer one.
 *
 * Tokens cannot be compared. So a token replaces only an entry that was read before the token was issued, which cannot
 * be newer; a writer that loses a race reads again, and then fetches the database's newest token.
 */
export class TokenEntries {
  constructor(
    private readonly bucket: TokenBucket,
    private readonly newestToken: () => Promise<string>,
  ) {}

  /** Call this before the write, and pass the result to `store`. */
  read(ids: readonly string[]): Promise<KnownEntries> {
    return mapFewAtOnce([...new Set(ids)], async (id) => [id, await this.bucket.get(id)] as const)
  }

  async store(token: string, known: KnownEntries, round = 1): Promise<void> {
    const stored = await mapFewAtOnce(known, ([id, entry]) => this.bucket.replace(id, token, entry))
    const lost = known.filter((_, index) => !stored[index]).map(([id]) => id)
    // Whoever won the third round had read an entry that was stored after this write, so their token covers it.
    if (lost.length === 0 || round === MAX_ROUNDS) return
    const again = await this.read(lost)
    await this.store(await this.newestToken(), again, round + 1)
  }
}
