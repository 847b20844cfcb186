import type { Schema } from '../../schema/schema.js'
import type { Step } from '../queries/query-backend.js'
import { decidersOf } from './deciding-steps.js'
import { type Role, roleOf } from './step-role.js'

/** How many steps are open at first, and how many more of one step's each click shows. */
const STEPS_AT_FIRST = 30
const STEPS_AT_ONCE = 6

export interface Shown {
  /** The way to it from the root. */
  readonly key: string
  readonly parent?: string
  readonly step: Step
  readonly role: Role
  /** Whether it has a part in the answer. */
  readonly decides: boolean
  /** How many of its steps are shown. */
  readonly open: number
}

/** The steps to draw. `chosen` has how many steps the user wants to see under each that they have clicked. */
export function unfold(root: Step, schema: Schema | undefined, chosen: ReadonlyMap<string, number>): Shown[] {
  const queue: Omit<Shown, 'open'>[] = [{ key: '', step: root, role: { label: '', excludes: false }, decides: true }]
  const shown: Shown[] = []
  let budget = STEPS_AT_FIRST
  for (const each of queue) {
    const { key, step, decides } = each
    const usual = decides && budget > 0 ? Math.min(STEPS_AT_ONCE, step.steps.length) : 0
    const open = Math.min(chosen.get(key) ?? usual, step.steps.length)
    budget -= usual
    shown.push({ ...each, open })
    if (open === 0) continue
    const children = step.steps.map((child) => ({ step: child, role: roleOf(schema, step, child) }))
    const reasons = decidersOf(schema, step)
    const deciders = step.steps.map((child) => reasons.has(child))
    const rank = (index: number): number => (deciders[index] ? 0 : children[index].role.excludes ? 1 : 2)
    const picked = [...children.keys()].sort((a, b) => rank(a) - rank(b)).slice(0, open)
    // A few keep the schema's order. Of many, those that matter stay on top.
    if (children.length <= STEPS_AT_ONCE) picked.sort((a, b) => a - b)
    for (const index of picked)
      queue.push({ ...children[index], key: `${key}/${index}`, parent: key, decides: decides && deciders[index] })
  }
  return shown
}

/** A click shows more of a step's steps, and once all are shown, none. */
export const nextOpening = ({ open, step }: Shown): number =>
  open < step.steps.length ? open + Math.max(STEPS_AT_ONCE, Math.min(open, 50)) : 0
