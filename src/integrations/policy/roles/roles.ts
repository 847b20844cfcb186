// The operations that v1 and v2 roles have in common. v1-roles.ts and v2-roles.ts supply the relationships that
// represent a role of each version.

import type { Relationship } from '../../../client/index.js'
import type { Entity } from '../catalog.js'
import type { RoleRecord } from '../records/record-store.js'
import { quoteValue, RequestError } from '../request-error.js'
import { diffRelationships, notFoundError, type RoleLabels, type RoleRepository } from './repository.js'

export interface Role {
  readonly entity: Entity
  readonly resource: Entity
  readonly record: RoleRecord
  /** The `ACTION_rel` relationships, through which the role grants its actions. */
  readonly actionRelationships: readonly Relationship[]
}

export const grantsAction = ({ relation }: Relationship): boolean => relation.endsWith('_rel')

export function roleActions({ actionRelationships }: Role): string[] {
  return [...new Set(actionRelationships.map(({ relation }) => relation.slice(0, -'_rel'.length)))].sort()
}

/**
 * Creates, reads, updates and deletes the roles of one version. Each change holds the lock of the role's resource,
 * which keeps role names unique on that resource. The caller must already have been authorized.
 */
export abstract class Roles {
  constructor(protected readonly repository: RoleRepository) {}

  /** Whether the policy has roles of this version. */
  protected abstract get isInPolicy(): boolean
  /** The name of the roles' type. Throws a 400 if the policy has no roles of this version. */
  protected abstract get type(): string
  /** Returns the relationships that grant these actions. Throws a 400 for an action that the role cannot grant. */
  protected abstract toActionRelationships(role: Entity, resource: Entity, actions: readonly string[]): Relationship[]
  /** Returns the relationships that attach a role to its resource. */
  protected abstract ownerRelationships(role: Entity, resource: Entity): Relationship[]
  protected abstract deleteRelationships(role: Role): Promise<void>
  protected abstract find(role: Entity): Promise<Role | undefined>
  abstract list(resource: Entity): Promise<Role[]>

  async get(entity: Entity): Promise<Role> {
    const role = this.isInPolicy && entity.type === this.type ? await this.find(entity) : undefined
    if (!role) throw notFoundError('role', entity.id)
    return role
  }

  async create(actor: Entity, resource: Entity, labels: RoleLabels, actions: readonly string[]): Promise<Role> {
    const { repository } = this
    const entity = repository.catalog.newEntity(this.type)
    const ownership = this.ownerRelationships(entity, resource)
    const actionRelationships = this.toActionRelationships(entity, resource, actions)
    return repository.records.withResourceLock(resource.id, async () => {
      await this.requireUnusedName(resource, labels.name)
      const writeRelationships = () => repository.write({ add: [...actionRelationships, ...ownership] })
      return {
        entity,
        resource,
        actionRelationships,
        record: await repository.create(entity.id, resource, actor, labels, writeRelationships),
      }
    })
  }

  /** An undefined `name` or `actions` is left as it is. */
  update(actor: Entity, stale: Role, name: string | undefined, actions: readonly string[] | undefined): Promise<Role> {
    return this.withLock(stale, async (role) => {
      const actionRelationships = actions
        ? this.toActionRelationships(role.entity, role.resource, actions)
        : role.actionRelationships
      if (name !== role.record.name) await this.requireUnusedName(role.resource, name)
      await this.repository.write(diffRelationships(role.actionRelationships, actionRelationships))
      return { ...role, actionRelationships, record: await this.repository.updateRecord(role.record, actor, name) }
    })
  }

  delete(stale: Role): Promise<void> {
    return this.withLock(stale, async (role) => {
      await this.deleteRelationships(role)
      await this.repository.records.remove(role.entity.id)
    })
  }

  /** Takes the resource's lock, reads the role again, and passes that current version to `work`. */
  protected withLock<T>({ entity, resource }: Role, work: (role: Role) => Promise<T>): Promise<T> {
    return this.repository.records.withResourceLock(resource.id, async () => work(await this.get(entity)))
  }

  protected hasRolePrefix(id: string): boolean {
    return id.startsWith(`${this.repository.catalog.policy.types.get(this.type)?.idPrefix.toLowerCase()}-`)
  }

  /**
   * Throws a 409 if a role of this version has the name. A v2 record that a crash left without relationships does not
   * count. A v1 record always does, because a v1 role needs no relationships.
   */
  private async requireUnusedName(resource: Entity, name: string | undefined): Promise<void> {
    for (const other of name ? await this.repository.records.onResource(resource.id) : []) {
      if (other.name !== name || !this.hasRolePrefix(other.id)) continue
      if (await this.find(this.repository.catalog.toEntity(this.type, other.id)))
        throw new RequestError(
          409,
          `the role name ${quoteValue(name)} is already taken on resource ${quoteValue(resource.id)}`,
        )
    }
  }
}
