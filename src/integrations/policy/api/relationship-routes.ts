import { idIn, Refusal, shown } from '../catalog.js'
import { V1_ROLE } from '../compiler/ast.js'
import { usesRoles } from '../compiler/generate-schema.js'
import type { Ledger } from '../roles/repository.js'
import type { Handler, Routes } from './route.js'

export function relationshipRoutes(ledger: Ledger): Routes {
  const { catalog } = ledger
  const relations = [...catalog.policy.types.values()].flatMap((type) => type.relations)
  const targeted = new Set(relations.flatMap(({ targets }) => targets.map(({ name }) => name)))
  // The schema has a relation to v1 roles for each action that they can grant, though the policy does not list it.
  if (catalog.policy.bindings.some((binding) => usesRoles(binding, 'rolebinding'))) targeted.add(V1_ROLE)

  const from: Handler = async (call) => ({
    data: (await ledger.read(ledger.from(call.target())))
      .filter(({ subject }) => !subject.endsWith(':*') && catalog.entityAt(subject)?.type !== V1_ROLE)
      .map(({ relation, subject }) => ({ relation, subject_id: idIn(subject) })),
  })

  return {
    'GET /api/v1/relationships/from/:id': from,
    'GET /api/v1/resources/:id/relationships': from,
    async 'GET /api/v1/relationships/to/:id'(call) {
      const target = call.target()
      if (!targeted.has(target.type))
        throw new Refusal(400, `invalid type: no relation can lead to ${shown(target.id)}`)
      const found = (await ledger.read(ledger.to(target))).filter(({ resource }) => catalog.entityAt(resource))
      return { data: found.map(({ resource, relation }) => ({ resource_id: idIn(resource), relation })) }
    },
  }
}
