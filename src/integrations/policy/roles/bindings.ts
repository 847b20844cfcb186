import type { Relationship } from '../../../client/index.js'
import { mapFewAtOnce } from '../../../model/concurrency/batches.js'
import { type Entity, idIn, Refusal, shown } from '../catalog.js'
import { AVAILABLE_ROLE } from '../compiler/ast.js'
import type { Details } from '../records/record-store.js'
import { difference, type Ledger, link, notFound } from './repository.js'
import { rbacOf } from './v2-roles.js'

export interface Binding {
  readonly entity: Entity
  readonly resource: Entity
  readonly roleId: string
  readonly details: Details
  readonly subjects: readonly Relationship[]
  /** Its links to its role and from its resource. */
  readonly anchors: readonly Relationship[]
}

/** A binding gives subjects a v2 role on a resource. It exists as long as a resource grants through it. */
export class Bindings {
  constructor(private readonly ledger: Ledger) {}

  private get type(): string {
    return rbacOf(this.ledger.catalog).binding.name
  }

  async get(entity: Entity): Promise<Binding> {
    const binding = entity.type === this.ledger.catalog.policy.rbac?.binding.name ? await this.find(entity) : undefined
    if (!binding) throw notFound('role binding', entity.id)
    return binding
  }

  /** Includes bindings without subjects, because they too keep their role from being deleted. */
  async list(resource: Entity): Promise<Binding[]> {
    const { ledger } = this
    const grants = await ledger.read({
      ...ledger.from(resource, 'grant'),
      subjectType: ledger.catalog.stored(this.type),
    })
    const all = await mapFewAtOnce(grants, ({ subject }) =>
      this.find(ledger.catalog.entityOf(this.type, idIn(subject))),
    )
    return all.filter((binding) => binding !== undefined)
  }

  /** Refuses what no role could be bound to. */
  requireBindable(resource: Entity, who: readonly Entity[]): void {
    this.ledger.catalog.requireAction(resource, 'iam_rolebinding_create')
    this.subjectsOf(resource, who)
  }

  async create(
    actor: Entity,
    resource: Entity,
    role: Entity,
    who: readonly Entity[],
    manager?: string,
  ): Promise<Binding> {
    const { ledger } = this
    const { catalog } = ledger
    const entity = catalog.newEntity(this.type)
    const subjects = this.subjectsOf(entity, who)
    const refusal = new Refusal(404, `role ${shown(role.id)} is not available on resource ${shown(resource.id)}`)
    const available =
      role.type === rbacOf(catalog).role.name &&
      catalog.policy.bindings.some(({ type, action }) => type === resource.type && action === AVAILABLE_ROLE) &&
      (await ledger.db.can(resource.ref, AVAILABLE_ROLE, role.ref, { consistency: 'fully_consistent' }))
    if (!available) throw refusal
    const anchors = [link(entity, 'role', role.ref), link(resource, 'grant', entity.ref)]
    const guard = { preconditions: [{ mustMatch: ledger.from(role, 'owner') }], refusal }
    const relate = () => ledger.change({ add: [...subjects, ...anchors] }, guard)
    const details = await ledger.create(entity.id, resource, actor, { manager }, relate)
    return { entity, resource, roleId: role.id, details, subjects, anchors }
  }

  replaceSubjects(actor: Entity, stale: Binding, who: readonly Entity[]): Promise<Binding> {
    return this.locking(stale, async (binding) => {
      const subjects = this.subjectsOf(binding.entity, who)
      await this.ledger.change(difference(binding.subjects, subjects), undefined, binding.resource)
      return { ...binding, subjects, details: await this.ledger.amend(binding.details, actor) }
    })
  }

  delete(stale: Binding): Promise<void> {
    return this.locking(stale, async ({ entity, subjects, anchors }) => {
      await this.ledger.change({ remove: [...subjects, ...anchors] })
      await this.ledger.records.remove(entity.id)
    })
  }

  private subjectsOf(binding: Entity, who: readonly Entity[]): Relationship[] {
    const { catalog } = this.ledger
    return who.map((each) => {
      // A group is bound as its members, even where the group itself could be.
      const targets = rbacOf(catalog).bindingSubjects
      const subject =
        catalog.subjectAmong(
          targets.filter(({ relation }) => relation),
          each,
        ) ?? catalog.subjectAmong(targets, each)
      if (!subject) throw new Refusal(400, `invalid subject type: a role cannot be bound to ${shown(each.id)}`)
      return link(binding, 'subject', subject)
    })
  }

  private async find(entity: Entity): Promise<Binding | undefined> {
    const { ledger } = this
    const [own, grants] = await Promise.all([
      ledger.read(ledger.from(entity)),
      ledger.read(ledger.to(entity, { relation: 'grant' })),
    ])
    const resource = grants[0] && ledger.catalog.entityAt(grants[0].resource)
    if (!resource) return undefined
    const roles = own.filter(({ relation }) => relation === 'role')
    return {
      entity,
      resource,
      roleId: roles[0] ? idIn(roles[0].subject) : '',
      details: await ledger.detailsOf(entity.id, resource),
      subjects: own.filter(({ relation }) => relation === 'subject'),
      anchors: [...roles, ...grants],
    }
  }

  private locking<T>({ entity, resource }: Binding, work: (binding: Binding) => Promise<T>): Promise<T> {
    return this.ledger.records.locking(resource.id, async () => work(await this.get(entity)))
  }
}
