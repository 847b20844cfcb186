import { CloveError, quote } from '../model/errors.js'
import type { JsonObject } from '../model/json.js'
import { suggestion } from '../model/did-you-mean.js'
import { metered } from '../cel/meter.js'
import type { Frame } from './evaluator/nodes.js'
import { type Plan, planCaveat } from './evaluator/plan.js'
import { Unknown } from '../cel/values.js'
import { allNames, type Expression } from '../cel/ast.js'
import { MAX_STEPS } from '../cel/limits.js'
import { Parameter, parameterError } from './parameter-reader.js'
import type { ParameterType } from './parameter-type.js'
import { parseExpression, requireLength } from '../cel/parser/parse.js'
import { printExpression } from '../cel/print.js'

export interface Caveat {
  readonly name: string
  readonly parameters: ReadonlyMap<string, ParameterType>
  /** Normalised, as ReadSchema shows it. It parses back to the same meaning. */
  readonly expression: string
  readonly usedParameters: ReadonlySet<string>
  /**
   * `stored` overrides `request` per top-level key, and must not change once it has been passed. An array means
   * undecided, and holds the sorted missing parameters that the evaluation reached.
   * Throws `caveat_parameter` for an ill-typed value, and `caveat_evaluation` for a failure or the cost limit.
   */
  evaluate(stored: JsonObject | undefined, request: JsonObject | undefined): boolean | readonly string[]
  /** For a relationship being written: unknown keys and ill-typed values throw `caveat_parameter`. */
  validateContext(context: JsonObject): void
}

/** Throws `ExpressionError` for CEL that does not parse or type-check, or is not exactly bool. */
export function compileCaveat(
  name: string,
  parameters: ReadonlyMap<string, ParameterType>,
  expression: string,
): Caveat {
  const tree = parseExpression(expression, parameters)
  const caveat = new CompiledCaveat(name, parameters, tree)
  requireLength(caveat.expression, expression)
  return caveat
}

class CompiledCaveat implements Caveat {
  readonly expression: string
  readonly usedParameters: ReadonlySet<string>
  private readonly readers: ReadonlyMap<string, Parameter>
  private plan: Plan | undefined

  constructor(
    readonly name: string,
    readonly parameters: ReadonlyMap<string, ParameterType>,
    private readonly tree: Expression,
  ) {
    this.expression = printExpression(tree)
    this.usedParameters = new Set(allNames(tree).filter((used) => parameters.has(used)))
    this.readers = new Map([...parameters].map(([key, type]) => [key, new Parameter(name, key, type)]))
  }

  evaluate(stored: JsonObject | undefined, request: JsonObject | undefined): boolean | readonly string[] {
    const frame: Frame = []
    for (const parameter of this.readers.values()) frame.push(parameter.valueIn(stored, request))
    this.plan ??= planCaveat(this.tree, this.parameters)
    const { plan } = this
    const outcome = metered(MAX_STEPS, () => plan(frame))
    if (typeof outcome === 'boolean') return outcome
    if (outcome instanceof Unknown) return [...outcome.missing].sort()
    throw new CloveError('caveat_evaluation', `cannot evaluate caveat ${quote(this.name)}: ${outcome.cause}`, {
      caveat_name: this.name,
    })
  }

  validateContext(context: JsonObject): void {
    for (const [key, value] of Object.entries(context)) {
      const parameter = this.readers.get(key)
      if (!parameter) {
        const hint = suggestion(key, this.parameters.keys())
        throw parameterError(this.name, key, `caveat ${quote(this.name)} has no parameter ${quote(key)}${hint}`)
      }
      parameter.convert(value)
    }
  }
}
