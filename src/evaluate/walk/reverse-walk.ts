// A breadth-first walk from a subject towards the resources that it may have a permission on. LookupResources gets its
// candidates from it, and a check uses it to avoid a wide fan-out.

import { IntFlagMap } from '../../graph/int-flag-map.js'
import { NONE, type ObjectHandle } from '../../graph/reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { WILDCARD } from '../../model/names.js'
import type { CaveatEvaluator } from '../caveat-evaluator.js'
import type { PlanNode } from '../plan.js'
import type { EvaluationScope } from '../query.js'
import type { QuerySubject } from '../query-subject.js'
import { StepBudget } from '../step-budget.js'
import { cachedReversePlan, type ReverseNode } from './reverse-plan.js'

/** The subject certainly satisfies the node at this object. */
export const CERTAIN = 1
/**
 * The subject may satisfy it: the path went through `&`, `-`, `.all()` or an undecided caveat, or passed the depth
 * limit.
 */
export const POSSIBLE = 2

export const STEPS_PER_YIELD = 32

/**
 * Returns the objects at which the subject may satisfy `target`, each flagged CERTAIN or POSSIBLE, or both. The subject
 * certainly does not satisfy it at any other object.
 */
export function* reverseWalk(
  { reader, maxDepth }: EvaluationScope,
  caveatEvaluator: CaveatEvaluator,
  subject: QuerySubject,
  target: PlanNode,
): Coroutine<IntFlagMap> {
  const reversePlan = cachedReversePlan(target)
  const reached: (IntFlagMap | undefined)[] = []
  // A flat array of triples, to avoid allocation: object, index in the reverse plan, and depth.
  const queue: number[] = []
  const budget = new StepBudget(STEPS_PER_YIELD, caveatEvaluator)
  // An uncertain path is given a depth past the limit, so that one number tracks both depth and certainty.
  const uncertainDepth = maxDepth + 1

  function reach(object: ObjectHandle, { index, steps }: ReverseNode, depth: number): void {
    reached[index] ??= new IntFlagMap()
    if (reached[index].add(object, depth < uncertainDepth ? CERTAIN : POSSIBLE) !== 0 || steps.length === 0) return
    queue.push(object, index, Math.min(depth, uncertainDepth))
  }

  for (const reverseNode of reversePlan) {
    if (subject.isIdentityOf(reverseNode.node)) reach(subject.object, reverseNode, 0)
    for (const kind of subject.member ? [] : reverseNode.node.directKinds) {
      if (kind.subjectTypeId !== subject.typeId) continue
      const start = kind.wildcard ? reader.object(subject.typeId, WILDCARD) : subject.object
      for (let edge = reader.firstTo(start, kind); edge !== NONE; edge = reader.nextTo(edge)) {
        const caveatResult = caveatEvaluator.evaluateEdge(edge)
        if (caveatResult !== false)
          reach(reader.resourceOf(edge), reverseNode, caveatResult === true ? 0 : uncertainDepth)
        if (budget.spend()) yield
      }
    }
  }

  for (let at = 0; at < queue.length; at += 3) {
    const object = queue[at]
    for (const { kind, to, sufficient } of reversePlan[queue[at + 1]].steps) {
      const depth = sufficient ? queue[at + 2] : uncertainDepth
      if (budget.spend()) yield
      if (!kind) {
        reach(object, to, depth)
        continue
      }
      for (let edge = reader.firstTo(object, kind); edge !== NONE; edge = reader.nextTo(edge)) {
        const caveatResult = caveatEvaluator.evaluateEdge(edge)
        if (caveatResult !== false)
          reach(reader.resourceOf(edge), to, caveatResult === true ? depth + 1 : uncertainDepth)
        if (budget.spend()) yield
      }
    }
  }
  return reached[0] ?? new IntFlagMap()
}
