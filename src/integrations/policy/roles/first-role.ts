import { roleNameIn } from '../api/input.js'
import { Refusal, shown } from '../catalog.js'
import { Bindings } from './bindings.js'
import type { Ledger } from './repository.js'
import { actionsOf } from './roles.js'
import { V1Roles } from './v1-roles.js'
import { V2Roles } from './v2-roles.js'

export interface FirstRole {
  readonly subjectId: string
  readonly resourceId: string
  readonly name: string
  readonly actions: readonly string[]
}

/** Makes a role and gives it to a subject, with no guard. Run again, it finds the role, and adds only what is missing. */
export async function createFirstRole(
  ledger: Ledger,
  wanted: FirstRole,
): Promise<{ role_id: string; binding_id?: string }> {
  const { catalog } = ledger
  const [subject, resource] = [catalog.entity(wanted.subjectId), catalog.entity(wanted.resourceId)]
  const [name, actions] = [roleNameIn(wanted.name), [...new Set(wanted.actions)].sort()]
  const roles = catalog.policy.rbac ? new V2Roles(ledger) : new V1Roles(ledger)
  const bindings = new Bindings(ledger)
  if (roles instanceof V2Roles) bindings.requireBindable(resource, [subject])

  const existing = (await roles.list(resource)).find(
    (each) => each.resource.id === resource.id && each.details.name === name,
  )
  if (existing && actionsOf(existing).join() !== actions.join())
    throw new Refusal(409, `the role ${shown(name)} exists with other actions; choose another name`)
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
