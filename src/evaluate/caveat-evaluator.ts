// Connects the evaluator to caveats: it decides whether an edge counts, given the request's context.

import type { Edge } from '../graph/reader.js'
import { CloveError, quote } from '../model/errors.js'
import { integrityError, isIntegrityFailure } from '../model/integrity.js'
import type { JsonObject } from '../model/json.js'
import type { CaveatRef } from '../model/relationship.js'
import type { EvaluationScope } from './query.js'

/** Why a value is neither yes nor no: either the names of missing caveat parameters, or an error. */
export type UndecidedReason = readonly string[] | CloveError

const MAX_CACHED_OUTCOMES = 10_000

/**
 * Evaluates the caveats on edges under one request's context, and caches the outcomes.
 *
 * An error is returned and not thrown. That way it fails the request only if the answer depends on it, and the order in
 * which edges are visited cannot change the outcome.
 */
export class CaveatEvaluator {
  /**
   * How many caveats have been run. StepBudget counts them, since each costs far more than a step through the graph.
   */
  evaluationCount = 0
  private outcomes: Map<CaveatRef, boolean | UndecidedReason> | undefined

  constructor(
    private readonly scope: EvaluationScope,
    private readonly context: JsonObject | undefined,
  ) {}

  /**
   * Returns true if the edge has no caveat or its caveat holds, false if it does not hold, or else why it is undecided.
   */
  evaluateEdge(edge: Edge): boolean | UndecidedReason {
    const ref = this.scope.reader.caveatOf(edge)
    if (ref === undefined) return true
    if (isIntegrityFailure(ref)) return integrityError()
    if (!this.outcomes || this.outcomes.size > MAX_CACHED_OUTCOMES) this.outcomes = new Map()
    let outcome = this.outcomes.get(ref)
    if (outcome === undefined) {
      outcome = this.evaluate(ref)
      this.outcomes.set(ref, outcome)
    }
    return outcome
  }

  protected evaluate({ name, context }: CaveatRef): boolean | UndecidedReason {
    this.evaluationCount++
    const caveat = this.scope.plan.schema.caveats.get(name)?.caveat
    if (!caveat) return new CloveError('caveat_evaluation', `caveat ${quote(name)} not found`, { caveat_name: name })
    try {
      return caveat.evaluate(context, this.context)
    } catch (error) {
      if (error instanceof CloveError) return error
      throw error
    }
  }
}
