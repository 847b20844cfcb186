import type { Relationship } from '../../../client/index.js'
import { collect, mapFewAtOnce, slicesOf } from '../../../model/concurrency/batches.js'
import { type Catalog, type Entity, idIn, Refusal, shown } from '../catalog.js'
import { AVAILABLE_ROLE, type Rbac, relationOfAction } from '../compiler/ast.js'
import { link } from './repository.js'
import { grantsAction, type Role, Roles } from './roles.js'

const MAX_NAMED_BINDINGS = 20

export function rbacOf({ policy }: Catalog): Rbac {
  if (policy.rbac) return policy.rbac
  throw new Refusal(400, 'the policy has no `rbac` section')
}

/** A v2 role is a set of actions that bindings refer to. It exists as long as it has an owner. */
export class V2Roles extends Roles {
  protected get isInPolicy(): boolean {
    return this.ledger.catalog.policy.rbac !== undefined
  }

  protected get type(): string {
    return rbacOf(this.ledger.catalog).role.name
  }

  protected grantsOf(role: Entity, _resource: Entity, actions: readonly string[]): Relationship[] {
    const { catalog } = this.ledger
    const known = new Set(catalog.policy.actions)
    const anyone = [...new Set(rbacOf(catalog).roleSubjectTypes.map(({ name }) => `${catalog.stored(name)}:*`))]
    return actions.flatMap((action) => {
      if (!known.has(action)) throw new Refusal(400, `invalid action ${shown(action)}: the policy does not have it`)
      return anyone.map((subject) => link(role, relationOfAction(action), subject))
    })
  }

  protected anchorsOf(role: Entity, resource: Entity): Relationship[] {
    this.requireOwner(resource)
    return [link(role, 'owner', resource.ref), link(resource, 'member_role', role.ref)]
  }

  protected async unlink({ entity, resource, grants }: Role): Promise<void> {
    const { ledger } = this
    const { catalog } = ledger
    const type = rbacOf(catalog).binding.name
    const bound = ledger.to(entity, { resourceType: catalog.stored(type), relation: 'role' })
    const inUse = (by: string): Refusal => new Refusal(400, `role ${shown(entity.id)} is in use: first delete ${by}`)
    const bindings = (await ledger.read(bound)).map((each) => catalog.entityOf(type, idIn(each.resource)))
    const attached = await this.firstAttached(bindings)
    // The ids are given because the bindings may be on any resource that inherits the role.
    if (attached.length > 0) throw inUse(`its bindings ${attached.map(({ id }) => id).join(', ')}`)
    for (const orphan of bindings) await this.removeOrphan(orphan)
    await ledger.change(
      { remove: [...grants, ...this.anchorsOf(entity, resource)] },
      { preconditions: [{ mustNotMatch: bound }], refusal: inUse('its bindings') },
    )
  }

  /** The first few of the bindings that a resource still refers to. */
  private async firstAttached(bindings: readonly Entity[]): Promise<Entity[]> {
    for (const slice of slicesOf(bindings, MAX_NAMED_BINDINGS)) {
      const references = await Promise.all(slice.map((binding) => this.ledger.read(this.ledger.to(binding))))
      const attached = slice.filter((_, index) => references[index].length > 0)
      if (attached.length > 0) return attached
    }
    return []
  }

  /**
   * A binding is orphaned when another client of the database deletes its resource's relationships. It then grants
   * nothing and no route can reach it, so it must not keep its role from being deleted.
   */
  private async removeOrphan(binding: Entity): Promise<void> {
    const { ledger } = this
    await ledger.change({ remove: await ledger.read(ledger.from(binding)) })
    await ledger.records.remove(binding.id)
  }

  protected async find(entity: Entity): Promise<Role | undefined> {
    const { ledger } = this
    const all = await ledger.read(ledger.from(entity))
    const owner = all.find(({ relation }) => relation === 'owner')
    const resource = owner && ledger.catalog.entityAt(owner.subject)
    if (!resource) return undefined
    return { entity, resource, grants: all.filter(grantsAction), details: await ledger.detailsOf(entity.id, resource) }
  }

  /** The resource's own roles, and those that it inherits. */
  async list(resource: Entity): Promise<Role[]> {
    this.requireOwner(resource)
    const { catalog, db } = this.ledger
    const options = { consistency: 'fully_consistent' } as const
    const found = await collect(db.lookupSubjects(resource.ref, AVAILABLE_ROLE, catalog.stored(this.type), options))
    const roles = await mapFewAtOnce(found, ({ id }) => this.find(catalog.entityOf(this.type, id)))
    return roles.filter((role) => role !== undefined)
  }

  private requireOwner({ id, type }: Entity): void {
    if (rbacOf(this.ledger.catalog).roleOwners.some(({ name }) => name === type)) return
    throw new Refusal(400, `invalid type: resource ${shown(id)} is a ${type}, which cannot own roles`)
  }
}
