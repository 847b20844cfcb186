// Role bindings, each of which gives some subjects a v2 role on one resource. A binding is stored as:
//
//     BINDING#role@ROLE
//     BINDING#subject@SUBJECT    (one for each subject)
//     RESOURCE#grant@BINDING

import type { Relationship } from '../../../client/index.js'
import { mapInBatches } from '../../../model/concurrency/batches.js'
import { type Entity, idFromRef } from '../catalog.js'
import { AVAILABLE_ROLE } from '../compiler/ast.js'
import type { RoleRecord } from '../records/record-store.js'
import { quoteValue, RequestError } from '../request-error.js'
import { diffRelationships, notFoundError, type RoleRepository, toRelationship } from './repository.js'
import { requireRbac } from './v2-roles.js'

export interface RoleBinding {
  readonly entity: Entity
  readonly resource: Entity
  readonly roleId: string
  readonly record: RoleRecord
  readonly subjects: readonly Relationship[]
  /** The `role` and `grant` relationships, which link the binding to its role and its resource. */
  readonly links: readonly Relationship[]
}

/**
 * Creates, reads, updates and deletes role bindings. A binding exists for as long as a resource has a `grant`
 * relationship to it. The caller must already have been authorized.
 */
export class RoleBindings {
  constructor(private readonly repository: RoleRepository) {}

  private get type(): string {
    return requireRbac(this.repository.catalog).binding.name
  }

  async get(entity: Entity): Promise<RoleBinding> {
    const binding =
      entity.type === this.repository.catalog.policy.rbac?.binding.name ? await this.find(entity) : undefined
    if (!binding) throw notFoundError('role binding', entity.id)
    return binding
  }

  /** Includes bindings without subjects, because they too keep their role from being deleted. */
  async list(resource: Entity): Promise<RoleBinding[]> {
    const { repository } = this
    const grants = await repository.read({
      ...repository.resourceFilter(resource, 'grant'),
      subjectType: repository.catalog.qualifiedType(this.type),
    })
    const all = await mapInBatches(grants, ({ subject }) =>
      this.find(repository.catalog.toEntity(this.type, idFromRef(subject))),
    )
    return all.filter((binding) => binding !== undefined)
  }

  /** Throws a 400 if the policy allows no role binding on this resource, or none for these subjects. */
  requireCanBind(resource: Entity, subjectEntities: readonly Entity[]): void {
    this.repository.catalog.requireAction(resource, 'iam_rolebinding_create')
    this.subjectRelationships(resource, subjectEntities)
  }

  async create(
    actor: Entity,
    resource: Entity,
    role: Entity,
    subjectEntities: readonly Entity[],
    manager?: string,
  ): Promise<RoleBinding> {
    const { repository } = this
    const { catalog } = repository
    const entity = catalog.newEntity(this.type)
    const subjects = this.subjectRelationships(entity, subjectEntities)
    const notAvailableError = new RequestError(
      404,
      `role ${quoteValue(role.id)} is not available on resource ${quoteValue(resource.id)}`,
    )
    const isAvailable =
      role.type === requireRbac(catalog).role.name &&
      catalog.policy.actionBindings.some(({ type, action }) => type === resource.type && action === AVAILABLE_ROLE) &&
      (await repository.db.can(resource.ref, AVAILABLE_ROLE, role.ref, { consistency: 'fully_consistent' }))
    if (!isAvailable) throw notAvailableError
    const links = [toRelationship(entity, 'role', role.ref), toRelationship(resource, 'grant', entity.ref)]
    // The role may be deleted after the check above, so the write requires that it still has an owner.
    const guard = { preconditions: [{ mustMatch: repository.resourceFilter(role, 'owner') }], error: notAvailableError }
    const writeRelationships = () => repository.write({ add: [...subjects, ...links] }, guard)
    const record = await repository.create(entity.id, resource, actor, { manager }, writeRelationships)
    return { entity, resource, roleId: role.id, record, subjects, links }
  }

  replaceSubjects(actor: Entity, stale: RoleBinding, subjectEntities: readonly Entity[]): Promise<RoleBinding> {
    return this.withLock(stale, async (binding) => {
      const subjects = this.subjectRelationships(binding.entity, subjectEntities)
      await this.repository.write(diffRelationships(binding.subjects, subjects), undefined, binding.resource)
      return { ...binding, subjects, record: await this.repository.updateRecord(binding.record, actor) }
    })
  }

  delete(stale: RoleBinding): Promise<void> {
    return this.withLock(stale, async ({ entity, subjects, links }) => {
      await this.repository.write({ remove: [...subjects, ...links] })
      await this.repository.records.remove(entity.id)
    })
  }

  private subjectRelationships(binding: Entity, subjectEntities: readonly Entity[]): Relationship[] {
    const { catalog } = this.repository
    return subjectEntities.map((each) => {
      // A group is bound as the set of its members, even if the policy also allows the group itself as a subject.
      const targets = requireRbac(catalog).bindingSubjects
      const subject =
        catalog.toSubject(
          targets.filter(({ relation }) => relation),
          each,
        ) ?? catalog.toSubject(targets, each)
      if (!subject)
        throw new RequestError(400, `invalid subject type: a role cannot be bound to ${quoteValue(each.id)}`)
      return toRelationship(binding, 'subject', subject)
    })
  }

  private async find(entity: Entity): Promise<RoleBinding | undefined> {
    const { repository } = this
    const [outgoing, grants] = await Promise.all([
      repository.read(repository.resourceFilter(entity)),
      repository.read(repository.subjectFilter(entity, { relation: 'grant' })),
    ])
    const resource = grants[0] && repository.catalog.parseRef(grants[0].resource)
    if (!resource) return undefined
    const roles = outgoing.filter(({ relation }) => relation === 'role')
    return {
      entity,
      resource,
      roleId: roles[0] ? idFromRef(roles[0].subject) : '',
      record: await repository.recordOrBlank(entity.id, resource),
      subjects: outgoing.filter(({ relation }) => relation === 'subject'),
      links: [...roles, ...grants],
    }
  }

  /** Takes the resource's lock, reads the binding again, and passes that current version to `work`. */
  private withLock<T>({ entity, resource }: RoleBinding, work: (binding: RoleBinding) => Promise<T>): Promise<T> {
    return this.repository.records.withResourceLock(resource.id, async () => work(await this.get(entity)))
  }
}
