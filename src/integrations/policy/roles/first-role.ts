// Implements `clove policy create-role`. Creating a role through the API needs a permission that nobody has at first,
// so this creates the first administrator without any permission check.

import { parseRoleName } from '../api/input.js'
import { quoteValue, RequestError } from '../request-error.js'
import { RoleBindings } from './bindings.js'
import type { RoleRepository } from './repository.js'
import { roleActions } from './roles.js'
import { V1Roles } from './v1-roles.js'
import { V2Roles } from './v2-roles.js'

export interface FirstRoleOptions {
  readonly subjectId: string
  readonly resourceId: string
  readonly name: string
  readonly actions: readonly string[]
}

/**
 * Creates a role and gives it to a subject. The role is v2 if the policy has an `rbac` section, and otherwise v1. A
 * second run finds the existing role, and adds only what is missing.
 */
export async function createFirstRole(
  repository: RoleRepository,
  options: FirstRoleOptions,
): Promise<{ role_id: string; binding_id?: string }> {
  const { catalog } = repository
  const [subject, resource] = [catalog.parseId(options.subjectId), catalog.parseId(options.resourceId)]
  const [name, actions] = [parseRoleName(options.name), [...new Set(options.actions)].sort()]
  const roles = catalog.policy.rbac ? new V2Roles(repository) : new V1Roles(repository)
  const bindings = new RoleBindings(repository)
  if (roles instanceof V2Roles) bindings.requireCanBind(resource, [subject])

  const existing = (await roles.list(resource)).find(
    (each) => each.resource.id === resource.id && each.record.name === name,
  )
  if (existing && roleActions(existing).join() !== actions.join())
    throw new RequestError(409, `the role ${quoteValue(name)} exists with other actions; choose another name`)
  const role = existing ?? (await roles.create(subject, resource, { name }, actions))
  if (roles instanceof V1Roles) {
    await roles.setAssigned(role, subject, true)
    return { role_id: role.entity.id }
  }
  const binding =
    (await bindings.list(resource)).find(
      ({ roleId, subjects }) =>
        roleId === role.entity.id && subjects.some((each) => each.subject.split('#')[0] === subject.ref),
    ) ?? (await bindings.create(subject, resource, role.entity, [subject]))
  return { role_id: role.entity.id, binding_id: binding.entity.id }
}
