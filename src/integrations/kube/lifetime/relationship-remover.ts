// Removes the relationships of an object that is gone.
import type { Clove, Filter, Relationship } from '../../../client/index.js'
import { compileSchema } from '../../../schema/compile.js'
import type { Schema } from '../../../schema/schema.js'
import { collect, mapFewAtOnce, slicesOf } from '../../../model/concurrency/batches.js'
import { objectMetadata } from '../watch/change-notifier.js'
import { fetchPage, metadataListOf, type Sender } from '../cluster-reads.js'
import { type ObjectRef, selectorOf, storedNameOf } from '../request/target.js'
import { exactly, textOf, writeIfAllowed } from '../write/delta.js'
import type { Ownership } from './ownership.js'
import { CONSISTENT, recordOf } from './uid-records.js'

const DELETES_AT_ONCE = 1000
const TOKEN_LIFETIME_MS = 10 * 60_000
const MAX_TOKENS = 100_000

const fullNameOf = (ref: ObjectRef): string => `${storedNameOf(ref)}/${ref.namespace}/${ref.name}`

/**
 * Every write demands that the object's record still holds its uid, and the last one removes the record. A new object
 * gets its relationships only after that. So any number of proxies may do this at once, or stop halfway, and none can
 * remove what belongs to a later object of the same name.
 */
export class Remover {
  /** Rises whenever this proxy or another may have removed relationships, so that a request can tell whether to judge again. */
  generation = 0
  /** By uid, oldest first. */
  private readonly lastTokens = new Map<
    string,
    { readonly token: string; readonly name: string; readonly expiresAt: number }
  >()
  /** The newest of those uids for each resource and name. */
  private readonly lastUids = new Map<string, string>()
  /** The filters that callers' deletes have named, by the uid of the object that they wait for. */
  private readonly named = new Map<string, readonly Filter[]>()
  private compiled: { readonly text: string; readonly schema: Schema } | undefined

  constructor(
    private readonly db: Clove,
    private readonly cluster: Sender,
    private readonly ownership: Ownership,
  ) {}

  /** For an object that went a short while ago, the last revision at which it had its relationships. */
  lastTokenOf(uid: string): string | undefined {
    const kept = this.lastTokens.get(uid)
    return kept && kept.expiresAt > performance.now() ? kept.token : undefined
  }

  /** The uid of the last object with this name, if it went a short while ago. */
  lastUidOf(ref: ObjectRef): string | undefined {
    const uid = this.lastUids.get(fullNameOf(ref))
    return uid && this.lastTokenOf(uid) ? uid : undefined
  }

  /** Adds what a caller's delete has named to what will go with the object, even if its ids are shared. */
  alsoRemove(uid: string, filters: readonly Filter[]): void {
    if (filters.length > 0) this.named.set(uid, filters)
    else this.named.delete(uid)
  }

  /** `id` is that of the object's record. */
  async remove(ref: ObjectRef, id: string, uid: string): Promise<void> {
    const record = recordOf(id, uid)
    const filters = await this.filtersFor(ref, this.named.get(uid) ?? [])
    const { result, token } = await this.db.check(record.resource, record.relation, record.subject, CONSISTENT)
    if (result === 'yes') this.keepToken(fullNameOf(ref), uid, token)
    const conditions = { preconditions: [{ mustMatch: exactly(record) }], metadata: objectMetadata(ref) }
    const noneLeft = filters.map((mustNotMatch) => ({ mustNotMatch }))
    try {
      do {
        for (const slice of slicesOf(await this.read(filters), DELETES_AT_ONCE))
          if (!(await writeIfAllowed(this.db, { delete: slice, ...conditions }))) return
      } while (!(await writeIfAllowed(this.db, { delete: [record], preconditions: noneLeft })))
    } finally {
      this.named.delete(uid)
      this.generation++
    }
  }

  private async filtersFor(ref: ObjectRef, extra: readonly Filter[]): Promise<Filter[]> {
    let owned = this.ownership.ownedBy(ref)
    if (owned.some(({ isShared }) => isShared) && (await this.isNameUsedElsewhere(ref)))
      owned = owned.filter(({ isShared }) => !isShared)
    const text = await this.db.readSchema()
    if (this.compiled?.text !== text) this.compiled = { text, schema: compileSchema(text) }
    const asked = extra.map((filter) => ({ filter, isShared: false, isItself: false }))
    return this.ownership.filtersFor(ref, [...owned, ...asked], this.compiled.schema)
  }

  /** Whether another namespace has an object of the same name. */
  private async isNameUsedElsewhere(ref: ObjectRef): Promise<boolean> {
    const query = new URLSearchParams({ fieldSelector: selectorOf(ref.name) })
    const page = await fetchPage(this.cluster, { ...metadataListOf(ref), query }, 2)
    return page.entries.some(({ name, namespace }) => name === ref.name && namespace !== ref.namespace)
  }

  private async read(filters: readonly Filter[]): Promise<Relationship[]> {
    const options = { ...CONSISTENT, limit: DELETES_AT_ONCE }
    const found = await mapFewAtOnce(filters, (filter) => collect(this.db.read(filter, options)))
    const keys = found.flat().map(({ resource, relation, subject }) => ({ resource, relation, subject }))
    return [...new Map(keys.map((key) => [textOf(key), key])).values()]
  }

  private keepToken(name: string, uid: string, token: string): void {
    const now = performance.now()
    if (!this.lastTokens.has(uid)) this.lastTokens.set(uid, { token, name, expiresAt: now + TOKEN_LIFETIME_MS })
    this.lastUids.set(name, uid)
    for (const [oldest, kept] of this.lastTokens) {
      if (kept.expiresAt > now && this.lastTokens.size <= MAX_TOKENS) break
      this.lastTokens.delete(oldest)
      if (this.lastUids.get(kept.name) === oldest) this.lastUids.delete(kept.name)
    }
  }
}
