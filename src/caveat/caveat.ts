// Compiles a caveat of a schema, and evaluates it against the contexts of a relationship and a request. The language is
// in src/cel. This folder adds typed parameters, JSON contexts and the rules that keep results in line with SpiceDB's.
//
// A parameter that is in neither context is read as an `Unknown` (parameter-reader.ts), which the CEL operators pass on
// unless another operand decides the result. `evaluate` then returns the missing names. If the check depends on this
// caveat, src/evaluate/check/undecided.ts collects those names for the conditional answer.

import {
  allNames,
  type Expression,
  type Frame,
  MAX_CAVEAT_STEPS,
  printExpression,
  requireWithinMaxLength,
  runMetered,
  Unknown,
} from '../cel/index.js'
import { didYouMean } from '../model/did-you-mean.js'
import { CloveError, quote } from '../model/errors.js'
import type { JsonObject } from '../model/json.js'
import { compileEvaluator, type Evaluator } from './evaluator.js'
import { ParameterReader, parameterError } from './parameter-reader.js'
import type { ParameterType } from './parameter-type.js'
import { parseCaveat } from './type-check.js'

export interface Caveat {
  readonly name: string
  readonly parameters: ReadonlyMap<string, ParameterType>
  /** The expression in normal form, as ReadSchema shows it. It parses back to the same meaning. */
  readonly expression: string
  readonly usedParameters: ReadonlySet<string>
  /**
   * Returns whether the caveat holds. If that depends on parameters that are in neither context, returns the sorted
   * names of those that the evaluation reached.
   *
   * `stored` is the relationship's context, and overrides `request` for each top-level key. Its converted values are
   * cached, so it must not be modified afterwards.
   *
   * Throws `caveat_parameter` for an ill-typed value, and `caveat_evaluation` if evaluation fails or exceeds the cost
   * limit.
   */
  evaluate(stored: JsonObject | undefined, request: JsonObject | undefined): boolean | readonly string[]
  /**
   * Validates the context of a relationship being written. Throws `caveat_parameter` for an unknown key or an ill-typed
   * value.
   */
  validateContext(context: JsonObject): void
}

/** Throws `ExpressionError` if the expression does not parse, is ill typed, or is not exactly of type `bool`. */
export function compileCaveat(
  name: string,
  parameters: ReadonlyMap<string, ParameterType>,
  expression: string,
): Caveat {
  const tree = parseCaveat(expression, parameters)
  const caveat = new CompiledCaveat(name, parameters, tree)
  requireWithinMaxLength(caveat.expression, expression)
  return caveat
}

/** A type-checked caveat. Its evaluator is built on first use, so that compiling a schema does not pay for it. */
class CompiledCaveat implements Caveat {
  readonly expression: string
  readonly usedParameters: ReadonlySet<string>
  private readonly parameterReaders: ReadonlyMap<string, ParameterReader>
  private evaluator: Evaluator | undefined

  constructor(
    readonly name: string,
    readonly parameters: ReadonlyMap<string, ParameterType>,
    private readonly tree: Expression,
  ) {
    this.expression = printExpression(tree)
    this.usedParameters = new Set(allNames(tree).filter((used) => parameters.has(used)))
    this.parameterReaders = new Map([...parameters].map(([key, type]) => [key, new ParameterReader(name, key, type)]))
  }

  evaluate(stored: JsonObject | undefined, request: JsonObject | undefined): boolean | readonly string[] {
    const frame: Frame = []
    for (const parameter of this.parameterReaders.values()) frame.push(parameter.read(stored, request))
    this.evaluator ??= compileEvaluator(this.tree, this.parameters)
    const { evaluator } = this
    const result = runMetered(MAX_CAVEAT_STEPS, () => evaluator(frame))
    if (typeof result === 'boolean') return result
    if (result instanceof Unknown) return [...result.missing].sort()
    throw new CloveError('caveat_evaluation', `cannot evaluate caveat ${quote(this.name)}: ${result.message}`, {
      caveat_name: this.name,
    })
  }

  validateContext(context: JsonObject): void {
    for (const [key, value] of Object.entries(context)) {
      const parameter = this.parameterReaders.get(key)
      if (!parameter) {
        const hint = didYouMean(key, this.parameters.keys())
        throw parameterError(this.name, key, `caveat ${quote(this.name)} has no parameter ${quote(key)}${hint}`)
      }
      parameter.convert(value)
    }
  }
}
