// The database's half of a dual write: steps 2, 4 and 6 of the protocol in dual-writer.ts. This module also defines the
// schema that the markers, locks and uid records need.

import { hash } from 'node:crypto'
import { type Clove, CloveError, type Precondition, type Relationship } from '../../../client/index.js'
import { compileSchema } from '../../../schema/compile.js'
import type { Schema } from '../../../schema/schema.js'
import { shapeKey, shapeOfAllowed } from '../../../schema/subject-shape.js'
import { readStoredSchema } from '../../schema/stored-schema.js'
import { filterCovers } from '../lifetime/ownership.js'
import { NEVER_EXPIRES, PENDING, recordFilter, uidRecord } from '../lifetime/uid-records.js'
import { lifecycleMetadata } from '../watch/change-notifier.js'
import { type Delta, exactFilter, tryWrite } from './delta.js'
import { sendsCreate, type WritePlan } from './write-plan.js'

const SCHEMA = `use expiration
definition lock { relation workflow: workflow }
definition workflow { relation idempotency_key: activity with expiration }
definition activity {}`

export function withMarkerSchema(schema: Schema): Schema {
  return { ...schema, definitions: new Map([...compileSchema(SCHEMA).definitions, ...schema.definitions]) }
}

export async function requireMarkerSchema(db: Clove): Promise<void> {
  const { definitions } = compileSchema(SCHEMA)
  const stored = (await readStoredSchema(db)).definitions
  const isComplete = [...definitions].every(
    ([name, { members }]) => stored.has(name) && [...members.keys()].every((key) => stored.get(name)?.members.has(key)),
  )
  if (!isComplete)
    throw new CloveError('unknown_definition', `rules with \`update\` need this in the schema:\n${SCHEMA}`)
}

/**
 * Records a workflow's progress as marker relationships: `opened`, then `applied`, and finally none.
 *
 * The markers change in the same database writes as the relationships, so they always show whether those were changed.
 * `apply`, `commit` and `rollBack` each require the marker of the step before, so a repeated or delayed one has no
 * effect.
 */
export class WorkflowMarkers {
  private readonly opened: Relationship
  private readonly applied: Relationship
  private readonly locks: Relationship[]
  /** The object's uid record while it is being created, which keeps its new relationships from being removed. */
  private readonly pendingRecords: Relationship[]

