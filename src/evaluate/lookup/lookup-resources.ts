// LookupResources: finds the resources on which a subject has a permission.
//
// A reverse walk from the subject finds the candidates, and misses no possible result. A candidate that the walks prove
// to have the permission is a result at once (candidates.ts). Every other one goes to the same Solver that a check
// uses. So a lookup and a check never give different answers. One may fail where the other answers: at a limit such as
// depth, or because an error for any candidate fails the whole lookup.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { Subject } from '../../model/relationship.js'
import { CaveatEvaluator } from '../caveat-evaluator.js'
import { rejectWildcardSubject, resultOrError } from '../check/check.js'
import { Solver } from '../check/solver.js'
import type { PlanNode } from '../plan.js'
import { type Answer, type EvaluationScope, NO_ANSWER, type ResourcesQuery, YES_ANSWER } from '../query.js'
import { QuerySubject } from '../query-subject.js'
import { CERTAIN } from '../walk/reverse-walk.js'
import { type Candidates, findCandidates } from './candidates.js'
import { planContainment } from './containment.js'
import { type ResultList, ResultListBuilder } from './result-list.js'

/**
 * A condition on each result: the permission, or containment in the `within` parent. `walk` lists the objects that may
 * meet it, and `solver` tests one object.
 */
interface Requirement {
  readonly node: PlanNode
  readonly walk: Coroutine<Candidates>
  readonly solver: Solver
}

/** Returns every resource whose answer is yes or conditional, sorted by id. */
export function* lookupResources(scope: EvaluationScope, query: ResourcesQuery): Coroutine<ResultList> {
  const { resourceType: type, within } = query
  const caveatEvaluator = new CaveatEvaluator(scope, query.context)
  const requirement = (node: PlanNode, subject: Subject): Requirement => {
    const querySubject = new QuerySubject(scope, subject)
    return {
      node,
      walk: findCandidates(scope, caveatEvaluator, querySubject, node),
      solver: new Solver(scope, caveatEvaluator, querySubject),
    }
  }
  const target = scope.plan.node(type, query.permission)
  rejectWildcardSubject(query.subject, 'subject_id')
  const requirements = [requirement(target, query.subject)]
  if (within)
    requirements.push(requirement(yield* planContainment(scope.plan, type, within), { ...within.object, relation: '' }))

  const [{ node, solver }, candidates] = yield* firstToFinish(requirements)
  const other = requirements.find((each) => each.solver !== solver)
  const results = new ResultListBuilder()
  for (let index = 0; index < candidates.objects.length; index++) {
    if (index % 256 === 255) yield* results.spill()
    const object = candidates.objects[index]
    const certainty = candidates.certaintyOf(object)
    if (certainty === 0) continue
    const id = solver.subject.idOf(object)
    const pendingCheck = certainty === CERTAIN ? undefined : solver.answer(object, node)
    const answer = other
      ? yield* answerBoth(
          pendingCheck,
          other.solver.answer(other.solver.subject.handleOf(node.typeId, { type, id }), other.node),
        )
      : pendingCheck
        ? yield* pendingCheck
        : YES_ANSWER
    if (answer.kind !== 'no') results.add({ id, answer })
  }
  return yield* results.finish()
}

/**
 * Advances the walks alternately until one ends, so that a lookup costs only as much as its more selective requirement.
 */
function* firstToFinish(requirements: readonly Requirement[]): Coroutine<[Requirement, Candidates]> {
  for (;;) {
    for (const requirement of requirements) {
      const step = requirement.walk.next()
      if (step.done) return [requirement, step.value]
    }
    yield
  }
}

/**
 * Combines two answers with "and". A no wins even over an error on the other side, so the result does not depend on
 * which walk happened to finish first.
 */
function* answerBoth(first: Coroutine<Answer> | undefined, second: Coroutine<Answer>): Coroutine<Answer> {
  const outcomes = [first ? yield* resultOrError(first) : YES_ANSWER, yield* resultOrError(second)]
  if (outcomes.includes(NO_ANSWER)) return NO_ANSWER
  const missing = outcomes.flatMap((outcome) => {
    if (outcome instanceof Error) throw outcome
    return outcome.kind === 'conditional' ? outcome.missing : []
  })
  return missing.length > 0 ? { kind: 'conditional', missing: [...new Set(missing)].sort() } : YES_ANSWER
}
