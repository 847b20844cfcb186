// Finds the candidate resources for LookupResources, and says which of them are certain and need no check.

import type { IntFlagMap } from '../../graph/int-flag-map.js'
import type { ObjectHandle } from '../../graph/reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { CaveatEvaluator } from '../caveat-evaluator.js'
import type { PlanNode } from '../plan.js'
import type { EvaluationScope } from '../query.js'
import type { QuerySubject } from '../query-subject.js'
import { CERTAIN, POSSIBLE, reverseWalk, STEPS_PER_YIELD } from '../walk/reverse-walk.js'

/** Checking one candidate costs about as much as this many steps of a walk. */
const STEPS_PER_CANDIDATE = 4

export interface Candidates {
  readonly objects: readonly ObjectHandle[]
  /** Returns CERTAIN, POSSIBLE, or 0 for a candidate that another operand has ruled out. */
  certaintyOf(object: ObjectHandle): number
}

/** Runs a walk, and returns undefined if it needs more than about this many steps. */
function* runWithinSteps(walk: Coroutine<IntFlagMap>, steps: number): Coroutine<IntFlagMap | undefined> {
  for (let spent = 0; spent <= steps; spent += STEPS_PER_YIELD) {
    const step = walk.next()
    if (step.done) return step.value
    yield
  }
  return undefined
}

/**
 * Finds every object at which the subject may satisfy a plan node.
 *
 * For a permission such as `viewer - banned` or `viewer & member`, the candidates come from the first operand. The
 * other operands are listed too, and subtracted or intersected, since that is usually cheaper than checking each
 * candidate. A walk that turns out to cost more than those checks is given up.
 */
export function* findCandidates(
  scope: EvaluationScope,
  caveatEvaluator: CaveatEvaluator,
  subject: QuerySubject,
  node: PlanNode,
): Coroutine<Candidates> {
  const walk = (target: PlanNode): Coroutine<IntFlagMap> => reverseWalk(scope, caveatEvaluator, subject, target)
  const [first, ...rest] = node.operator === 'and' && !subject.member ? node.operands : [{ node, negated: false }]
  const reached = yield* walk(first.node)
  const others: { readonly found: IntFlagMap | undefined; readonly negated: boolean }[] = []
  for (const { node: operand, negated } of rest) {
    others.push({
      found: yield* runWithinSteps(walk(operand), (reached.keys.length * STEPS_PER_CANDIDATE) / rest.length),
      negated,
    })
  }
  return {
    objects: reached.keys,
    certaintyOf(object) {
      let certain = (reached.get(object) & CERTAIN) !== 0
      for (const { found, negated } of others) {
        const flags = found ? found.get(object) : POSSIBLE
        if (negated ? flags & CERTAIN : flags === 0) return 0
        certain &&= negated ? flags === 0 : (flags & CERTAIN) !== 0
      }
      return certain ? CERTAIN : POSSIBLE
    },
  }
}
