import type { Edge } from '../graph/reader.js'
import { CloveError, quote } from '../model/errors.js'
import { forgery, isForged } from '../model/integrity.js'
import type { JsonObject } from '../model/json.js'
import type { CaveatRef } from '../model/relationship.js'
import type { Scope } from './query.js'

/** Why something is neither yes nor no: the parameters that are missing, or a failure. */
export type Doubt = readonly string[] | CloveError

const MOST_REMEMBERED = 10_000

/**
 * Evaluates the caveats on edges under one request's context. A failure is returned, not thrown,
 * so that it fails the request only if the answer depends on it, whatever the order of the walk.
 */
export class Conditions {
  /** How many caveats have been run, which are far dearer than steps through the graph. */
  evaluated = 0
  private outcomes: Map<CaveatRef, boolean | Doubt> | undefined

  constructor(
    private readonly scope: Scope,
    private readonly context: JsonObject | undefined,
  ) {}

  of(edge: Edge): boolean | Doubt {
    const ref = this.scope.reader.caveatOf(edge)
    if (ref === undefined) return true
    if (isForged(ref)) return forgery()
    if (!this.outcomes || this.outcomes.size > MOST_REMEMBERED) this.outcomes = new Map()
    let outcome = this.outcomes.get(ref)
    if (outcome === undefined) {
      outcome = this.evaluate(ref)
      this.outcomes.set(ref, outcome)
    }
    return outcome
  }

  protected evaluate({ name, context }: CaveatRef): boolean | Doubt {
    this.evaluated++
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
