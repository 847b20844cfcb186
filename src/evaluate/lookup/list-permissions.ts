// Lists the permissions that one subject has on one resource, by checking each with a shared Solver.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { requireDefinition } from '../../schema/schema.js'
import { solverFor } from '../check/check.js'
import type { EvaluationScope, LookupMatch, PermissionsQuery } from '../query.js'
import { idOfItem, sortedBy } from '../sort.js'

/** Returns the permissions whose answer is yes or conditional, sorted by name. Relations are not included. */
export function* listPermissions(scope: EvaluationScope, query: PermissionsQuery): Coroutine<LookupMatch[]> {
  const { resource } = query
  const { members } = requireDefinition(scope.plan.schema, resource.type)
  const solver = solverFor(scope, query)
  const held: LookupMatch[] = []
  for (const [name, member] of members) {
    if (member.kind !== 'permission') continue
    const node = scope.plan.node(resource.type, name)
    const answer = yield* solver.answer(solver.subject.handleOf(node.typeId, resource), node)
    if (answer.kind !== 'no') held.push({ id: name, answer })
  }
  return yield* sortedBy(held, idOfItem)
}
