import type { Relationship } from '../../../client/index.js'
import { mapFewAtOnce } from '../../../model/concurrency/batches.js'
import { type Entity, idIn, Refusal, shown } from '../catalog.js'
import { relationOfAction, V1_ROLE } from '../compiler/ast.js'
import { link } from './repository.js'
import { grantsAction, type Role, Roles } from './roles.js'

/** A v1 role lives on one resource, which points to its subjects once for each action. It may have no actions. */
export class V1Roles extends Roles {
  protected get isInPolicy(): boolean {
    return this.ledger.catalog.targetsOf(V1_ROLE, 'subject').length > 0
  }

  protected get type(): string {
    if (this.isInPolicy) return V1_ROLE
    throw new Refusal(400, 'the policy has no type `role` with a relation `subject`')
  }

  protected grantsOf(role: Entity, resource: Entity, actions: readonly string[]): Relationship[] {
    return actions.map((action) => {
      this.ledger.catalog.requireAction(resource, action, true)
      return link(resource, relationOfAction(action), `${role.ref}#subject`)
    })
  }

  protected anchorsOf(): Relationship[] {
    return []
  }

  protected async unlink({ entity, grants }: Role): Promise<void> {
    await this.ledger.change({ remove: [...(await this.ledger.read(this.ledger.from(entity))), ...grants] })
  }

  protected async find(entity: Entity): Promise<Role | undefined> {
    const { ledger } = this
    const [record, references] = await Promise.all([ledger.records.find(entity.id), ledger.read(ledger.to(entity))])
    const all = references.filter(grantsAction)
    const resource = record
      ? ledger.catalog.entity(record.resource_id)
      : all[0] && ledger.catalog.entityAt(all[0].resource)
    if (!resource) return undefined
    return { entity, resource, grants: all, details: record ?? (await ledger.detailsOf(entity.id, resource)) }
  }

  async list(resource: Entity): Promise<Role[]> {
    const { ledger } = this
    const granting = await ledger.read({ ...ledger.from(resource), subjectType: ledger.catalog.stored(this.type) })
    const recorded = (await ledger.records.onResource(resource.id))
      .map(({ id }) => id)
      .filter((id) => this.isOfThisKind(id))
    const ids = new Set([...recorded, ...granting.filter(grantsAction).map(({ subject }) => idIn(subject))])
    const roles = await mapFewAtOnce([...ids].sort(), (id) => this.find(ledger.catalog.entityOf(this.type, id)))
    return roles.filter((role) => role !== undefined)
  }

  async assignees({ entity }: Role): Promise<string[]> {
    return (await this.ledger.read(this.ledger.from(entity, 'subject'))).map(({ subject }) => idIn(subject))
  }

  async setAssigned(role: Role, who: Entity, assigned: boolean): Promise<void> {
    const { ledger } = this
    const subject = ledger.catalog.subjectAmong(ledger.catalog.targetsOf(V1_ROLE, 'subject'), who)
    if (!subject) throw new Refusal(400, `invalid subject type: a role cannot be assigned to ${shown(who.id)}`)
    await this.locking(role, async ({ entity, resource }) => {
      if (assigned) return ledger.change({ add: [link(entity, 'subject', subject)] }, undefined, resource)
      const present = await ledger.read(ledger.to(who, ledger.from(entity, 'subject')))
      return ledger.change({ remove: present }, undefined, resource)
    })
  }
}
