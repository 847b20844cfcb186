import { type Entity, idIn, Refusal } from '../catalog.js'
import { type Binding, Bindings } from '../roles/bindings.js'
import type { Ledger } from '../roles/repository.js'
import { managerIn, objectIn, textsIn } from './input.js'
import { type Call, Created, managedList, type Routes, SUCCESS } from './route.js'

function replyOf({ details: { name: _, ...details }, resource, roleId, subjects }: Binding) {
  return {
    ...details,
    resource_id: resource.id,
    role_id: roleId,
    subject_ids: subjects.map(({ subject }) => idIn(subject)),
  }
}

export function bindingRoutes(ledger: Ledger): Routes {
  const bindings = new Bindings(ledger)
  const subjectsIn = (ids: unknown): Entity[] => textsIn(ids, 'subject_ids').map((id) => ledger.catalog.entity(id))

  async function guardedBinding(call: Call, verb: string): Promise<Binding> {
    const binding = await bindings.get(call.target())
    await call.guard(`iam_rolebinding_${verb}`, binding.resource)
    return binding
  }

  return {
    async 'POST /api/v2/resources/:id/role-bindings'(call) {
      await call.guard('iam_rolebinding_create', call.target())
      const { role_id, subject_ids, manager } = objectIn(call.body())
      const role = ledger.catalog.entity(role_id)
      const who = subjectsIn(subject_ids)
      return new Created(replyOf(await bindings.create(call.actor, call.target(), role, who, managerIn(manager))))
    },

    async 'GET /api/v2/resources/:id/role-bindings'(call) {
      await call.guard('iam_rolebinding_list', call.target())
      return managedList(call, (await bindings.list(call.target())).map(replyOf))
    },

    'GET /api/v2/role-bindings/:id': async (call) => replyOf(await guardedBinding(call, 'get')),

    async 'PATCH /api/v2/role-bindings/:id'(call) {
      const binding = await guardedBinding(call, 'update')
      const { subject_ids } = objectIn(call.body())
      if (subject_ids === undefined) throw new Refusal(400, 'subject_ids is required')
      return replyOf(await bindings.replaceSubjects(call.actor, binding, subjectsIn(subject_ids)))
    },

    async 'DELETE /api/v2/role-bindings/:id'(call) {
      await bindings.delete(await guardedBinding(call, 'delete'))
      return SUCCESS
    },
  }
}
