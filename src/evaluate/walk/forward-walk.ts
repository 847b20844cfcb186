import { IntFlags } from '../../graph/int-flag-map.js'
import { NONE, type ObjectHandle } from '../../graph/reader.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import type { Conditions } from '../caveat-evaluator.js'
import { Pace } from '../step-budget.js'
import type { PlanNode } from '../plan.js'
import type { Scope } from '../query.js'
import type { SoughtSubject } from '../query-subject.js'

// How a subject is mentioned under a permission. One subject can be mentioned in several ways.
/** On a path that grants the permission, unless an exclusion takes it away. */
export const GRANTED = 1
/** On a path through `&`, `.all`, an undecided caveat or the depth limit. */
export const UNSURE = 2
/** Somewhere on the subtracted side of an exclusion. */
export const SUBTRACTED = 4

export interface Mentions {
  readonly subjects: IntFlags
  readonly wildcard: number
}

/**
 * Walks forwards from a resource, and gives every subject of the same type and relation as `sought` that is
 * mentioned on the way. Those that are not mentioned all get one answer, which is the wildcard's.
 */
export function* walkForwards(
  { plan, reader, maxDepth }: Scope,
  conditions: Conditions,
  sought: SoughtSubject,
  resource: ObjectHandle,
  root: PlanNode,
): Work<Mentions> {
  const subjects = new IntFlags()
  let wildcard = 0
  const visited: (IntFlags | undefined)[] = []
  const queue: number[] = []
  const pace = new Pace(256, conditions)

  function visit(object: ObjectHandle, { id }: PlanNode, way: number, depth: number): void {
    visited[id] ??= new IntFlags()
    if (visited[id].add(object, way) & way) return
    queue.push(object, id, way, depth)
  }

  visit(resource, root, GRANTED, 0)
  for (let at = 0; at < queue.length; at += 4) {
    const object = queue[at]
    const node = plan.nodes[queue[at + 1]]
    const way = queue[at + 2]
    const depth = queue[at + 3]
    const weakened = way === GRANTED ? UNSURE : way
    if (sought.isIdentityOf(node)) subjects.add(object, way)

    const sufficient = node.operator === 'any' || node.operands.at(-1)?.negated
    for (const { node: operand, negated } of node.operands) {
      visit(object, operand, negated ? SUBTRACTED : sufficient ? way : weakened, depth)
    }
    for (const kind of sought.member ? [] : node.direct) {
      if (kind.subjectTypeId !== sought.typeId) continue
      for (let edge = reader.firstFrom(object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        const condition = conditions.of(edge)
        if (pace.step()) yield
        if (condition === false) continue
        if (kind.wildcard) wildcard |= condition === true ? way : weakened
        else subjects.add(reader.subjectOf(edge), condition === true ? way : weakened)
      }
    }
    for (const { kind, target } of node.hops) {
      for (let edge = reader.firstFrom(object, kind); edge !== NONE; edge = reader.nextFrom(edge)) {
        const condition = conditions.of(edge)
        const sure = condition === true && sufficient && depth < maxDepth
        if (condition !== false) visit(reader.subjectOf(edge), target, sure ? way : weakened, depth + 1)
        if (pace.step()) yield
      }
    }
    if (pace.step()) yield
  }
  return { subjects, wildcard }
}
