// Decides goals that depend on each other in a cycle, as when two groups are members of each other. A user who
// is a direct member of either group is then a member of both, and any other user is a member of neither.
//
// The Solver resolves a goal only from resolved children, so goals in a cycle would wait for ever. Their value is
// defined as the least fixed point: a subject has a permission only if a finite chain of relationships grants it, and a
// cycle alone grants nothing. It is computed as follows:
//
// 1. Find the unfounded goals: those that could not become yes even if every undecided caveat, and every unresolved
//    exclusion, went their way. They could only be supported by each other.
// 2. Resolve those to no. Through an exclusion, this can decide more goals, so repeat from step 1.
// 3. Resolve what is left to maybe. Each such goal depends on something undecided, or on its own negation. undecided.ts
//    turns that into a conditional answer or an error.
//
// So a cycle never produces a yes by itself, and the result does not depend on the order of the search. Logic
// programming calls this the well-founded semantics.

import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { StepBudget } from '../step-budget.js'
import { type Goal, MAYBE, NO, resolveGoal, UNRESOLVED } from './goal.js'

/**
 * Resolves all of `goals`. Every unresolved child of one of them must be among them too. `height` is the depth that the
 * search reached.
 */
export function* resolveCycles(goals: readonly Goal[], height: number, budget: StepBudget): Coroutine<void> {
  let unresolved = goals.filter((goal) => goal.value === UNRESOLVED)
  for (const goal of unresolved) goal.height = Math.max(goal.height, height)
  while (unresolved.length > 0) {
    const unfounded = yield* findUnfounded(unresolved, budget)
    if (unfounded.length === 0) break
    for (const goal of unfounded) if (goal.value === UNRESOLVED) resolveGoal(goal, NO)
    unresolved = unresolved.filter((goal) => goal.value === UNRESOLVED)
  }
  for (const goal of unresolved) goal.circular = true
  for (const goal of unresolved) if (goal.value === UNRESOLVED) resolveGoal(goal, MAYBE)
}

/**
 * Starts from the goals that need no support from an unresolved goal, and spreads that support to their parents. The
 * goals that it never reaches are unfounded.
 */
function* findUnfounded(unresolved: readonly Goal[], budget: StepBudget): Coroutine<Goal[]> {
  const missingSupport = new Map<Goal, number>()
  const supported: Goal[] = []
  for (const goal of unresolved) {
    let needed = 0
    if (goal.node.operator === 'or') needed = goal.partialValue === NO ? 1 : 0
    else
      for (let dependency = goal.firstChild; dependency; dependency = dependency.nextChild) {
        if (dependency.child.value === UNRESOLVED && !dependency.negated) needed++
      }
    if (needed === 0) supported.push(goal)
    else missingSupport.set(goal, needed)
    if (budget.spend()) yield
  }
  for (const goal of supported) {
    for (let dependency = goal.firstParent; dependency; dependency = dependency.nextParent) {
      const needed = dependency.negated ? undefined : missingSupport.get(dependency.parent)
      if (needed === 1) {
        missingSupport.delete(dependency.parent)
        supported.push(dependency.parent)
      } else if (needed !== undefined) missingSupport.set(dependency.parent, needed - 1)
      if (budget.spend()) yield
    }
  }
  return [...missingSupport.keys()]
}
