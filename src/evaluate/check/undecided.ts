// Explains a check that ended as maybe. The result is either the missing caveat parameters, for a conditional answer,
// or an error.
//
// Reasons are collected only from the undecided goals that the root depends on. So a failed caveat, or a path past the
// depth limit, fails a check only if the answer would otherwise depend on it. In a lookup, such an error for one
// candidate fails the whole call.

import type { GraphReader } from '../../graph/reader.js'
import type { Coroutine } from '../../model/concurrency/coroutine.js'
import { assert, CloveError, quote } from '../../model/errors.js'
import type { UndecidedReason } from '../caveat-evaluator.js'
import type { StepBudget } from '../step-budget.js'
import { type Dependency, type Goal, MAYBE, NO } from './goal.js'

/** A permission depends on its own negation, so it has no answer. */
export class ExclusionCycleError extends CloveError {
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

export function depthExceededError(maxDepth: number): CloveError {
  const message = `maximum depth exceeded: the answer lies more than ${maxDepth} relationships away`
  return new CloveError('depth_exceeded', message, { maximum_depth_allowed: String(maxDepth) })
}

/**
 * Returns the sorted names of the caveat parameters that the root lacks. Throws if the root also depends on an error.
 */
export function* missingParametersOrThrow(root: Goal, reader: GraphReader, budget: StepBudget): Coroutine<string[]> {
  const reasons = new Set<UndecidedReason>()
  const circularNegations: Dependency[] = []
  for (const goal of (yield* undecidedBelow(root, budget)).keys()) {
    for (const reason of goal.undecidedReasons ?? []) reasons.add(reason)
    for (let dependency = goal.firstChild; dependency; dependency = dependency.nextChild) {
      if (dependency.undecidedReason && dependency.child.value !== NO) reasons.add(dependency.undecidedReason)
      if (dependency.negated && dependency.child.circular) circularNegations.push(dependency)
    }
  }
  for (const { parent, child } of circularNegations) {
    const below = yield* undecidedBelow(child, budget)
    if (!below.has(parent)) continue
    throw new ExclusionCycleError(parent.node.type, parent.node.member?.name.text ?? '', pathTo(parent, below, reader))
  }
  const missing = new Set<string>()
  for (const reason of reasons) {
    if (reason instanceof CloveError) throw reason
    for (const name of reason) missing.add(name)
  }
  assert(missing.size > 0, 'a maybe has a reason')
  return [...missing].sort()
}

/** Returns the undecided goals that the root depends on, each mapped to the goal from which it was first reached. */
function* undecidedBelow(root: Goal, budget: StepBudget): Coroutine<Map<Goal, Goal | undefined>> {
  const found = new Map<Goal, Goal | undefined>([[root, undefined]])
  for (const goal of found.keys()) {
    for (let dependency = goal.firstChild; dependency; dependency = dependency.nextChild) {
      if (dependency.child.value === MAYBE && !found.has(dependency.child)) found.set(dependency.child, goal)
      if (budget.spend()) yield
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
