// Version 1 roles, which belong to one resource and are assigned directly to subjects. A role is stored as:
//
//     RESOURCE#ACTION_rel@ROLE#subject    (one for each action)
//     ROLE#subject@SUBJECT                (one for each assignee)

import type { Relationship } from '../../../client/index.js'
import { mapInBatches } from '../../../model/concurrency/batches.js'
import { type Entity, idFromRef } from '../catalog.js'
import { actionRelationName, V1_ROLE } from '../compiler/ast.js'
import { quoteValue, RequestError } from '../request-error.js'
import { toRelationship } from './repository.js'
import { grantsAction, type Role, Roles } from './roles.js'

/**
 * Manages v1 roles and their assignments. A role may have no actions, and then no relationship ties it to its resource.
 * So a role exists if it has either a record or an action.
 */
export class V1Roles extends Roles {
  protected get isInPolicy(): boolean {
    return this.repository.catalog.relationTargets(V1_ROLE, 'subject').length > 0
  }

  protected get type(): string {
    if (this.isInPolicy) return V1_ROLE
    throw new RequestError(400, 'the policy has no type `role` with a relation `subject`')
  }

  protected toActionRelationships(role: Entity, resource: Entity, actions: readonly string[]): Relationship[] {
    return actions.map((action) => {
      this.repository.catalog.requireAction(resource, action, true)
      return toRelationship(resource, actionRelationName(action), `${role.ref}#subject`)
    })
  }

  protected ownerRelationships(): Relationship[] {
    return []
  }

  protected async deleteRelationships({ entity, actionRelationships }: Role): Promise<void> {
    await this.repository.write({
      remove: [...(await this.repository.read(this.repository.resourceFilter(entity))), ...actionRelationships],
    })
  }

  protected async find(entity: Entity): Promise<Role | undefined> {
    const { repository } = this
    const [record, references] = await Promise.all([
      repository.records.find(entity.id),
      repository.read(repository.subjectFilter(entity)),
    ])
    const actionRelationships = references.filter(grantsAction)
    const resource = record
      ? repository.catalog.parseId(record.resource_id)
      : actionRelationships[0] && repository.catalog.parseRef(actionRelationships[0].resource)
    if (!resource) return undefined
    return {
      entity,
      resource,
      actionRelationships,
      record: record ?? (await repository.recordOrBlank(entity.id, resource)),
    }
  }

  async list(resource: Entity): Promise<Role[]> {
    const { repository } = this
    const granting = await repository.read({
      ...repository.resourceFilter(resource),
      subjectType: repository.catalog.qualifiedType(this.type),
    })
    const recorded = (await repository.records.onResource(resource.id))
      .map(({ id }) => id)
      .filter((id) => this.hasRolePrefix(id))
    const ids = new Set([...recorded, ...granting.filter(grantsAction).map(({ subject }) => idFromRef(subject))])
    const roles = await mapInBatches([...ids].sort(), (id) => this.find(repository.catalog.toEntity(this.type, id)))
    return roles.filter((role) => role !== undefined)
  }

  async assignees({ entity }: Role): Promise<string[]> {
    return (await this.repository.read(this.repository.resourceFilter(entity, 'subject'))).map(({ subject }) =>
      idFromRef(subject),
    )
  }

  async setAssigned(role: Role, assignee: Entity, isAssigned: boolean): Promise<void> {
    const { repository } = this
    const subject = repository.catalog.toSubject(repository.catalog.relationTargets(V1_ROLE, 'subject'), assignee)
    if (!subject)
      throw new RequestError(400, `invalid subject type: a role cannot be assigned to ${quoteValue(assignee.id)}`)
    await this.withLock(role, async ({ entity, resource }) => {
      if (isAssigned)
        return repository.write({ add: [toRelationship(entity, 'subject', subject)] }, undefined, resource)
      const assignments = await repository.read(
        repository.subjectFilter(assignee, repository.resourceFilter(entity, 'subject')),
      )
      return repository.write({ remove: assignments }, undefined, resource)
    })
  }
}
