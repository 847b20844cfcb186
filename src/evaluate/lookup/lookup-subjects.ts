// LookupSubjects: finds the subjects that have a permission on a resource.
//
// A forward walk from the resource finds every subject that is mentioned under the permission. A subject that is
// granted for certain, and appears under no exclusion, is a result. Every other one goes to the same Solver that a
// check uses. So a lookup and a check never give different answers. One may fail where the other answers: at a limit
// such as depth, or because an error for any candidate fails the whole lookup.

import { NONE, type ObjectHandle } from '../../graph/reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { WILDCARD } from '../../model/names.js'
import { CaveatEvaluator } from '../caveat-evaluator.js'
import { NO } from '../check/goal.js'
import { Solver } from '../check/solver.js'
import type { PlanNode } from '../plan.js'
import {
  type Answer,
  type EvaluationScope,
  type LookupMatch,
  NO_ANSWER,
  type SubjectsQuery,
  YES_ANSWER,
} from '../query.js'
import { QuerySubject } from '../query-subject.js'
import { idOfItem, sortedBy } from '../sort.js'
import { forwardWalk, GRANTED, SUBTRACTED, UNCERTAIN } from '../walk/forward-walk.js'
import { type ResultList, ResultListBuilder } from './result-list.js'

const RANK = { no: 0, conditional: 1, yes: 2 }

/**
 * Returns the subjects whose answer is yes or conditional, sorted by id. If the wildcard applies, it comes first, with
 * the subjects that are excluded from it.
 */
export function* lookupSubjects(scope: EvaluationScope, query: SubjectsQuery): Coroutine<ResultList> {
  const { resource, subjectType: type, subjectRelation: relation } = query
  const node = scope.plan.node(resource.type, query.permission)
  const caveatEvaluator = new CaveatEvaluator(scope, query.context)
  const solverFor = (id: string): Solver =>
    new Solver(scope, caveatEvaluator, new QuerySubject(scope, { type, id, relation }))
  const rootFor = ({ subject }: Solver): ObjectHandle => subject.handleOf(node.typeId, resource)

  // No real subject has the id `*`, so a check for it gives the answer for every subject that the walk does not reach.
  const wildcardSolver = solverFor(WILDCARD)
  const root = rootFor(wildcardSolver)
  const reached = yield* forwardWalk(scope, caveatEvaluator, wildcardSolver.subject, root, node)
  const wildcardAnswer = reached.wildcard & (GRANTED | UNCERTAIN) ? yield* wildcardSolver.answer(root, node) : NO_ANSWER

  const named = new ResultListBuilder()
  const excluded: LookupMatch[] = []
  const { keys } = reached.subjects
  for (let at = 0; at < keys.length; at++) {
    if (at % 64 === 63) yield* named.spill()
    const pathKinds = reached.subjects.get(keys[at])
    const allPathKinds = pathKinds | reached.wildcard
    if (allPathKinds === SUBTRACTED) continue
    const id = keys[at] === root ? resource.id : scope.reader.idOf(keys[at])
    if (pathKinds & GRANTED && !(allPathKinds & SUBTRACTED)) {
      named.add({ id, answer: YES_ANSWER })
      continue
    }
    const solver = solverFor(id)
    const answer = yield* solver.answer(rootFor(solver), node)
    const rankOverWildcard = RANK[answer.kind] - RANK[wildcardAnswer.kind]
    if (
      rankOverWildcard > 0 ||
      (answer.kind !== 'no' && (yield* isGrantedByName(scope, caveatEvaluator, solver, wildcardSolver, root, node)))
    ) {
      named.add({ id, answer })
    }
    // A subject is excluded if its answer is worse than the wildcard's. If both are conditional, the subject may have
    // further conditions of its own, so it is listed as conditionally excluded.
    if (rankOverWildcard < 0 || (rankOverWildcard === 0 && answer.kind === 'conditional' && pathKinds & SUBTRACTED)) {
      excluded.push({ id, answer: opposite(answer) })
    }
  }
  if (wildcardAnswer.kind !== 'no' && !query.withoutWildcard)
    named.add({ id: WILDCARD, answer: wildcardAnswer, excluded: yield* sortedBy(excluded, idOfItem) })
  // `*` sorts before every character that an id may hold, so the wildcard comes first.
  return yield* named.finish()
}

function opposite(answer: Answer): Answer {
  return answer.kind === 'no' ? YES_ANSWER : answer
}

/**
 * Whether the subject has the permission in its own right, and not only through a wildcard. That is so if a path whose
 * value is not no ends at the subject itself.
 */
function* isGrantedByName(
  { reader }: EvaluationScope,
  caveatEvaluator: CaveatEvaluator,
  solver: Solver,
  wildcardSolver: Solver,
  resource: ObjectHandle,
  root: PlanNode,
): Coroutine<boolean> {
  const { subject } = solver
  const visited = new Map<string, readonly [ObjectHandle, PlanNode]>()
  const visit = (object: ObjectHandle, node: PlanNode): unknown => visited.set(`${object} ${node.id}`, [object, node])
  visit(resource, root)
  for (const [object, node] of visited.values()) {
    const { value } = yield* solver.solve(object, node)
    if (value === NO) continue
    // A double exclusion also names a subject, as `spared` does in `everyone - (everyone - spared)`.
    if (node.operands.at(-1)?.negated && value > (yield* wildcardSolver.solve(object, node)).value) return true
    if (object === subject.object && subject.isIdentityOf(node)) return true
    for (const kind of node.directKinds) {
      const edge = reader.find(object, kind, subject.object)
      if (edge !== NONE && caveatEvaluator.evaluateEdge(edge) !== false) return true
    }
    for (const operand of node.operands) if (!operand.negated) visit(object, operand.node)
    for (const { kind, target } of node.hops) {
      for (let edge = reader.firstFrom(object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        if (caveatEvaluator.evaluateEdge(edge) !== false) visit(reader.subjectOf(edge), target)
      }
    }
  }
  return false
}
