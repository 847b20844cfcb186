// The search behind every check. Start here to understand evaluation.
//
// A check is the root of a graph of goals (goal.ts). The solver expands goals breadth-first (goal-builder.ts), and
// stops as soon as the root is decided. If goals are left that wait only for each other, cycles.ts decides them. If the
// root ends as maybe, undecided.ts says why.

import type { ObjectHandle } from '../../graph/reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import type { CaveatEvaluator } from '../caveat-evaluator.js'
import type { PlanNode } from '../plan.js'
import { type Answer, type EvaluationScope, NO_ANSWER, YES_ANSWER } from '../query.js'
import type { QuerySubject } from '../query-subject.js'
import { StepBudget } from '../step-budget.js'
import { resolveCycles } from './cycles.js'
import { type Goal, MAYBE, NO, resolveGoal, UNRESOLVED, YES } from './goal.js'
import { GoalBuilder } from './goal-builder.js'
import { depthExceededError, missingParametersOrThrow } from './undecided.js'

const STEPS_PER_YIELD = 512
const MAX_CACHED_DEPENDENCIES = 250_000

/**
 * Answers checks for one subject under one context, and reuses resolved goals from one check to the next.
 *
 * The search uses no recursion, and expands each goal once. So cycles and diamonds cost no more than their size, and
 * the depth limit applies to the shortest path to a goal, whichever path the search happened to take first.
 */
export class Solver {
  private builder: GoalBuilder
  private readonly budget: StepBudget
  private searchId = 0
  /** Set when the cached goals must not be reused: the last search hit the depth limit, or threw. */
  private mustReset = false

  constructor(
    private readonly scope: EvaluationScope,
    private readonly caveatEvaluator: CaveatEvaluator,
    readonly subject: QuerySubject,
  ) {
    this.builder = new GoalBuilder(scope, caveatEvaluator, subject)
    this.budget = new StepBudget(STEPS_PER_YIELD, caveatEvaluator)
  }

  *answer(object: ObjectHandle, node: PlanNode): Coroutine<Answer> {
    const reused = this.searchId > 0
    let root = yield* this.solve(object, node)
    // Goals cached by earlier checks can lead to an answer from beyond the depth limit. Solve again from scratch, so
    // that the answer is the same as if this check had been asked alone.
    if (reused && root.value !== NO && root.height > this.scope.maxDepth) {
      this.mustReset = true
      root = yield* this.solve(object, node)
    }
    if (root.value === YES) return YES_ANSWER
    if (root.value === NO) return NO_ANSWER
    // After a miss, the result will be discarded. The run continues only to find more misses, so it must not throw
    // here.
    if (this.scope.reader.misses > 0) return NO_ANSWER
    return { kind: 'conditional', missing: yield* missingParametersOrThrow(root, this.scope.reader, this.budget) }
  }

  /** Returns the resolved goal for a plan node at an object. */
  *solve(object: ObjectHandle, node: PlanNode): Coroutine<Goal> {
    if (this.mustReset || this.builder.dependencyCount > MAX_CACHED_DEPENDENCIES) {
      this.builder = new GoalBuilder(this.scope, this.caveatEvaluator, this.subject)
    }
    // If the search throws, it may leave a goal half expanded. The flag is cleared at the end.
    this.mustReset = true
    const { builder, budget } = this
    const searchId = ++this.searchId
    const root = builder.goal(object, node)
    const waiting: Goal[] = []
    let level = [root]
    let depth = 0
    for (; level.length > 0 && depth <= this.scope.maxDepth; depth++) {
      const next: Goal[] = []
      for (let at = 0; at < level.length; at++) {
        const goal = level[at]
        if (goal.value !== UNRESOLVED || goal.lastSearchId === searchId) continue
        goal.lastSearchId = searchId
        if (!goal.expanded) builder.expand(goal)
        if (root.value !== UNRESOLVED) break
        if (goal.value === UNRESOLVED) {
          waiting.push(goal)
          for (let dependency = goal.firstChild; dependency; dependency = dependency.nextChild) {
            if (dependency.child.value === UNRESOLVED) (dependency.distance === 0 ? level : next).push(dependency.child)
          }
        }
        if (budget.spend()) yield
      }
      level = root.value === UNRESOLVED ? next : []
    }
    const hitDepthLimit = level.length > 0 && this.markTooDeep(level, searchId)
    if (root.value === UNRESOLVED) yield* resolveCycles(waiting, depth - 1, budget)
    this.mustReset = hitDepthLimit
    if (budget.spend()) yield
    return root
  }

  /** Resolves the goals beyond the depth limit to maybe, and returns whether there were any. */
  private markTooDeep(goals: readonly Goal[], searchId: number): boolean {
    const tooDeep = goals.filter((goal) => goal.value === UNRESOLVED && goal.lastSearchId !== searchId)
    const reasons = [depthExceededError(this.scope.maxDepth)]
    for (const goal of tooDeep) {
      if (goal.value !== UNRESOLVED) continue
      goal.undecidedReasons = reasons
      resolveGoal(goal, MAYBE)
    }
    return tooDeep.length > 0
  }
}
