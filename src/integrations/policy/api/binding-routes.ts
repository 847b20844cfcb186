// The `/api/v2` routes that create, list, read, update and delete role bindings.

import { type Entity, idFromRef } from '../catalog.js'
import { RequestError } from '../request-error.js'
import { type RoleBinding, RoleBindings } from '../roles/bindings.js'
import type { RoleRepository } from '../roles/repository.js'
import { parseManager, parseObject, parseStringList } from './input.js'
import { type ApiRequest, Created, filterByManager, type Routes, SUCCESS } from './route.js'

function toResponse({ record: { name: _, ...record }, resource, roleId, subjects }: RoleBinding) {
  return {
    ...record,
    resource_id: resource.id,
    role_id: roleId,
    subject_ids: subjects.map(({ subject }) => idFromRef(subject)),
  }
}

export function bindingRoutes(repository: RoleRepository): Routes {
  const bindings = new RoleBindings(repository)
  const parseSubjects = (ids: unknown): Entity[] =>
    parseStringList(ids, 'subject_ids').map((id) => repository.catalog.parseId(id))

  async function getAuthorizedBinding(request: ApiRequest, verb: string): Promise<RoleBinding> {
    const binding = await bindings.get(request.target())
    await request.authorize(`iam_rolebinding_${verb}`, binding.resource)
    return binding
  }

  return {
    async 'POST /api/v2/resources/:id/role-bindings'(request) {
      await request.authorize('iam_rolebinding_create', request.target())
      const { role_id, subject_ids, manager } = parseObject(request.body())
      const role = repository.catalog.parseId(role_id)
      const subjectEntities = parseSubjects(subject_ids)
      return new Created(
        toResponse(
          await bindings.create(request.actor, request.target(), role, subjectEntities, parseManager(manager)),
        ),
      )
    },

    async 'GET /api/v2/resources/:id/role-bindings'(request) {
      await request.authorize('iam_rolebinding_list', request.target())
      return filterByManager(request, (await bindings.list(request.target())).map(toResponse))
    },

    'GET /api/v2/role-bindings/:id': async (request) => toResponse(await getAuthorizedBinding(request, 'get')),

    async 'PATCH /api/v2/role-bindings/:id'(request) {
      const binding = await getAuthorizedBinding(request, 'update')
      const { subject_ids } = parseObject(request.body())
      if (subject_ids === undefined) throw new RequestError(400, 'subject_ids is required')
      return toResponse(await bindings.replaceSubjects(request.actor, binding, parseSubjects(subject_ids)))
    },

    async 'DELETE /api/v2/role-bindings/:id'(request) {
      await bindings.delete(await getAuthorizedBinding(request, 'delete'))
      return SUCCESS
    },
  }
}
