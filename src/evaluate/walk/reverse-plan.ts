import type { EdgeKind } from '../../graph/symbol-table.js'
import type { PlanNode } from '../plan.js'

/** One step backwards: to another node of the same object or, with a kind, to the resources of the object's edges. */
export interface Rise {
  readonly kind: EdgeKind | undefined
  readonly to: Stage
  /** Whether a yes below is enough for a yes above. */
  readonly sufficient: boolean
}

export interface Stage {
  readonly index: number
  readonly node: PlanNode
  readonly rises: Rise[]
}

/** The plan turned round: every way by which a subject can come to satisfy one node, which is stage 0. */
export type Approach = readonly Stage[]

const approaches = new WeakMap<PlanNode, Approach>()

export function approachTo(target: PlanNode): Approach {
  let approach = approaches.get(target)
  if (!approach) {
    approach = turnRound(target)
    approaches.set(target, approach)
  }
  return approach
}

function turnRound(target: PlanNode): Approach {
  const stages = new Map<PlanNode, Stage>()
  const stageOf = (node: PlanNode): Stage => {
    const stage = stages.get(node) ?? { index: stages.size, node, rises: [] }
    stages.set(node, stage)
    return stage
  }
  stageOf(target)
  for (const [node, to] of stages) {
    const sufficient = node.operator === 'any'
    // Whatever satisfies all operands satisfies the first, which is never negated.
    const operands = sufficient ? node.operands : node.operands.slice(0, 1)
    for (const operand of operands) stageOf(operand.node).rises.push({ kind: undefined, to, sufficient })
    for (const { kind, target: below } of node.hops) stageOf(below).rises.push({ kind, to, sufficient })
  }
  return [...stages.values()]
}
