import type { ObjectHandle } from '../../graph/reader.js'
import type { Doubt } from '../caveat-evaluator.js'
import type { PlanNode } from '../plan.js'

// Ordered, so that "or" is the greater, "and" the lesser, and "not" the distance from YES.
export const NO = 0
export const MAYBE = 1
export const YES = 2
export const OPEN = -1

/** "Does the subject satisfy this node at this object?" Once settled, its value is final. */
export class Goal {
  value: number = OPEN
  /** The value that the parts settled so far would give. */
  sofar: number
  /** Parts still open, and one more until the goal has been expanded. */
  pending = 1
  expanded = false
  /** How many relationships deep the reasons for its value lie. */
  height = 0
  /** The last search that came by. */
  visit = 0
  /** Whether it stayed undecided only because it waits, in a cycle, on goals that are undecided too. */
  circular = false
  /** Doubts of its own, apart from those on its links. */
  doubts: Doubt[] | undefined = undefined
  firstChild: Link | undefined = undefined
  firstParent: Link | undefined = undefined

  constructor(
    readonly object: ObjectHandle,
    readonly node: PlanNode,
    /** Another goal at the same object. */
    readonly sibling: Goal | undefined,
  ) {
    this.sofar = node.operator === 'any' ? NO : YES
  }
}

/** The parent's value depends on the child's. */
export interface Link {
  readonly parent: Goal
  readonly child: Goal
  /** 1 if it crosses a relationship, 0 if it stays at the object. */
  readonly length: number
  readonly negated: boolean
  /** An undecided caveat on the relationship, which keeps a yes below from being more than a maybe above. */
  readonly doubt: Doubt | undefined
  readonly nextChild: Link | undefined
  readonly nextParent: Link | undefined
}

export function connect(parent: Goal, child: Goal, length: number, negated: boolean, doubt?: Doubt): void {
  const link = { parent, child, length, negated, doubt, nextChild: parent.firstChild, nextParent: child.firstParent }
  parent.firstChild = link
  parent.pending++
  if (child.value === OPEN) child.firstParent = link
  else if (absorb(link)) settle(parent, parent.sofar)
}

/** Gives an open goal its value, and passes on the consequences. Uses no recursion, as chains can be long. */
export function settle(goal: Goal, value: number): void {
  goal.value = value
  let waiting: Goal[] | undefined
  for (let settled: Goal | undefined = goal; settled; settled = waiting?.pop()) {
    for (let link = settled.firstParent; link; link = link.nextParent) {
      const { parent } = link
      if (parent.value !== OPEN || !absorb(link)) continue
      parent.value = parent.sofar
      if (!parent.firstParent) continue
      waiting ??= []
      waiting.push(parent)
    }
  }
}

/** Takes a settled child into its parent, and returns whether the parent is now decided. */
function absorb({ parent, child, length, negated, doubt }: Link): boolean {
  const value = Math.min(negated ? YES - child.value : child.value, doubt ? MAYBE : YES)
  const any = parent.node.operator === 'any'
  const decisive = value === (any ? YES : NO)
  parent.sofar = any ? Math.max(parent.sofar, value) : Math.min(parent.sofar, value)
  parent.height = Math.max(decisive ? 0 : parent.height, child.height + length)
  return --parent.pending === 0 || decisive
}
