// Version 2 roles, which are sets of actions that role bindings refer to (see bindings.ts). A role is stored as:
//
//     ROLE#ACTION_rel@TYPE:*       (one for each action and each of `rolesubjecttypes`)
//     ROLE#owner@RESOURCE
//     RESOURCE#member_role@ROLE

import type { Relationship } from '../../../client/index.js'
import { collect, mapInBatches, toBatches } from '../../../model/concurrency/batches.js'
import { type Catalog, type Entity, idFromRef } from '../catalog.js'
import { AVAILABLE_ROLE, actionRelationName, type Rbac } from '../compiler/ast.js'
import { quoteValue, RequestError } from '../request-error.js'
import { toRelationship } from './repository.js'
import { grantsAction, type Role, Roles } from './roles.js'

const MAX_BINDINGS_IN_MESSAGE = 20

export function requireRbac({ policy }: Catalog): Rbac {
  if (policy.rbac) return policy.rbac
  throw new RequestError(400, 'the policy has no `rbac` section')
}

/**
 * Manages v2 roles. A role exists for as long as it has an `owner` relationship. It cannot be deleted while a resource
 * has a binding to it.
 */
export class V2Roles extends Roles {
  protected get isInPolicy(): boolean {
    return this.repository.catalog.policy.rbac !== undefined
  }

  protected get type(): string {
    return requireRbac(this.repository.catalog).role.name
  }

  protected toActionRelationships(role: Entity, _resource: Entity, actions: readonly string[]): Relationship[] {
    const { catalog } = this.repository
    const policyActions = new Set(catalog.policy.actions)
    const wildcards = [
      ...new Set(requireRbac(catalog).roleSubjectTypes.map(({ name }) => `${catalog.qualifiedType(name)}:*`)),
    ]
    return actions.flatMap((action) => {
      if (!policyActions.has(action))
        throw new RequestError(400, `invalid action ${quoteValue(action)}: the policy does not have it`)
      return wildcards.map((subject) => toRelationship(role, actionRelationName(action), subject))
    })
  }

  protected ownerRelationships(role: Entity, resource: Entity): Relationship[] {
    this.requireRoleOwner(resource)
    return [toRelationship(role, 'owner', resource.ref), toRelationship(resource, 'member_role', role.ref)]
  }

  protected async deleteRelationships({ entity, resource, actionRelationships }: Role): Promise<void> {
    const { repository } = this
    const { catalog } = repository
    const type = requireRbac(catalog).binding.name
    const bindingsFilter = repository.subjectFilter(entity, {
      resourceType: catalog.qualifiedType(type),
      relation: 'role',
    })
    const inUseError = (by: string): RequestError =>
      new RequestError(400, `role ${quoteValue(entity.id)} is in use: first delete ${by}`)
    const bindings = (await repository.read(bindingsFilter)).map((each) =>
      catalog.toEntity(type, idFromRef(each.resource)),
    )
    const attached = await this.findAttachedBindings(bindings)
    // The message lists the ids, because the bindings may be on any resource that inherits the role.
    if (attached.length > 0) throw inUseError(`its bindings ${attached.map(({ id }) => id).join(', ')}`)
    for (const orphan of bindings) await this.removeOrphan(orphan)
    await repository.write(
      { remove: [...actionRelationships, ...this.ownerRelationships(entity, resource)] },
      { preconditions: [{ mustNotMatch: bindingsFilter }], error: inUseError('its bindings') },
    )
  }

  /** Returns the first few of these bindings that a resource still refers to, or none if all are orphans. */
  private async findAttachedBindings(bindings: readonly Entity[]): Promise<Entity[]> {
    for (const batch of toBatches(bindings, MAX_BINDINGS_IN_MESSAGE)) {
      const references = await Promise.all(
        batch.map((binding) => this.repository.read(this.repository.subjectFilter(binding))),
      )
      const attached = batch.filter((_, index) => references[index].length > 0)
      if (attached.length > 0) return attached
    }
    return []
  }

  /**
   * A binding is orphaned when another client of the database deletes its resource's relationships. It then grants
   * nothing and no route can reach it, so it must not keep its role from being deleted.
   */
  private async removeOrphan(binding: Entity): Promise<void> {
    const { repository } = this
    await repository.write({ remove: await repository.read(repository.resourceFilter(binding)) })
    await repository.records.remove(binding.id)
  }

  protected async find(entity: Entity): Promise<Role | undefined> {
    const { repository } = this
    const all = await repository.read(repository.resourceFilter(entity))
    const owner = all.find(({ relation }) => relation === 'owner')
    const resource = owner && repository.catalog.parseRef(owner.subject)
    if (!resource) return undefined
    return {
      entity,
      resource,
      actionRelationships: all.filter(grantsAction),
      record: await repository.recordOrBlank(entity.id, resource),
    }
  }

  /** Returns the resource's own roles, and those that it inherits. */
  async list(resource: Entity): Promise<Role[]> {
    this.requireRoleOwner(resource)
    const { catalog, db } = this.repository
    const options = { consistency: 'fully_consistent' } as const
    const found = await collect(
      db.lookupSubjects(resource.ref, AVAILABLE_ROLE, catalog.qualifiedType(this.type), options),
    )
    const roles = await mapInBatches(found, ({ id }) => this.find(catalog.toEntity(this.type, id)))
    return roles.filter((role) => role !== undefined)
  }

  private requireRoleOwner({ id, type }: Entity): void {
    if (requireRbac(this.repository.catalog).roleOwners.some(({ name }) => name === type)) return
    throw new RequestError(400, `invalid type: resource ${quoteValue(id)} is a ${type}, which cannot own roles`)
  }
}
