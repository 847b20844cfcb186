import type { Work } from '../../model/concurrency/coroutine.js'
import { requireDefinition } from '../../schema/schema.js'
import { solverFor } from '../check/check.js'
import type { Found, PermissionsQuestion, Scope } from '../query.js'
import { ownId, sortedBy } from '../sort.js'

/** The permissions, by name, for which a check would not say no. Relations are left out. */
export function* listPermissions(scope: Scope, question: PermissionsQuestion): Work<Found[]> {
  const { resource } = question
  const { members } = requireDefinition(scope.plan.schema, resource.type)
  const solver = solverFor(scope, question)
  const held: Found[] = []
  for (const [name, member] of members) {
    if (member.kind !== 'permission') continue
    const node = scope.plan.node(resource.type, name)
    const answer = yield* solver.answer(solver.subject.handleOf(node.typeId, resource), node)
    if (answer.kind !== 'no') held.push({ id: name, answer })
  }
  return yield* sortedBy(held, ownId)
}
