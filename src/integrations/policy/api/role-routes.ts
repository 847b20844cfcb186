// The routes for v1 and v2 roles, for the assignments of v1 roles, and for the list of actions.

import type { RoleRepository } from '../roles/repository.js'
import { type Role, type Roles, roleActions } from '../roles/roles.js'
import { V1Roles } from '../roles/v1-roles.js'
import { V2Roles } from '../roles/v2-roles.js'
import { parseManager, parseObject, parseOptionalName, parseRoleName, parseStringList } from './input.js'
import { type ApiRequest, Created, filterByManager, type Routes, SUCCESS } from './route.js'

function toResponse(role: Role) {
  const { record, resource } = role
  return { ...record, manager: record.manager || undefined, actions: roleActions(role), resource_id: resource.id }
}

/** Returns the role in the path if the caller may do `action`: on the role's resource in v1, and on the role in v2. */
async function getAuthorizedRole(roles: Roles, request: ApiRequest, action: string): Promise<Role> {
  const role = await roles.get(request.target())
  await request.authorize(action, roles instanceof V1Roles ? role.resource : role.entity)
  return role
}

/** Returns the routes that both versions have. */
function crudRoutes(base: string, roles: Roles, toListItem: (role: Role) => { manager?: string }): Routes {
  return {
    async [`POST ${base}/resources/:id/roles`](request) {
      await request.authorize('role_create', request.target())
      const { name, manager, actions } = parseObject(request.body())
      const labels = { name: parseRoleName(name), manager: parseManager(manager) }
      return new Created(
        toResponse(await roles.create(request.actor, request.target(), labels, parseStringList(actions, 'actions'))),
      )
    },

    async [`GET ${base}/resources/:id/roles`](request) {
      await request.authorize('role_list', request.target())
      return filterByManager(request, (await roles.list(request.target())).map(toListItem))
    },

    [`GET ${base}/roles/:id`]: async (request) => toResponse(await getAuthorizedRole(roles, request, 'role_get')),

    async [`PATCH ${base}/roles/:id`](request) {
      const role = await getAuthorizedRole(roles, request, 'role_update')
      const body = parseObject(request.body())
      const actions = parseStringList(body.actions, 'actions')
      return toResponse(
        await roles.update(request.actor, role, parseOptionalName(body.name), actions.length > 0 ? actions : undefined),
      )
    },

    async [`DELETE ${base}/roles/:id`](request) {
      await roles.delete(await getAuthorizedRole(roles, request, 'role_delete'))
      return SUCCESS
    },
  }
}

export function roleRoutes(repository: RoleRepository): Routes {
  const v1 = new V1Roles(repository)

  async function assign(request: ApiRequest, isAssigned: boolean): Promise<typeof SUCCESS> {
    const role = await getAuthorizedRole(v1, request, 'role_update')
    await v1.setAssigned(role, repository.catalog.parseId(parseObject(request.body()).subject_id), isAssigned)
    return SUCCESS
  }

  return {
    ...crudRoutes('/api/v1', v1, (role) => ({ ...toResponse(role), resource_id: undefined })),
    ...crudRoutes('/api/v2', new V2Roles(repository), ({ record }) => ({ ...record, resource_id: undefined })),
    'GET /api/v1/roles/:id/resource': async (request) => ({
      id: (await getAuthorizedRole(v1, request, 'role_get')).resource.id,
    }),
    'POST /api/v1/roles/:id/assignments': async (request) => new Created(await assign(request, true)),
    'DELETE /api/v1/roles/:id/assignments': (request) => assign(request, false),
    async 'GET /api/v1/roles/:id/assignments'(request) {
      const ids = await v1.assignees(await getAuthorizedRole(v1, request, 'role_get'))
      return { data: ids.map((id) => ({ subject_id: id })) }
    },
    'GET /api/v2/actions': async () => repository.catalog.policy.actions,
  }
}
