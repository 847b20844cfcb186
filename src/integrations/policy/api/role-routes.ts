import type { Ledger } from '../roles/repository.js'
import { actionsOf, type Role, type Roles } from '../roles/roles.js'
import { V1Roles } from '../roles/v1-roles.js'
import { V2Roles } from '../roles/v2-roles.js'
import { managerIn, objectIn, optionalNameIn, roleNameIn, textsIn } from './input.js'
import { type Call, Created, managedList, type Routes, SUCCESS } from './route.js'

function replyOf(role: Role) {
  const { details, resource } = role
  return { ...details, manager: details.manager || undefined, actions: actionsOf(role), resource_id: resource.id }
}

/** A v1 role is guarded on its resource, and a v2 role on itself. */
async function guardedRole(roles: Roles, call: Call, action: string): Promise<Role> {
  const role = await roles.get(call.target())
  await call.guard(action, roles instanceof V1Roles ? role.resource : role.entity)
  return role
}

function commonRoutes(base: string, roles: Roles, listed: (role: Role) => { manager?: string }): Routes {
  return {
    async [`POST ${base}/resources/:id/roles`](call) {
      await call.guard('role_create', call.target())
      const { name, manager, actions } = objectIn(call.body())
      const naming = { name: roleNameIn(name), manager: managerIn(manager) }
      return new Created(replyOf(await roles.create(call.actor, call.target(), naming, textsIn(actions, 'actions'))))
    },

    async [`GET ${base}/resources/:id/roles`](call) {
      await call.guard('role_list', call.target())
      return managedList(call, (await roles.list(call.target())).map(listed))
    },

    [`GET ${base}/roles/:id`]: async (call) => replyOf(await guardedRole(roles, call, 'role_get')),

    async [`PATCH ${base}/roles/:id`](call) {
      const role = await guardedRole(roles, call, 'role_update')
      const body = objectIn(call.body())
      const actions = textsIn(body.actions, 'actions')
      return replyOf(
        await roles.update(call.actor, role, optionalNameIn(body.name), actions.length > 0 ? actions : undefined),
      )
    },

    async [`DELETE ${base}/roles/:id`](call) {
      await roles.delete(await guardedRole(roles, call, 'role_delete'))
      return SUCCESS
    },
  }
}

export function roleRoutes(ledger: Ledger): Routes {
  const v1 = new V1Roles(ledger)

  async function assign(call: Call, assigned: boolean): Promise<typeof SUCCESS> {
    const role = await guardedRole(v1, call, 'role_update')
    await v1.setAssigned(role, ledger.catalog.entity(objectIn(call.body()).subject_id), assigned)
    return SUCCESS
  }

  return {
    ...commonRoutes('/api/v1', v1, (role) => ({ ...replyOf(role), resource_id: undefined })),
    ...commonRoutes('/api/v2', new V2Roles(ledger), ({ details }) => ({ ...details, resource_id: undefined })),
    'GET /api/v1/roles/:id/resource': async (call) => ({ id: (await guardedRole(v1, call, 'role_get')).resource.id }),
    'POST /api/v1/roles/:id/assignments': async (call) => new Created(await assign(call, true)),
    'DELETE /api/v1/roles/:id/assignments': (call) => assign(call, false),
    async 'GET /api/v1/roles/:id/assignments'(call) {
      const ids = await v1.assignees(await guardedRole(v1, call, 'role_get'))
      return { data: ids.map((id) => ({ subject_id: id })) }
    },
    'GET /api/v2/actions': async () => ledger.catalog.policy.actions,
  }
}
