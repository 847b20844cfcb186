// Removes the relationships of an object that is gone. This is point 3 of the invariant in object-lifetimes.ts.

import type { Clove, Filter, Relationship } from '../../../client/index.js'
import { collect, mapInBatches, toBatches } from '../../../model/concurrency/batches.js'
import { compileSchema } from '../../../schema/compile.js'
import type { Schema } from '../../../schema/schema.js'
import { type ClusterSender, fetchPage, metadataListRequest } from '../cluster-reads.js'
import { canonicalGroupResource, nameSelector, type ObjectRef } from '../request/target.js'
import { lifecycleMetadata } from '../watch/change-notifier.js'
import { exactFilter, relationshipKey, tryWrite } from '../write/delta.js'
import type { Ownership } from './ownership.js'
import { CONSISTENT, uidRecord } from './uid-records.js'

const DELETE_BATCH_SIZE = 1000
const TOKEN_TTL_MS = 10 * 60_000
const MAX_TOKENS = 100_000

const qualifiedName = (ref: ObjectRef): string => `${canonicalGroupResource(ref)}/${ref.namespace}/${ref.name}`

/**
 * Deletes what an object owned, and then its uid record. Any number of proxies may do so at once, or stop halfway, and
 * none can remove what belongs to a later object of the same name.
 *
 * For ten minutes it also remembers a ZedToken from just before each removal. With that, the object's last events can
 * still be shown to the users who had access to it.
 */
export class RelationshipRemover {
  /**
   * Rises whenever this proxy or another may have removed relationships. A request that sees it change must be
   * authorized again.
   */
  generation = 0
  /** The token from just before each removal, by the object's uid, oldest first. */
  private readonly tokensBeforeRemoval = new Map<
    string,
    { readonly token: string; readonly name: string; readonly expiresAt: number }
  >()
  /** The newest uid in `tokensBeforeRemoval` for each resource and name. */
  private readonly lastUids = new Map<string, string>()
  /** The filters that a caller's delete has named, by the uid of the object whose removal they are waiting for. */
  private readonly extraFilters = new Map<string, readonly Filter[]>()
  private compiled: { readonly text: string; readonly schema: Schema } | undefined

  constructor(
    private readonly db: Clove,
    private readonly cluster: ClusterSender,
    private readonly ownership: Ownership,
  ) {}

  /** For a recently deleted object, returns the token of the last revision at which it had its relationships. */
  tokenBeforeRemoval(uid: string): string | undefined {
    const kept = this.tokensBeforeRemoval.get(uid)
    return kept && kept.expiresAt > performance.now() ? kept.token : undefined
  }

  /** Returns the uid of the last object with this name, if that object was deleted recently. */
  recentlyRemovedUid(ref: ObjectRef): string | undefined {
    const uid = this.lastUids.get(qualifiedName(ref))
    return uid && this.tokenBeforeRemoval(uid) ? uid : undefined
  }

  /**
   * Sets the filters that a caller's delete has named. They are removed with the object, even if their ids are shared.
   */
  setExtraFilters(uid: string, filters: readonly Filter[]): void {
    if (filters.length > 0) this.extraFilters.set(uid, filters)
    else this.extraFilters.delete(uid)
  }

  /** `id` is the id of the object's uid record. */
  async remove(ref: ObjectRef, id: string, uid: string): Promise<void> {
    const record = uidRecord(id, uid)
    const filters = await this.removalFilters(ref, this.extraFilters.get(uid) ?? [])
    const { result, token } = await this.db.check(record.resource, record.relation, record.subject, CONSISTENT)
    if (result === 'yes') this.rememberToken(qualifiedName(ref), uid, token)
    const conditions = { preconditions: [{ mustMatch: exactFilter(record) }], metadata: lifecycleMetadata(ref) }
    const noneLeft = filters.map((mustNotMatch) => ({ mustNotMatch }))
    try {
      do {
        for (const batch of toBatches(await this.read(filters), DELETE_BATCH_SIZE))
          if (!(await tryWrite(this.db, { delete: batch, ...conditions }))) return
      } while (!(await tryWrite(this.db, { delete: [record], preconditions: noneLeft })))
    } finally {
      this.extraFilters.delete(uid)
      this.generation++
    }
  }

  private async removalFilters(ref: ObjectRef, extra: readonly Filter[]): Promise<Filter[]> {
    let owned = this.ownership.ownedBy(ref)
    if (owned.some(({ isShared }) => isShared) && (await this.isNameUsedElsewhere(ref)))
      owned = owned.filter(({ isShared }) => !isShared)
    const text = await this.db.readSchema()
    if (this.compiled?.text !== text) this.compiled = { text, schema: compileSchema(text) }
    const requested = extra.map((filter) => ({ filter, isShared: false, isObjectItself: false }))
    return this.ownership.removalFilters(ref, [...owned, ...requested], this.compiled.schema)
  }

  /** Whether another namespace has an object of the same name. */
  private async isNameUsedElsewhere(ref: ObjectRef): Promise<boolean> {
    const query = new URLSearchParams({ fieldSelector: nameSelector(ref.name) })
    const page = await fetchPage(this.cluster, { ...metadataListRequest(ref), query }, 2)
    return page.entries.some(({ name, namespace }) => name === ref.name && namespace !== ref.namespace)
  }

  private async read(filters: readonly Filter[]): Promise<Relationship[]> {
    const options = { ...CONSISTENT, limit: DELETE_BATCH_SIZE }
    const found = await mapInBatches(filters, (filter) => collect(this.db.read(filter, options)))
    const keys = found.flat().map(({ resource, relation, subject }) => ({ resource, relation, subject }))
    return [...new Map(keys.map((key) => [relationshipKey(key), key])).values()]
  }

  private rememberToken(name: string, uid: string, token: string): void {
    const now = performance.now()
    if (!this.tokensBeforeRemoval.has(uid))
      this.tokensBeforeRemoval.set(uid, { token, name, expiresAt: now + TOKEN_TTL_MS })
    this.lastUids.set(name, uid)
    for (const [oldest, kept] of this.tokensBeforeRemoval) {
      if (kept.expiresAt > now && this.tokensBeforeRemoval.size <= MAX_TOKENS) break
      this.tokensBeforeRemoval.delete(oldest)
      if (this.lastUids.get(kept.name) === oldest) this.lastUids.delete(kept.name)
    }
  }
}
