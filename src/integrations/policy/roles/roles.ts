import type { Relationship } from '../../../client/index.js'
import { type Entity, Refusal, shown } from '../catalog.js'
import type { Details } from '../records/record-store.js'
import { difference, type Ledger, type Naming, notFound } from './repository.js'

export interface Role {
  readonly entity: Entity
  readonly resource: Entity
  readonly details: Details
  /** The relationships by which it grants its actions. */
  readonly grants: readonly Relationship[]
}

export const grantsAction = ({ relation }: Relationship): boolean => relation.endsWith('_rel')

export function actionsOf({ grants }: Role): string[] {
  return [...new Set(grants.map(({ relation }) => relation.slice(0, -'_rel'.length)))].sort()
}

/** What both versions of roles do alike. They differ in the relationships that stand for a role. */
export abstract class Roles {
  constructor(protected readonly ledger: Ledger) {}

  /** Whether the policy has roles of this version. */
  protected abstract get isInPolicy(): boolean
  /** Throws a refusal if the policy has no such roles. */
  protected abstract get type(): string
  /** Throws a refusal for an action that such a role cannot grant. */
  protected abstract grantsOf(role: Entity, resource: Entity, actions: readonly string[]): Relationship[]
  /** The relationships that tie a new role to its resource. */
  protected abstract anchorsOf(role: Entity, resource: Entity): Relationship[]
  protected abstract unlink(role: Role): Promise<void>
  protected abstract find(role: Entity): Promise<Role | undefined>
  abstract list(resource: Entity): Promise<Role[]>

  async get(entity: Entity): Promise<Role> {
    const role = this.isInPolicy && entity.type === this.type ? await this.find(entity) : undefined
    if (!role) throw notFound('role', entity.id)
    return role
  }

  async create(actor: Entity, resource: Entity, naming: Naming, actions: readonly string[]): Promise<Role> {
    const { ledger } = this
    const entity = ledger.catalog.newEntity(this.type)
    const anchors = this.anchorsOf(entity, resource)
    const grants = this.grantsOf(entity, resource, actions)
    return ledger.records.locking(resource.id, async () => {
      await this.requireFreeName(resource, naming.name)
      const relate = () => ledger.change({ add: [...grants, ...anchors] })
      return { entity, resource, grants, details: await ledger.create(entity.id, resource, actor, naming, relate) }
    })
  }

  /** What is undefined stays as it is. */
  update(actor: Entity, stale: Role, name: string | undefined, actions: readonly string[] | undefined): Promise<Role> {
    return this.locking(stale, async (role) => {
      const grants = actions ? this.grantsOf(role.entity, role.resource, actions) : role.grants
      if (name !== role.details.name) await this.requireFreeName(role.resource, name)
      await this.ledger.change(difference(role.grants, grants))
      return { ...role, grants, details: await this.ledger.amend(role.details, actor, name) }
    })
  }

  delete(stale: Role): Promise<void> {
    return this.locking(stale, async (role) => {
      await this.unlink(role)
      await this.ledger.records.remove(role.entity.id)
    })
  }

  /** Gives the work the role as it is once the lock is held. */
  protected locking<T>({ entity, resource }: Role, work: (role: Role) => Promise<T>): Promise<T> {
    return this.ledger.records.locking(resource.id, async () => work(await this.get(entity)))
  }

  protected isOfThisKind(id: string): boolean {
    return id.startsWith(`${this.ledger.catalog.policy.types.get(this.type)?.idPrefix.toLowerCase()}-`)
  }

  /** A record that a crash has left without its role does not hold on to the name. */
  private async requireFreeName(resource: Entity, name: string | undefined): Promise<void> {
    for (const other of name ? await this.ledger.records.onResource(resource.id) : []) {
      if (other.name !== name || !this.isOfThisKind(other.id)) continue
      if (await this.find(this.ledger.catalog.entityOf(this.type, other.id)))
        throw new Refusal(409, `the role name ${shown(name)} is already taken on resource ${shown(resource.id)}`)
    }
  }
}
