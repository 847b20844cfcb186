import type { IntFlags } from '../../graph/int-flag-map.js'
import type { ObjectHandle } from '../../graph/reader.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import type { Conditions } from '../caveat-evaluator.js'
import type { PlanNode } from '../plan.js'
import type { Scope } from '../query.js'
import { CERTAIN, POSSIBLE, STEPS_PER_TURN, walkBackwards } from '../walk/reverse-walk.js'
import type { SoughtSubject } from '../query-subject.js'

/** A check of one candidate costs about this many steps of a walk. */
const STEPS_PER_CANDIDATE = 4

export interface Candidates {
  readonly objects: readonly ObjectHandle[]
  /** CERTAIN, POSSIBLE, or 0 for an object that has been ruled out after all. */
  standing(object: ObjectHandle): number
}

function* finishedWithin(walk: Work<IntFlags>, steps: number): Work<IntFlags | undefined> {
  for (let spent = 0; spent <= steps; spent += STEPS_PER_TURN) {
    const turn = walk.next()
    if (turn.done) return turn.value
    yield
  }
  return undefined
}

/**
 * Every object at which the subject may satisfy a node. For `&` and `-`, the other operands are walked too, for as long
 * as that costs less than the checks that it saves: a user is on few deny lists.
 */
export function* candidatesOf(
  scope: Scope,
  conditions: Conditions,
  subject: SoughtSubject,
  node: PlanNode,
): Work<Candidates> {
  const walk = (target: PlanNode): Work<IntFlags> => walkBackwards(scope, conditions, subject, target)
  const [first, ...rest] = node.operator === 'all' && !subject.member ? node.operands : [{ node, negated: false }]
  const reached = yield* walk(first.node)
  const others: { readonly found: IntFlags | undefined; readonly negated: boolean }[] = []
  for (const { node: operand, negated } of rest) {
    others.push({
      found: yield* finishedWithin(walk(operand), (reached.keys.length * STEPS_PER_CANDIDATE) / rest.length),
      negated,
    })
  }
  return {
    objects: reached.keys,
    standing(object) {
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
