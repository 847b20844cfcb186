import { type Clove, CloveError, type Filter, type Precondition, type Relationship } from '../../../client/index.js'
import { collect, slicesOf } from '../../../model/concurrency/batches.js'
import { type Catalog, type Entity, idIn, Refusal, shown } from '../catalog.js'
import type { Details, Records } from '../records/record-store.js'
import type { Service } from '../service.js'

const MAX_UPDATES = 1000
const NO_TIME = '0001-01-01T00:00:00Z'

export interface Naming {
  readonly name?: string
  readonly manager?: string
}

export const link = (resource: Entity, relation: string, subject: string): Relationship => ({
  resource: resource.ref,
  relation,
  subject,
})

export const notFound = (kind: string, id: string): Refusal => new Refusal(404, `${kind} ${shown(id)} not found`)

/** The relationships and the records of roles and bindings. A record is saved before its relationships, and removed after. */
export class Ledger {
  readonly catalog: Catalog
  readonly db: Clove

  constructor(
    private readonly service: Service,
    readonly records: Records,
  ) {
    this.catalog = service.catalog
    this.db = service.db
  }

  from({ type, id }: Entity, relation?: string): Filter {
    return { resourceType: this.catalog.stored(type), resourceId: id, ...(relation && { relation }) }
  }

  to({ type, id }: Entity, more: Filter = {}): Filter {
    return { ...more, subjectType: this.catalog.stored(type), subjectId: id }
  }

  async read(filter: Filter): Promise<Relationship[]> {
    const found = await collect(this.db.read(filter, { consistency: 'fully_consistent' }))
    return found.map(({ resource, relation, subject }) => ({ resource, relation, subject }))
  }

  /**
   * One atomic write if it fits, and otherwise several: deletions first, and each list in its order. Callers put last
   * what makes the rest visible or effective. `refusal` is thrown if a precondition fails. The token is cached
   * for each relationship's resource, and for `alsoFresh`.
   */
  async change(
    { remove = [], add = [] }: { remove?: readonly Relationship[]; add?: readonly Relationship[] },
    guard?: { readonly preconditions: readonly Precondition[]; readonly refusal: Refusal },
    alsoFresh?: Entity,
  ): Promise<void> {
    const steps = [...remove.map((each) => ({ each, adds: false })), ...add.map((each) => ({ each, adds: true }))]
    // Cut from the end, so that the last few stay together.
    for (const slice of [...slicesOf(steps.reverse(), MAX_UPDATES)].reverse()) {
      const those = (adds: boolean): Relationship[] =>
        slice.filter((step) => step.adds === adds).map(({ each }) => each)
      const changes = { delete: those(false), touch: those(true), preconditions: guard?.preconditions }
      const ids = [...slice.map(({ each }) => idIn(each.resource)), ...(alsoFresh ? [alsoFresh.id] : [])]
      await this.service.freshness
        .write({ ids, revokes: changes.delete.length > 0, run: () => this.db.write(changes) })
        .catch((error) => {
          throw guard && error instanceof CloveError && error.code === 'precondition_failed' ? guard.refusal : error
        })
    }
  }

  /** Something whose record is missing is shown all the same. */
  async detailsOf(id: string, resource: Entity): Promise<Details> {
    const blank = { name: '', manager: '', created_by: '', updated_by: '', created_at: NO_TIME, updated_at: NO_TIME }
    return (await this.records.find(id)) ?? { id, resource_id: resource.id, ...blank }
  }

  /** Saves a new record, and then makes its relationships. */
  async create(
    id: string,
    resource: Entity,
    actor: Entity,
    naming: Naming,
    relate: () => Promise<void>,
  ): Promise<Details> {
    const [now, { name = '', manager = '' }] = [new Date().toISOString(), naming]
    const stamps = { created_by: actor.id, updated_by: actor.id, created_at: now, updated_at: now }
    const details = { id, resource_id: resource.id, name, manager, ...stamps }
    await this.records.save(details)
    try {
      await relate()
    } catch (error) {
      // After any other failure the write may have been made, and should keep its name.
      if (error instanceof Refusal) await this.records.remove(id)
      throw error
    }
    return details
  }

  async amend(details: Details, actor: Entity, name = details.name): Promise<Details> {
    const amended = { ...details, name, updated_by: actor.id, updated_at: new Date().toISOString() }
    await this.records.save(amended)
    return amended
  }
}

/** What turns one set of relationships into another. */
export function difference(present: readonly Relationship[], wanted: readonly Relationship[]) {
  const keyOf = ({ relation, subject }: Relationship): string => `${relation}@${subject}`
  const without = (some: readonly Relationship[], others: readonly Relationship[]): Relationship[] => {
    const keys = new Set(others.map(keyOf))
    return some.filter((each) => !keys.has(keyOf(each)))
  }
  return { remove: without(present, wanted), add: without(wanted, present) }
}