  constructor(
    private readonly db: Clove,
    id: string,
    private readonly plan: WritePlan,
  ) {
    const marker = (state: string) => ({
      resource: `workflow:${id}`,
      relation: 'idempotency_key',
      subject: `activity:${state}`,
    })
    ;[this.opened, this.applied] = [marker('opened'), marker('applied')]
    // The lock is per object and not per verb, because a create and a delete must not overlap either. The path is
    // normalized, because every API version, and both API groups of events, name the same object.
    const object = plan.objectPath
      .replace(/^\/apis\/events\.k8s\.io\//, '/api/')
      .replace(/^(\/api|\/apis\/[^/]+)\/[^/]+/, '$1')
    const lock = {
      resource: `lock:${hash('sha256', object, 'hex').slice(0, 32)}`,
      relation: 'workflow',
      subject: `workflow:${id}`,
    }
    this.locks = plan.pessimistic ? [lock] : []
    this.pendingRecords = plan.owner && sendsCreate(plan) ? [uidRecord(plan.owner.recordId, PENDING)] : []
  }

  /**
   * Writes the `opened` marker, and takes the lock if the plan is pessimistic. Returns false if another workflow has
   * the lock.
   */
  open(): Promise<boolean> {
    const preconditions = this.locks.map(({ resource }) => ({
      mustNotMatch: { resourceType: 'lock', resourceId: resource.split(':')[1] },
    }))
    return tryWrite(this.db, { touch: [{ ...this.opened, expiresAt: NEVER_EXPIRES }, ...this.locks], preconditions })
  }

  /** Changes the relationships, and replaces `opened` with `applied`. Throws if a precondition fails. */
  async apply(delta: Delta): Promise<void> {
    const { owner, preconditions } = this.plan
    await this.db.write({
      create: delta.create,
      touch: [
        ...delta.touch,
        ...[this.applied, ...this.pendingRecords].map((each) => ({ ...each, expiresAt: NEVER_EXPIRES })),
      ],
      delete: [...delta.delete, this.opened],
      preconditions: [{ mustMatch: exactFilter(this.opened) }, ...this.uidRecordPreconditions, ...preconditions],
      metadata: owner && sendsCreate(this.plan) ? lifecycleMetadata(owner.ref) : undefined,
    })
  }

  /**
   * Removes `opened` and the lock, so that `apply` can never succeed. Returns false, and does nothing, if `applied`
   * exists.
   */
  cancel(): Promise<boolean> {
    return tryWrite(this.db, {
      delete: [this.opened, ...this.locks],
      preconditions: [{ mustNotMatch: exactFilter(this.applied) }],
    })
  }

  /** Ends the workflow, and keeps its changes. `uid` is the uid of the object that a create has made. */
  async commit(uid?: string): Promise<void> {
    const { owner } = this.plan
    await tryWrite(this.db, {
      touch:
        owner && uid && sendsCreate(this.plan) ? [{ ...uidRecord(owner.recordId, uid), expiresAt: NEVER_EXPIRES }] : [],
      delete: [this.applied, ...this.locks, ...this.pendingRecords],
      preconditions: [{ mustMatch: exactFilter(this.applied) }],
    })
  }

  /**
   * Ends the workflow, and undoes its changes. Relationships that the schema no longer allows are skipped, or the
   * rollback could never succeed.
   */
  async rollBack(undo: Delta): Promise<void> {
    const { definitions } = await readStoredSchema(this.db)
    const fitsSchema = (operation: 'touch' | 'delete') => (each: Relationship) => {
      const { resourceType = '', subjectType, subjectId, subjectRelation } = exactFilter(each)
      const member = definitions.get(resourceType)?.members.get(each.relation)
      const subject = subjectType + (subjectId === '*' ? ':*' : subjectRelation ? `#${subjectRelation}` : '')
      const shape = shapeKey({ subject, caveat: each.caveat?.name, expiration: each.expiresAt !== undefined })
      const allowed = member?.kind === 'relation' ? member.allowed.map(shapeOfAllowed) : []
      return allowed.some((one) => (operation === 'delete' ? one.subject === subject : shapeKey(one) === shape))
    }
    const markersToDelete = [this.applied, ...this.locks, ...this.pendingRecords]
    const [touch, removed] = [
      undo.touch.filter(fitsSchema('touch')),
      [...undo.delete.filter(fitsSchema('delete')), ...markersToDelete],
    ]
    const isApplied = { mustMatch: exactFilter(this.applied) }
    const objectStillExists = this.pendingRecords.length > 0 ? [] : this.uidRecordPreconditions
    if (await tryWrite(this.db, { touch, delete: removed, preconditions: [isApplied, ...objectStillExists] })) return
    // The object was deleted meanwhile, so the relationships that it owned are not restored.
    const isOwned = (each: Relationship): boolean =>
      this.plan.owner?.owned.some((filter) => filterCovers(filter, exactFilter(each))) === true
    await tryWrite(this.db, {
      touch: touch.filter((each) => !isOwned(each)),
      delete: removed,
      preconditions: [isApplied],
    })
  }

  /** The preconditions that the object's uid record is still as it was when the request was authorized. */
  private get uidRecordPreconditions(): Precondition[] {
    const { owner, uid } = this.plan
    if (!owner) return []
    return [
      uid ? { mustMatch: exactFilter(uidRecord(owner.recordId, uid)) } : { mustNotMatch: recordFilter(owner.recordId) },
    ]
  }
}
