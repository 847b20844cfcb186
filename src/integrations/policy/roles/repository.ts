// The storage layer under roles and role bindings. Each of them is stored in two places that share no transaction: its
// relationships are in the database, and its record (name, manager and times) is in the `RecordStore`.

import { type Clove, CloveError, type Filter, type Precondition, type Relationship } from '../../../client/index.js'
import { collect, toBatches } from '../../../model/concurrency/batches.js'
import { type Catalog, type Entity, idFromRef } from '../catalog.js'
import type { RecordStore, RoleRecord } from '../records/record-store.js'
import { quoteValue, RequestError } from '../request-error.js'
import type { PolicyService } from '../service.js'

const MAX_UPDATES_PER_WRITE = 1000
const ZERO_TIME = '0001-01-01T00:00:00Z'

export interface RoleLabels {
  readonly name?: string
  readonly manager?: string
}

export const toRelationship = (resource: Entity, relation: string, subject: string): Relationship => ({
  resource: resource.ref,
  relation,
  subject,
})

export const notFoundError = (kind: string, id: string): RequestError =>
  new RequestError(404, `${kind} ${quoteValue(id)} not found`)

/**
 * Reads and writes the relationships and the records of roles and role bindings.
 *
 * Invariant: a crash must never leave access that the API does not show or cannot revoke. It holds because only
 * relationships grant access, because the API finds access by reading relationships (a missing record is shown as
 * blank), and because every change writes in this order:
 *
 * - A create saves the record, and then writes the relationships. A crash between them leaves a record that grants
 *   nothing. The API ignores it, or for a v1 role shows a role without actions.
 * - An update writes the relationships, and then saves the record. A crash between them leaves the new access under the
 *   old name and times.
 * - A delete removes the relationships, and then the record. A crash between them leaves the same as after an
 *   interrupted create.
 *
 * A change that is too large for one write takes several, and a crash can fall between those too. So callers list last
 * the relationships that attach a v2 role or a binding to its resource. A new one then grants nothing until it is
 * complete, and a half-deleted one is still listed, and can be deleted again.
 */
export class RoleRepository {
  readonly catalog: Catalog
  readonly db: Clove

  constructor(
    private readonly service: PolicyService,
    readonly records: RecordStore,
  ) {
    this.catalog = service.catalog
    this.db = service.db
  }

  /** Returns a filter for the relationships whose resource is this entity. */
  resourceFilter({ type, id }: Entity, relation?: string): Filter {
    return { resourceType: this.catalog.qualifiedType(type), resourceId: id, ...(relation && { relation }) }
  }

  /** Returns a filter for the relationships whose subject is this entity. */
  subjectFilter({ type, id }: Entity, more: Filter = {}): Filter {
    return { ...more, subjectType: this.catalog.qualifiedType(type), subjectId: id }
  }

  async read(filter: Filter): Promise<Relationship[]> {
    const found = await collect(this.db.read(filter, { consistency: 'fully_consistent' }))
    return found.map(({ resource, relation, subject }) => ({ resource, relation, subject }))
  }

  /**
   * Applies the changes in one atomic write if they fit. Otherwise it makes several writes: `remove` first and then
   * `add`, each in its own order.
   *
   * Every write has `guard.preconditions`, and `guard.error` is thrown if one of them fails. The write's ZedToken is
   * cached under the id of each relationship's resource, and under that of `alsoCacheFor`.
   */
  async write(
    { remove = [], add = [] }: { remove?: readonly Relationship[]; add?: readonly Relationship[] },
    guard?: { readonly preconditions: readonly Precondition[]; readonly error: RequestError },
    alsoCacheFor?: Entity,
  ): Promise<void> {
    const updates = [
      ...remove.map((relationship) => ({ relationship, isAdd: false })),
      ...add.map((relationship) => ({ relationship, isAdd: true })),
    ]
    // Batches are cut from the end, so that the last few relationships always go in one write.
    for (const batch of [...toBatches(updates.reverse(), MAX_UPDATES_PER_WRITE)].reverse()) {
      const select = (isAdd: boolean): Relationship[] =>
        batch.filter((update) => update.isAdd === isAdd).map(({ relationship }) => relationship)
      const changes = { delete: select(false), touch: select(true), preconditions: guard?.preconditions }
      const ids = [
        ...batch.map(({ relationship }) => idFromRef(relationship.resource)),
        ...(alsoCacheFor ? [alsoCacheFor.id] : []),
      ]
      await this.service.consistencyStrategy
        .write({ ids, revokes: changes.delete.length > 0, run: () => this.db.write(changes) })
        .catch((error) => {
          throw guard && error instanceof CloveError && error.code === 'precondition_failed' ? guard.error : error
        })
    }
  }

  /** Returns a blank record if there is none, so that the role or binding is still shown. */
  async recordOrBlank(id: string, resource: Entity): Promise<RoleRecord> {
    const blank = {
      name: '',
      manager: '',
      created_by: '',
      updated_by: '',
      created_at: ZERO_TIME,
      updated_at: ZERO_TIME,
    }
    return (await this.records.find(id)) ?? { id, resource_id: resource.id, ...blank }
  }

  /** Saves a new record, and then calls `writeRelationships`. */
  async create(
    id: string,
    resource: Entity,
    actor: Entity,
    labels: RoleLabels,
    writeRelationships: () => Promise<void>,
  ): Promise<RoleRecord> {
    const [now, { name = '', manager = '' }] = [new Date().toISOString(), labels]
    const audit = { created_by: actor.id, updated_by: actor.id, created_at: now, updated_at: now }
    const record = { id, resource_id: resource.id, name, manager, ...audit }
    await this.records.save(record)
    try {
      await writeRelationships()
    } catch (error) {
      // A `RequestError` means that the write was rejected. After any other failure it may have been applied, so the
      // record must stay.
      if (error instanceof RequestError) await this.records.remove(id)
      throw error
    }
    return record
  }

  async updateRecord(record: RoleRecord, actor: Entity, name = record.name): Promise<RoleRecord> {
    const updated = { ...record, name, updated_by: actor.id, updated_at: new Date().toISOString() }
    await this.records.save(updated)
    return updated
  }
}

/** Returns the changes that turn `current` into `desired`. All of the relationships must have the same resource. */
export function diffRelationships(current: readonly Relationship[], desired: readonly Relationship[]) {
  const toKey = ({ relation, subject }: Relationship): string => `${relation}@${subject}`
  const without = (some: readonly Relationship[], others: readonly Relationship[]): Relationship[] => {
    const keys = new Set(others.map(toKey))
    return some.filter((each) => !keys.has(toKey(each)))
  }
  return { remove: without(current, desired), add: without(desired, current) }
}
