import { hash } from 'node:crypto'
import { type Clove, CloveError, type Precondition, type Relationship } from '../../../client/index.js'
import { compileSchema } from '../../../schema/compile.js'
import type { Schema } from '../../../schema/schema.js'
import { shapeKey, shapeOfAllowed } from '../../../schema/subject-shape.js'
import { readStoredSchema } from '../../schema/stored-schema.js'
import { objectMetadata } from '../watch/change-notifier.js'
import { covers } from '../lifetime/ownership.js'
import { anyRecord, NEVER, PENDING, recordOf } from '../lifetime/uid-records.js'
import { type Delta, exactly, writeIfAllowed } from './delta.js'
import { isCreation, type Plan } from './write-plan.js'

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
  const complete = [...definitions].every(
    ([name, { members }]) => stored.has(name) && [...members.keys()].every((key) => stored.get(name)?.members.has(key)),
  )
  if (!complete) throw new CloveError('unknown_definition', `rules with \`update\` need this in the schema:\n${SCHEMA}`)
}

/**
 * A workflow's progress, kept in the same database as the relationships and changed in the same writes: open, applied,
 * and then gone. Each write demands the state before it, so one that is repeated or arrives late does nothing.
 */
export class Markers {
  private readonly opened: Relationship
  private readonly applied: Relationship
  private readonly locks: Relationship[]
  /** The object's record while it is being created, which keeps its relationships from being removed. */
  private readonly pending: Relationship[]

  constructor(
    private readonly db: Clove,
    id: string,
    private readonly plan: Plan,
  ) {
    const marker = (state: string) => ({
      resource: `workflow:${id}`,
      relation: 'idempotency_key',
      subject: `activity:${state}`,
    })
    ;[this.opened, this.applied] = [marker('opened'), marker('applied')]
    // By object and not by verb, as a create and a delete must not overlap either. Each API version, and
    // each of the two groups of events, names the same object.
    const object = plan.objectPath
      .replace(/^\/apis\/events\.k8s\.io\//, '/api/')
      .replace(/^(\/api|\/apis\/[^/]+)\/[^/]+/, '$1')
    const lock = {
      resource: `lock:${hash('sha256', object, 'hex').slice(0, 32)}`,
      relation: 'workflow',
      subject: `workflow:${id}`,
    }
    this.locks = plan.pessimistic ? [lock] : []
    this.pending = plan.owner && isCreation(plan) ? [recordOf(plan.owner.recordId, PENDING)] : []
  }

  /** Takes the lock. False if another workflow has it. */
  open(): Promise<boolean> {
    const preconditions = this.locks.map(({ resource }) => ({
      mustNotMatch: { resourceType: 'lock', resourceId: resource.split(':')[1] },
    }))
    return writeIfAllowed(this.db, { touch: [{ ...this.opened, expiresAt: NEVER }, ...this.locks], preconditions })
  }

  async apply(delta: Delta): Promise<void> {
    const { owner, preconditions } = this.plan
    await this.db.write({
      create: delta.create,
      touch: [...delta.touch, ...[this.applied, ...this.pending].map((each) => ({ ...each, expiresAt: NEVER }))],
      delete: [...delta.delete, this.opened],
      preconditions: [{ mustMatch: exactly(this.opened) }, ...this.recordIsUnchanged, ...preconditions],
      metadata: owner && isCreation(this.plan) ? objectMetadata(owner.ref) : undefined,
    })
  }

  /** Ends a workflow that has changed nothing, and makes sure that it never will. False if it has. */
  abandon(): Promise<boolean> {
    return writeIfAllowed(this.db, {
      delete: [this.opened, ...this.locks],
      preconditions: [{ mustNotMatch: exactly(this.applied) }],
    })
  }

  /** `uid` is that of the object which a create has made. */
  async commit(uid?: string): Promise<void> {
    const { owner } = this.plan
    await writeIfAllowed(this.db, {
      touch: owner && uid && isCreation(this.plan) ? [{ ...recordOf(owner.recordId, uid), expiresAt: NEVER }] : [],
      delete: [this.applied, ...this.locks, ...this.pending],
      preconditions: [{ mustMatch: exactly(this.applied) }],
    })
  }

  /** What the schema has no place for any more is left out, or the workflow could never end. */
  async rollBack(undo: Delta): Promise<void> {
    const { definitions } = await readStoredSchema(this.db)
    const fits = (operation: 'touch' | 'delete') => (each: Relationship) => {
      const { resourceType = '', subjectType, subjectId, subjectRelation } = exactly(each)
      const member = definitions.get(resourceType)?.members.get(each.relation)
      const subject = subjectType + (subjectId === '*' ? ':*' : subjectRelation ? `#${subjectRelation}` : '')
      const shape = shapeKey({ subject, caveat: each.caveat?.name, expiration: each.expiresAt !== undefined })
      const allowed = member?.kind === 'relation' ? member.allowed.map(shapeOfAllowed) : []
      return allowed.some((one) => (operation === 'delete' ? one.subject === subject : shapeKey(one) === shape))
    }
    const ending = [this.applied, ...this.locks, ...this.pending]
    const [touch, removed] = [undo.touch.filter(fits('touch')), [...undo.delete.filter(fits('delete')), ...ending]]
    const isApplied = { mustMatch: exactly(this.applied) }
    const objectStands = this.pending.length > 0 ? [] : this.recordIsUnchanged
    if (await writeIfAllowed(this.db, { touch, delete: removed, preconditions: [isApplied, ...objectStands] })) return
    // The object has gone meanwhile, so what it owned is not brought back.
    const isOwned = (each: Relationship): boolean =>
      this.plan.owner?.owned.some((filter) => covers(filter, exactly(each))) === true
    await writeIfAllowed(this.db, {
      touch: touch.filter((each) => !isOwned(each)),
      delete: removed,
      preconditions: [isApplied],
    })
  }

  /** Demands that the object's record is as it was when the request was judged. */
  private get recordIsUnchanged(): Precondition[] {
    const { owner, uid } = this.plan
    if (!owner) return []
    return [uid ? { mustMatch: exactly(recordOf(owner.recordId, uid)) } : { mustNotMatch: anyRecord(owner.recordId) }]
  }
}
