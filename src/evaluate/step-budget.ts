// Decides how often the evaluator's loops yield. Counting steps is much cheaper than reading the clock at each one.

import type { CaveatEvaluator } from './caveat-evaluator.js'

const STEPS_PER_CAVEAT = 32

/** Counts the steps of a loop, and says when it should yield. Running a caveat counts as many steps. */
export class StepBudget {
  private steps = 0
  private yieldAt: number

  constructor(
    private readonly stepsPerYield: number,
    private readonly caveatEvaluator?: CaveatEvaluator,
  ) {
    this.yieldAt = this.spent() + stepsPerYield
  }

  /** Counts steps, and returns true if the caller should yield now. */
  spend(count = 1): boolean {
    this.steps += count
    if (this.spent() < this.yieldAt) return false
    this.yieldAt = this.spent() + this.stepsPerYield
    return true
  }

  private spent(): number {
    return this.steps + (this.caveatEvaluator?.evaluationCount ?? 0) * STEPS_PER_CAVEAT
  }
}
