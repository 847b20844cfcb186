// Reverses the dependencies of a plan, for walks that start at the subject. A plan says what a node depends on; a
// reverse plan says which nodes depend on it, on the way to one target node. It keeps only the first operand of an
// intersection or an exclusion. So a resource that a walk reaches through such a node still needs a check.

import type { EdgeKind } from '../../graph/symbol-table.js'
import type { PlanNode } from '../plan.js'

/**
 * A step from a node to one that depends on it. Without a `kind` it stays at the same object. With one, it follows the
 * object's incoming edges of that kind to their resources.
 */
export interface ReverseStep {
  readonly kind: EdgeKind | undefined
  readonly to: ReverseNode
  /**
   * Whether satisfying the lower node is enough to satisfy `to`. That is so for a union, but not for `&`, `-` or
   * `.all()`.
   */
  readonly sufficient: boolean
}

export interface ReverseNode {
  readonly index: number
  readonly node: PlanNode
  readonly steps: ReverseStep[]
}

/**
 * The plan nodes through which a subject can reach one target node, with the steps between them. The target is at index
 * 0.
 */
export type ReversePlan = readonly ReverseNode[]

const reversePlans = new WeakMap<PlanNode, ReversePlan>()

export function cachedReversePlan(target: PlanNode): ReversePlan {
  let plan = reversePlans.get(target)
  if (!plan) {
    plan = reversePlan(target)
    reversePlans.set(target, plan)
  }
  return plan
}

function reversePlan(target: PlanNode): ReversePlan {
  const reverseNodes = new Map<PlanNode, ReverseNode>()
  const reverseNodeOf = (node: PlanNode): ReverseNode => {
    const reverseNode = reverseNodes.get(node) ?? { index: reverseNodes.size, node, steps: [] }
    reverseNodes.set(node, reverseNode)
    return reverseNode
  }
  reverseNodeOf(target)
  for (const [node, to] of reverseNodes) {
    const sufficient = node.operator === 'or'
    // An intersection or exclusion needs its first operand, which is never negated. So following that one alone finds
    // every candidate.
    const operands = sufficient ? node.operands : node.operands.slice(0, 1)
    for (const operand of operands) reverseNodeOf(operand.node).steps.push({ kind: undefined, to, sufficient })
    for (const { kind, target: below } of node.hops) reverseNodeOf(below).steps.push({ kind, to, sufficient })
  }
  return [...reverseNodes.values()]
}
