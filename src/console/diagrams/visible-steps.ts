// Chooses which steps of a trace to draw. A trace can be very large, so at first only the deciding steps are expanded,
// up to a budget.

import type { Schema } from '../../schema/schema.js'
import type { Step } from '../queries/query-backend.js'
import { findDecidingSteps } from './deciding-steps.js'
import { findStepRole, type StepRole } from './step-role.js'

/** Roughly how many steps are shown before any click. */
const INITIAL_STEP_BUDGET = 30
/** How many children of a step are shown at first. A click asks for at least this many more. */
const STEPS_PER_CLICK = 6

export interface VisibleStep {
  /** The path from the root, as child indexes. */
  readonly key: string
  readonly parent?: string
  readonly step: Step
  readonly role: StepRole
  /** Whether the step helped to decide the check's answer. */
  readonly isDeciding: boolean
  /** How many of the step's children are shown. */
  readonly childCount: number
}

/**
 * Returns the steps to draw, breadth-first. `expansions` maps the key of each step that the user has clicked to the
 * number of children to show.
 */
export function selectVisibleSteps(
  root: Step,
  schema: Schema | undefined,
  expansions: ReadonlyMap<string, number>,
): VisibleStep[] {
  const queue: Omit<VisibleStep, 'childCount'>[] = [
    { key: '', step: root, role: { label: '', isExclusion: false }, isDeciding: true },
  ]
  const visible: VisibleStep[] = []
  let budget = INITIAL_STEP_BUDGET
  for (const each of queue) {
    const { key, step, isDeciding } = each
    const defaultCount = isDeciding && budget > 0 ? Math.min(STEPS_PER_CLICK, step.steps.length) : 0
    const childCount = Math.min(expansions.get(key) ?? defaultCount, step.steps.length)
    budget -= defaultCount
    visible.push({ ...each, childCount })
    if (childCount === 0) continue
    const children = step.steps.map((child) => ({ step: child, role: findStepRole(schema, step, child) }))
    const reasons = findDecidingSteps(schema, step)
    const isDecidingChild = step.steps.map((child) => reasons.has(child))
    const rank = (index: number): number => (isDecidingChild[index] ? 0 : children[index].role.isExclusion ? 1 : 2)
    const picked = [...children.keys()].sort((a, b) => rank(a) - rank(b)).slice(0, childCount)
    // A short list keeps the schema's order. In a long list, the deciding steps stay on top.
    if (children.length <= STEPS_PER_CLICK) picked.sort((a, b) => a - b)
    for (const index of picked)
      queue.push({
        ...children[index],
        key: `${key}/${index}`,
        parent: key,
        isDeciding: isDeciding && isDecidingChild[index],
      })
  }
  return visible
}

/** Returns how many children to show after a click: more than before, or none if all were already shown. */
export const nextChildCount = ({ childCount, step }: VisibleStep): number =>
  childCount < step.steps.length ? childCount + Math.max(STEPS_PER_CLICK, Math.min(childCount, 50)) : 0
