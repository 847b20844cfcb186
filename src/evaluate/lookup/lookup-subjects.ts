import { NONE, type ObjectHandle } from '../../graph/reader.js'
import { WILDCARD } from '../../model/names.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { Conditions } from '../caveat-evaluator.js'
import { GRANTED, SUBTRACTED, UNSURE, walkForwards } from '../walk/forward-walk.js'
import { NO } from '../check/goal.js'
import { type Listing, ListingBuilder } from './result-list.js'
import type { PlanNode } from '../plan.js'
import { type Answer, type Found, NO_ANSWER, type Scope, type SubjectsQuestion, YES_ANSWER } from '../query.js'
import { Solver } from '../check/solver.js'
import { ownId, sortedBy } from '../sort.js'
import { SoughtSubject } from '../query-subject.js'

const RANK = { no: 0, conditional: 1, yes: 2 }

/**
 * The set of subjects that have a permission: the wildcard first, if it applies, with its exclusions; then the
 * subjects that are named, in the order of their ids. Where a walk cannot vouch for a subject, a check decides.
 */
export function* lookupSubjects(scope: Scope, question: SubjectsQuestion): Work<Listing> {
  const { resource, subjectType: type, subjectRelation: relation } = question
  const node = scope.plan.node(resource.type, question.permission)
  const conditions = new Conditions(scope, question.context)
  const solverFor = (id: string): Solver =>
    new Solver(scope, conditions, new SoughtSubject(scope, { type, id, relation }))
  const rootFor = ({ subject }: Solver): ObjectHandle => subject.handleOf(node.typeId, resource)

  // No subject has the id `*`, so it gets what a subject that is never mentioned gets.
  const stranger = solverFor(WILDCARD)
  const root = rootFor(stranger)
  const mentions = yield* walkForwards(scope, conditions, stranger.subject, root, node)
  const everyone = mentions.wildcard & (GRANTED | UNSURE) ? yield* stranger.answer(root, node) : NO_ANSWER

  const named = new ListingBuilder()
  const excluded: Found[] = []
  const { keys } = mentions.subjects
  for (let at = 0; at < keys.length; at++) {
    if (at % 64 === 63) yield* named.spill()
    const ways = mentions.subjects.get(keys[at])
    const anyWay = ways | mentions.wildcard
    if (anyWay === SUBTRACTED) continue
    const id = keys[at] === root ? resource.id : scope.reader.idOf(keys[at])
    if (ways & GRANTED && !(anyWay & SUBTRACTED)) {
      named.add({ id, answer: YES_ANSWER })
      continue
    }
    const solver = solverFor(id)
    const answer = yield* solver.answer(rootFor(solver), node)
    const ahead = RANK[answer.kind] - RANK[everyone.kind]
    if (ahead > 0 || (answer.kind !== 'no' && (yield* isNamed(scope, conditions, solver, stranger, root, node)))) {
      named.add({ id, answer })
    }
    // Under a conditional wildcard, a subject may have to meet conditions of its own besides.
    if (ahead < 0 || (ahead === 0 && answer.kind === 'conditional' && ways & SUBTRACTED)) {
      excluded.push({ id, answer: opposite(answer) })
    }
  }
  if (everyone.kind !== 'no' && !question.withoutWildcard)
    named.add({ id: WILDCARD, answer: everyone, excluded: yield* sortedBy(excluded, ownId) })
  // The wildcard sorts ahead of every character that an id may hold.
  return yield* named.finish()
}

function opposite(answer: Answer): Answer {
  return answer.kind === 'no' ? YES_ANSWER : answer
}

/** Whether some path that is not refuted leads to the subject itself, so that it does not owe all to a wildcard. */
function* isNamed(
  { reader }: Scope,
  conditions: Conditions,
  solver: Solver,
  stranger: Solver,
  resource: ObjectHandle,
  root: PlanNode,
): Work<boolean> {
  const { subject } = solver
  const places = new Map<string, readonly [ObjectHandle, PlanNode]>()
  const visit = (object: ObjectHandle, node: PlanNode): unknown => places.set(`${object} ${node.id}`, [object, node])
  visit(resource, root)
  for (const [object, node] of places.values()) {
    const { value } = yield* solver.solve(object, node)
    if (value === NO) continue
    // An exclusion also singles out those whom it spares, as in `everyone - (everyone - spared)`.
    if (node.operands.at(-1)?.negated && value > (yield* stranger.solve(object, node)).value) return true
    if (object === subject.object && subject.isIdentityOf(node)) return true
    for (const kind of node.direct) {
      const edge = reader.find(object, kind, subject.object)
      if (edge !== NONE && conditions.of(edge) !== false) return true
    }
    for (const operand of node.operands) if (!operand.negated) visit(object, operand.node)
    for (const { kind, target } of node.hops) {
      for (let edge = reader.firstFrom(object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        if (conditions.of(edge) !== false) visit(reader.subjectOf(edge), target)
      }
    }
  }
  return false
}
