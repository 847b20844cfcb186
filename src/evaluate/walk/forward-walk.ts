// A breadth-first walk from a resource to every subject that is mentioned under a permission. LookupSubjects gets its
// candidates from it.

import { IntFlagMap } from '../../graph/int-flag-map.js'
import { NONE, type ObjectHandle } from '../../graph/reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { CaveatEvaluator } from '../caveat-evaluator.js'
import type { PlanNode } from '../plan.js'
import type { EvaluationScope } from '../query.js'
import type { QuerySubject } from '../query-subject.js'
import { StepBudget } from '../step-budget.js'

// The kinds of path that can lead to a subject. They are flags, since one subject can be reached in several ways.
/** A path that grants the permission, unless an exclusion takes it away. */
export const GRANTED = 1
/** A path through `&`, `.all()` or an undecided caveat, or past the depth limit. */
export const UNCERTAIN = 2
/** A path through the right side of an exclusion. */
export const SUBTRACTED = 4

/** The kinds of path that lead to each named subject, and to the wildcard. */
export interface ReachedSubjects {
  readonly subjects: IntFlagMap
  readonly wildcard: number
}

/**
 * Returns every reachable subject that has the type and relation of `querySubject`. All subjects that it does not
 * return have the same answer, which is the wildcard's.
 */
export function* forwardWalk(
  { plan, reader, maxDepth }: EvaluationScope,
  caveatEvaluator: CaveatEvaluator,
  querySubject: QuerySubject,
  resource: ObjectHandle,
  root: PlanNode,
): Coroutine<ReachedSubjects> {
  const subjects = new IntFlagMap()
  let wildcard = 0
  const visited: (IntFlagMap | undefined)[] = []
  // A flat array of quadruples, to avoid allocation: object, plan node id, kind of path, and depth.
  const queue: number[] = []
  const budget = new StepBudget(256, caveatEvaluator)

  function visit(object: ObjectHandle, { id }: PlanNode, pathKind: number, depth: number): void {
    visited[id] ??= new IntFlagMap()
    if (visited[id].add(object, pathKind) & pathKind) return
    queue.push(object, id, pathKind, depth)
  }

  visit(resource, root, GRANTED, 0)
  for (let at = 0; at < queue.length; at += 4) {
    const object = queue[at]
    const node = plan.nodes[queue[at + 1]]
    const pathKind = queue[at + 2]
    const depth = queue[at + 3]
    const uncertainKind = pathKind === GRANTED ? UNCERTAIN : pathKind
    if (querySubject.isIdentityOf(node)) subjects.add(object, pathKind)

    // The first operand of an exclusion still grants, because the other operands are walked as SUBTRACTED.
    const isExclusion = node.operands.at(-1)?.negated
    const keepsPathKind = node.operator === 'or' || isExclusion
    for (const { node: operand, negated } of node.operands) {
      visit(object, operand, negated ? SUBTRACTED : keepsPathKind ? pathKind : uncertainKind, depth)
    }
    for (const kind of querySubject.member ? [] : node.directKinds) {
      if (kind.subjectTypeId !== querySubject.typeId) continue
      for (let edge = reader.firstFrom(object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        const caveatResult = caveatEvaluator.evaluateEdge(edge)
        if (budget.spend()) yield
        if (caveatResult === false) continue
        if (kind.wildcard) wildcard |= caveatResult === true ? pathKind : uncertainKind
        else subjects.add(reader.subjectOf(edge), caveatResult === true ? pathKind : uncertainKind)
      }
    }
    for (const { kind, target } of node.hops) {
      for (let edge = reader.firstFrom(object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        const caveatResult = caveatEvaluator.evaluateEdge(edge)
        const certain = caveatResult === true && keepsPathKind && depth < maxDepth
        if (caveatResult !== false) visit(reader.subjectOf(edge), target, certain ? pathKind : uncertainKind, depth + 1)
        if (budget.spend()) yield
      }
    }
    if (budget.spend()) yield
  }
  return { subjects, wildcard }
}
