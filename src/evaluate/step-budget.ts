import type { Conditions } from './caveat-evaluator.js'

const STEPS_PER_CAVEAT = 32

/** Tells a loop when it has done enough to yield. */
export class Pace {
  private steps = 0
  private dueAt: number

  constructor(
    private readonly stepsPerTurn: number,
    private readonly conditions?: Conditions,
  ) {
    this.dueAt = this.spent() + stepsPerTurn
  }

  /** Counts work, and says whether to yield now. */
  step(count = 1): boolean {
    this.steps += count
    if (this.spent() < this.dueAt) return false
    this.dueAt = this.spent() + this.stepsPerTurn
    return true
  }

  private spent(): number {
    return this.steps + (this.conditions?.evaluated ?? 0) * STEPS_PER_CAVEAT
  }
}
