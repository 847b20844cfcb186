// Bundles what the roles API and the NATS worker both depend on: the policy's catalog, the database, and the token
// cache if there is one.

import type { Clove } from '../../client/index.js'
import type { Logger } from '../../server/logger.js'
import { Catalog } from './catalog.js'
import type { Policy } from './compiler/build.js'
import type { KeyValueBucket } from './token-cache/resource-tokens.js'
import { type ConsistencyStrategy, FULLY_CONSISTENT, TokenCache } from './token-cache/token-cache.js'

export interface PolicyService {
  readonly catalog: Catalog
  readonly db: Clove
  readonly consistencyStrategy: ConsistencyStrategy
  readonly logger: Logger
  /** Throws unless the database answers and knows the policy's types. */
  probe(): Promise<unknown>
}

/** Without a `bucket`, there is no token cache and every check is fully consistent. */
export function serviceOf(
  policy: Policy,
  db: Clove,
  bucket: KeyValueBucket | undefined,
  logger: Logger,
): PolicyService {
  const catalog = new Catalog(policy)
  const { name, relations } = [...policy.types.values()].find((type) => type.relations.length > 0) ?? {}
  // A fully consistent check returns the token of the newest revision. What it asks, and its answer, do not matter.
  async function newestToken(): Promise<string> {
    if (!name || !relations) return ''
    const { ref } = catalog.toEntity(name, 'probe')
    return (await db.check(ref, relations[0].name, ref, { consistency: 'fully_consistent' })).token
  }
  const consistencyStrategy = bucket ? new TokenCache(bucket, newestToken, logger) : FULLY_CONSISTENT
  return { catalog, db, consistencyStrategy, logger, probe: newestToken }
}
