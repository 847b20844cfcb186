import type { Work } from '../../model/concurrency/coroutine.js'
import { type Goal, MAYBE, NO, OPEN, settle } from './goal.js'
import type { Pace } from '../step-budget.js'

/**
 * Settles goals that wait only on each other. Every open child of one of them must be among them.
 *
 * A goal that could hold only by leaning on itself is no, which gives cyclic data its least fixed point. Each such
 * no can decide more goals through an exclusion, so this repeats. What is left hangs on a doubt or on its own
 * negation, and is a maybe. (Logic programming calls the result the well-founded model.)
 */
export function* settleCycles(goals: readonly Goal[], height: number, pace: Pace): Work<void> {
  let open = goals.filter((goal) => goal.value === OPEN)
  for (const goal of open) goal.height = Math.max(goal.height, height)
  while (open.length > 0) {
    const unfounded = yield* unfoundedAmong(open, pace)
    if (unfounded.length === 0) break
    for (const goal of unfounded) if (goal.value === OPEN) settle(goal, NO)
    open = open.filter((goal) => goal.value === OPEN)
  }
  for (const goal of open) goal.circular = true
  for (const goal of open) if (goal.value === OPEN) settle(goal, MAYBE)
}

/** The goals that stay out of reach even if every doubt, and every open exclusion, turns out in their favour. */
function* unfoundedAmong(open: readonly Goal[], pace: Pace): Work<Goal[]> {
  const lacking = new Map<Goal, number>()
  const supported: Goal[] = []
  for (const goal of open) {
    let needed = 0
    if (goal.node.operator === 'any') needed = goal.sofar === NO ? 1 : 0
    else
      for (let link = goal.firstChild; link; link = link.nextChild) {
        if (link.child.value === OPEN && !link.negated) needed++
      }
    if (needed === 0) supported.push(goal)
    else lacking.set(goal, needed)
    if (pace.step()) yield
  }
  for (const goal of supported) {
    for (let link = goal.firstParent; link; link = link.nextParent) {
      const needed = link.negated ? undefined : lacking.get(link.parent)
      if (needed === 1) {
        lacking.delete(link.parent)
        supported.push(link.parent)
      } else if (needed !== undefined) lacking.set(link.parent, needed - 1)
      if (pace.step()) yield
    }
  }
  return [...lacking.keys()]
}
