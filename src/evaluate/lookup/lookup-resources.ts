import type { Subject } from '../../model/relationship.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { type Candidates, candidatesOf } from './candidates.js'
import { orFailure, refuseWildcard } from '../check/check.js'
import { Conditions } from '../caveat-evaluator.js'
import { containmentIn } from './containment.js'
import { type Listing, ListingBuilder } from './result-list.js'
import type { PlanNode } from '../plan.js'
import { type Answer, NO_ANSWER, type ResourcesQuestion, type Scope, YES_ANSWER } from '../query.js'
import { CERTAIN } from '../walk/reverse-walk.js'
import { Solver } from '../check/solver.js'
import { SoughtSubject } from '../query-subject.js'

/** One thing that a result must satisfy, with the two ways to find out: for all objects, and for one. */
interface Requirement {
  readonly node: PlanNode
  readonly walk: Work<Candidates>
  readonly solver: Solver
}

/** Every resource for which a check would not say no, in the order of their ids. */
export function* lookupResources(scope: Scope, question: ResourcesQuestion): Work<Listing> {
  const { resourceType: type, within } = question
  const conditions = new Conditions(scope, question.context)
  const requirement = (node: PlanNode, subject: Subject): Requirement => {
    const sought = new SoughtSubject(scope, subject)
    return { node, walk: candidatesOf(scope, conditions, sought, node), solver: new Solver(scope, conditions, sought) }
  }
  const target = scope.plan.node(type, question.permission)
  refuseWildcard(question.subject, 'subject_id')
  const requirements = [requirement(target, question.subject)]
  if (within)
    requirements.push(requirement(yield* containmentIn(scope.plan, type, within), { ...within.object, relation: '' }))

  const [{ node, solver }, candidates] = yield* firstToFinish(requirements)
  const other = requirements.find((each) => each.solver !== solver)
  const found = new ListingBuilder()
  for (let index = 0; index < candidates.objects.length; index++) {
    if (index % 256 === 255) yield* found.spill()
    const object = candidates.objects[index]
    const standing = candidates.standing(object)
    if (standing === 0) continue
    const id = solver.subject.idOf(object)
    const deciding = standing === CERTAIN ? undefined : solver.answer(object, node)
    const answer = other
      ? yield* both(deciding, other.solver.answer(other.solver.subject.handleOf(node.typeId, { type, id }), other.node))
      : deciding
        ? yield* deciding
        : YES_ANSWER
    if (answer.kind !== 'no') found.add({ id, answer })
  }
  return yield* found.finish()
}

/** Runs the walks in turns, so that a lookup costs what the smaller side does. */
function* firstToFinish(requirements: readonly Requirement[]): Work<[Requirement, Candidates]> {
  for (;;) {
    for (const requirement of requirements) {
      const step = requirement.walk.next()
      if (step.done) return [requirement, step.value]
    }
    yield
  }
}

/** A no on either side decides, even if the other fails, so it does not matter which side gave the candidates. */
function* both(first: Work<Answer> | undefined, second: Work<Answer>): Work<Answer> {
  const outcomes = [first ? yield* orFailure(first) : YES_ANSWER, yield* orFailure(second)]
  if (outcomes.includes(NO_ANSWER)) return NO_ANSWER
  const missing = outcomes.flatMap((outcome) => {
    if (outcome instanceof Error) throw outcome
    return outcome.kind === 'conditional' ? outcome.missing : []
  })
  return missing.length > 0 ? { kind: 'conditional', missing: [...new Set(missing)].sort() } : YES_ANSWER
}
