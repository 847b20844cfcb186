import type { Clove } from '../../client/index.js'
import type { Logger } from '../../server/logger.js'
import { Catalog } from './catalog.js'
import type { Policy } from './compiler/build.js'
import { type Freshness, FULLY_CONSISTENT, TokenCache } from './token-cache/token-cache.js'
import type { TokenBucket } from './token-cache/resource-tokens.js'

/** What the roles API and the worker both work with. */
export interface Service {
  readonly catalog: Catalog
  readonly db: Clove
  readonly freshness: Freshness
  readonly logger: Logger
  /** Throws unless the database answers and knows the policy's types. */
  probe(): Promise<unknown>
}

export function serviceOf(policy: Policy, db: Clove, bucket: TokenBucket | undefined, logger: Logger): Service {
  const catalog = new Catalog(policy)
  const { name, relations } = [...policy.types.values()].find((type) => type.relations.length > 0) ?? {}
  // Any check tells the revision at which it was made.
  async function newestToken(): Promise<string> {
    if (!name || !relations) return ''
    const { ref } = catalog.entityOf(name, 'probe')
    return (await db.check(ref, relations[0].name, ref, { consistency: 'fully_consistent' })).token
  }
  const freshness = bucket ? new TokenCache(bucket, newestToken, logger) : FULLY_CONSISTENT
  return { catalog, db, freshness, logger, probe: newestToken }
}
