import type { GraphReader } from '../../graph/reader.js'
import { assert, CloveError, quote } from '../../model/errors.js'
import type { Work } from '../../model/concurrency/coroutine.js'
import type { Doubt } from '../caveat-evaluator.js'
import { type Goal, type Link, MAYBE, NO } from './goal.js'
import type { Pace } from '../step-budget.js'

export class ExclusionCycle extends CloveError {
  /** `members` are the steps of the cycle, each like `folder:a#view`, if they are known. */
  constructor(
    type: string,
    permission: string,
    readonly members: readonly string[] = [],
  ) {
    const name = quote(`${type}#${permission}`)
    const message = `${name} depends on itself through the subtracted side of an exclusion, so it has no answer`
    super('exclusion_cycle', message, { definition_name: type, permission_name: permission })
  }
}

export function depthExceeded(maxDepth: number): CloveError {
  const message = `maximum depth exceeded: the answer lies more than ${maxDepth} relationships away`
  return new CloveError('depth_exceeded', message, { maximum_depth_allowed: String(maxDepth) })
}

/** The missing parameters on which a maybe hangs. Throws if it hangs on a failure too. */
export function* missingParameters(root: Goal, reader: GraphReader, pace: Pace): Work<string[]> {
  const doubts = new Set<Doubt>()
  const suspects: Link[] = []
  for (const goal of (yield* undecidedBelow(root, pace)).keys()) {
    for (const doubt of goal.doubts ?? []) doubts.add(doubt)
    for (let link = goal.firstChild; link; link = link.nextChild) {
      if (link.doubt && link.child.value !== NO) doubts.add(link.doubt)
      if (link.negated && link.child.circular) suspects.push(link)
    }
  }
  for (const { parent, child } of suspects) {
    const below = yield* undecidedBelow(child, pace)
    if (!below.has(parent)) continue
    throw new ExclusionCycle(parent.node.type, parent.node.member?.name.text ?? '', pathTo(parent, below, reader))
  }
  const missing = new Set<string>()
  for (const doubt of doubts) {
    if (doubt instanceof CloveError) throw doubt
    for (const name of doubt) missing.add(name)
  }
  assert(missing.size > 0, 'a maybe has a reason')
  return [...missing].sort()
}

/** The undecided goals that the root waits on, each with the goal from which it was first reached. */
function* undecidedBelow(root: Goal, pace: Pace): Work<Map<Goal, Goal | undefined>> {
  const found = new Map<Goal, Goal | undefined>([[root, undefined]])
  for (const goal of found.keys()) {
    for (let link = goal.firstChild; link; link = link.nextChild) {
      if (link.child.value === MAYBE && !found.has(link.child)) found.set(link.child, goal)
      if (pace.step()) yield
    }
  }
  return found
}

function pathTo(end: Goal, reachedFrom: ReadonlyMap<Goal, Goal | undefined>, reader: GraphReader): string[] {
  const names = new Set<string>()
  for (let goal: Goal | undefined = end; goal; goal = reachedFrom.get(goal)) {
    const { type, member } = goal.node
    if (member) names.add(`${type}:${reader.idOf(goal.object)}#${member.name.text}`)
  }
  return [...names].reverse()
}
