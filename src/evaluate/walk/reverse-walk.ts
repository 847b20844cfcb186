import { IntFlags } from '../../graph/int-flag-map.js'
import { NONE, type ObjectHandle } from '../../graph/reader.js'
import { WILDCARD } from '../../model/names.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import { approachTo, type Stage } from './reverse-plan.js'
import type { Conditions } from '../caveat-evaluator.js'
import { Pace } from '../step-budget.js'
import type { PlanNode } from '../plan.js'
import type { Scope } from '../query.js'
import type { SoughtSubject } from '../query-subject.js'

/** The subject certainly satisfies the node at this object. */
export const CERTAIN = 1
/** It may: `&`, `-`, `.all`, an undecided caveat or the depth limit lay on the way. */
export const POSSIBLE = 2

export const STEPS_PER_TURN = 32

/** Walks backwards from a subject, and gives every object at which it may satisfy `target`. At the rest it does not. */
export function* walkBackwards(
  { reader, maxDepth }: Scope,
  conditions: Conditions,
  subject: SoughtSubject,
  target: PlanNode,
): Work<IntFlags> {
  const stages = approachTo(target)
  const reached: (IntFlags | undefined)[] = []
  const queue: number[] = []
  const pace = new Pace(STEPS_PER_TURN, conditions)
  // A path that cannot vouch for its end is treated as one that is too long.
  const unsure = maxDepth + 1

  function reach(object: ObjectHandle, { index, rises }: Stage, depth: number): void {
    reached[index] ??= new IntFlags()
    if (reached[index].add(object, depth < unsure ? CERTAIN : POSSIBLE) !== 0 || rises.length === 0) return
    queue.push(object, index, Math.min(depth, unsure))
  }

  for (const stage of stages) {
    if (subject.isIdentityOf(stage.node)) reach(subject.object, stage, 0)
    for (const kind of subject.member ? [] : stage.node.direct) {
      if (kind.subjectTypeId !== subject.typeId) continue
      const start = kind.wildcard ? reader.object(subject.typeId, WILDCARD) : subject.object
      for (let edge = reader.firstTo(start, kind); edge !== NONE; edge = reader.nextTo(edge)) {
        const condition = conditions.of(edge)
        if (condition !== false) reach(reader.resourceOf(edge), stage, condition === true ? 0 : unsure)
        if (pace.step()) yield
      }
    }
  }

  for (let at = 0; at < queue.length; at += 3) {
    const object = queue[at]
    for (const { kind, to, sufficient } of stages[queue[at + 1]].rises) {
      const depth = sufficient ? queue[at + 2] : unsure
      if (pace.step()) yield
      if (!kind) {
        reach(object, to, depth)
        continue
      }
      for (let edge = reader.firstTo(object, kind); edge !== NONE; edge = reader.nextTo(edge)) {
        const condition = conditions.of(edge)
        if (condition !== false) reach(reader.resourceOf(edge), to, condition === true ? depth + 1 : unsure)
        if (pace.step()) yield
      }
    }
  }
  return reached[0] ?? new IntFlags()
}
