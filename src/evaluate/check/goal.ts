// The data structure of a check: a graph of goals, each a subproblem whose value depends on others. Values have three
// states (no, maybe, yes), and flow from children to parents as soon as they are known.

import type { ObjectHandle } from '../../graph/reader.js'
import type { UndecidedReason } from '../caveat-evaluator.js'
import type { PlanNode } from '../plan.js'

// The values are ordered so that "or" is `Math.max`, "and" is `Math.min`, and "not x" is `YES - x`.
export const NO = 0
export const MAYBE = 1
export const YES = 2
export const UNRESOLVED = -1

/**
 * The subproblem "does the subject satisfy this plan node at this object?". Once it is resolved, its value never
 * changes.
 */
export class Goal {
  value: number = UNRESOLVED
  /** The value that the goal would have if only the parts resolved so far counted. */
  partialValue: number
  /** The number of unresolved children, plus one until the goal has been expanded. */
  unresolvedParts = 1
  expanded = false
  /** The length, in relationships, of the longest path that its value rests on. It is compared with the depth limit. */
  height = 0
  /** The last search that visited it, since a Solver keeps goals from one search to the next. */
  lastSearchId = 0
  /** Whether it was still unresolved at the last step of `resolveCycles`, which makes it maybe. */
  circular = false
  /** Why the goal itself is undecided. Reasons that belong to an edge to a child are on that Dependency. */
  undecidedReasons: UndecidedReason[] | undefined = undefined
  firstChild: Dependency | undefined = undefined
  firstParent: Dependency | undefined = undefined

  constructor(
    readonly object: ObjectHandle,
    readonly node: PlanNode,
    /** The next goal at the same object. The goals of one object form a linked list. */
    readonly sibling: Goal | undefined,
  ) {
    this.partialValue = node.operator === 'or' ? NO : YES
  }
}

/**
 * Says that the parent's value depends on the child's. It is in two linked lists: the parent's children and the child's
 * parents.
 */
export interface Dependency {
  readonly parent: Goal
  readonly child: Goal
  /** 1 if it follows a relationship to another object, and 0 if it stays at the same object. */
  readonly distance: number
  readonly negated: boolean
  /** Set if the relationship has an undecided caveat. The child then contributes at most maybe to the parent. */
  readonly undecidedReason: UndecidedReason | undefined
  readonly nextChild: Dependency | undefined
  readonly nextParent: Dependency | undefined
}

export function addDependency(
  parent: Goal,
  child: Goal,
  distance: number,
  negated: boolean,
  undecidedReason?: UndecidedReason,
): void {
  const dependency = {
    parent,
    child,
    distance,
    negated,
    undecidedReason,
    nextChild: parent.firstChild,
    nextParent: child.firstParent,
  }
  parent.firstChild = dependency
  parent.unresolvedParts++
  if (child.value === UNRESOLVED) child.firstParent = dependency
  else if (applyChildValue(dependency)) resolveGoal(parent, parent.partialValue)
}

/**
 * Sets a goal's value, and resolves every ancestor that this decides. It does not recurse, as chains can be very long.
 */
export function resolveGoal(goal: Goal, value: number): void {
  goal.value = value
  let toPropagate: Goal[] | undefined
  for (let resolved: Goal | undefined = goal; resolved; resolved = toPropagate?.pop()) {
    for (let dependency = resolved.firstParent; dependency; dependency = dependency.nextParent) {
      const { parent } = dependency
      if (parent.value !== UNRESOLVED || !applyChildValue(dependency)) continue
      parent.value = parent.partialValue
      if (!parent.firstParent) continue
      toPropagate ??= []
      toPropagate.push(parent)
    }
  }
}

/** Combines a resolved child's value into its parent's, and returns whether the parent is now decided. */
function applyChildValue({ parent, child, distance, negated, undecidedReason }: Dependency): boolean {
  const value = Math.min(negated ? YES - child.value : child.value, undecidedReason ? MAYBE : YES)
  const isOr = parent.node.operator === 'or'
  const decisive = value === (isOr ? YES : NO)
  parent.partialValue = isOr ? Math.max(parent.partialValue, value) : Math.min(parent.partialValue, value)
  parent.height = Math.max(decisive ? 0 : parent.height, child.height + distance)
  return --parent.unresolvedParts === 0 || decisive
}
