// The routes that list the relationships from a resource or to a subject. They require no permission, so any
// authenticated caller can use them.

import { idFromRef } from '../catalog.js'
import { V1_ROLE } from '../compiler/ast.js'
import { hasCondition } from '../compiler/generate-schema.js'
import { quoteValue, RequestError } from '../request-error.js'
import type { RoleRepository } from '../roles/repository.js'
import type { RouteHandler, Routes } from './route.js'

export function relationshipRoutes(repository: RoleRepository): Routes {
  const { catalog } = repository
  const relations = [...catalog.policy.types.values()].flatMap((type) => type.relations)
  const subjectTypes = new Set(relations.flatMap(({ targets }) => targets.map(({ name }) => name)))
  // The policy does not list v1 roles as a target, but the schema has a relation to them for each action they can
  // grant.
  if (catalog.policy.actionBindings.some((binding) => hasCondition(binding, 'rolebinding'))) subjectTypes.add(V1_ROLE)

  const listFromResource: RouteHandler = async (request) => ({
    data: (await repository.read(repository.resourceFilter(request.target())))
      .filter(({ subject }) => !subject.endsWith(':*') && catalog.parseRef(subject)?.type !== V1_ROLE)
      .map(({ relation, subject }) => ({ relation, subject_id: idFromRef(subject) })),
  })

  return {
    'GET /api/v1/relationships/from/:id': listFromResource,
    'GET /api/v1/resources/:id/relationships': listFromResource,
    async 'GET /api/v1/relationships/to/:id'(request) {
      const target = request.target()
      if (!subjectTypes.has(target.type))
        throw new RequestError(400, `invalid type: no relation can lead to ${quoteValue(target.id)}`)
      const found = (await repository.read(repository.subjectFilter(target))).filter(({ resource }) =>
        catalog.parseRef(resource),
      )
      return { data: found.map(({ resource, relation }) => ({ resource_id: idFromRef(resource), relation })) }
    },
  }
}
