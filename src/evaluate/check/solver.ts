import type { ObjectHandle } from '../../graph/reader.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import type { Conditions } from '../caveat-evaluator.js'
import { settleCycles } from './cycles.js'
import { depthExceeded, missingParameters } from './undecided.js'
import { type Goal, MAYBE, NO, OPEN, settle, YES } from './goal.js'
import { GoalBuilder } from './goal-builder.js'
import { Pace } from '../step-budget.js'
import type { PlanNode } from '../plan.js'
import { type Answer, NO_ANSWER, type Scope, YES_ANSWER } from '../query.js'
import type { SoughtSubject } from '../query-subject.js'

const STEPS_PER_TURN = 512
const MOST_REMEMBERED_LINKS = 250_000

/**
 * Answers questions about one subject under one context, and remembers what it learns from one to the next.
 *
 * The search is breadth-first and uses no stack. Each goal is expanded once, so cycles and diamonds cost no more
 * than their size, and depth means the shortest way to a goal, not the way that the search happened to take.
 */
export class Solver {
  private builder: GoalBuilder
  private readonly pace: Pace
  private visit = 0
  /** Set when what is remembered holds only for the question that was just asked. */
  private tainted = false

  constructor(
    private readonly scope: Scope,
    private readonly conditions: Conditions,
    readonly subject: SoughtSubject,
  ) {
    this.builder = new GoalBuilder(scope, conditions, subject)
    this.pace = new Pace(STEPS_PER_TURN, conditions)
  }

  *answer(object: ObjectHandle, node: PlanNode): Work<Answer> {
    const reused = this.visit > 0
    let root = yield* this.solve(object, node)
    // Earlier questions can lead to a yes from beyond the depth limit, which the question alone would not reach.
    if (reused && root.value !== NO && root.height > this.scope.maxDepth) {
      this.tainted = true
      root = yield* this.solve(object, node)
    }
    if (root.value === YES) return YES_ANSWER
    if (root.value === NO) return NO_ANSWER
    // A spoiled run goes on only to find more misses, which a failure here would cut short.
    if (this.scope.reader.misses > 0) return NO_ANSWER
    return { kind: 'conditional', missing: yield* missingParameters(root, this.scope.reader, this.pace) }
  }

  /** The settled goal for a node at an object. */
  *solve(object: ObjectHandle, node: PlanNode): Work<Goal> {
    if (this.tainted || this.builder.linkCount > MOST_REMEMBERED_LINKS) {
      this.builder = new GoalBuilder(this.scope, this.conditions, this.subject)
    }
    // Until the search ends well, a failure may have left a goal half expanded.
    this.tainted = true
    const { builder, pace } = this
    const visit = ++this.visit
    const root = builder.goal(object, node)
    const waiting: Goal[] = []
    let level = [root]
    let depth = 0
    for (; level.length > 0 && depth <= this.scope.maxDepth; depth++) {
      const next: Goal[] = []
      for (let at = 0; at < level.length; at++) {
        const goal = level[at]
        if (goal.value !== OPEN || goal.visit === visit) continue
        goal.visit = visit
        if (!goal.expanded) builder.expand(goal)
        if (root.value !== OPEN) break
        if (goal.value === OPEN) {
          waiting.push(goal)
          for (let link = goal.firstChild; link; link = link.nextChild) {
            if (link.child.value === OPEN) (link.length === 0 ? level : next).push(link.child)
          }
        }
        if (pace.step()) yield
      }
      level = root.value === OPEN ? next : []
    }
    const cutOff = level.length > 0 && this.giveUpOn(level, visit)
    if (root.value === OPEN) yield* settleCycles(waiting, depth - 1, pace)
    this.tainted = cutOff
    if (pace.step()) yield
    return root
  }

  /** Marks the goals past the depth limit as undecided, and returns whether there were any. */
  private giveUpOn(goals: readonly Goal[], visit: number): boolean {
    const tooDeep = goals.filter((goal) => goal.value === OPEN && goal.visit !== visit)
    const doubts = [depthExceeded(this.scope.maxDepth)]
    for (const goal of tooDeep) {
      if (goal.value !== OPEN) continue
      goal.doubts = doubts
      settle(goal, MAYBE)
    }
    return tooDeep.length > 0
  }
}
