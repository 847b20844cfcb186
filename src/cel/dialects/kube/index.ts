// The CEL dialect of the Kubernetes proxy's rules: boolean expressions over JSON values, with string extensions.
//
// It needs both libraries. cel-js checks the types, because @bufbuild/cel has no usable checker. @bufbuild/cel runs the
// expression, because the `matches` of cel-js can take exponential time and cannot be replaced.

import { type CelInput, celError, parse } from '@bufbuild/cel'
import { Environment } from '@marcbachmann/cel-js'
import { messageOf, quote } from '../../../model/errors.js'
import { isJsonObject } from '../../../model/json.js'
import { ExpressionError } from '../../expression-error.js'
import { type CelProgram, compileProgram, createEnvironment, toCelMap } from '../bufbuild/environment.js'

/**
 * Evaluates a condition. Each variable is a JSON value, bytes, or undefined if the request has no such value.
 * Returns undefined if the evaluation fails.
 */
export type JsonPredicate = (variables: Readonly<Record<string, unknown>>) => boolean | undefined

const RUNTIME = createEnvironment()
/** Stands in for an undefined variable. If the variable were left out, `has` would return false instead of failing. */
const ABSENT = celError('the request has none')

/** Converts objects to maps here, because the library would treat one with a `$typeName` as a protobuf message. */
function fromJson(value: unknown): CelInput {
  if (Array.isArray(value)) return value.map(fromJson)
  if (isJsonObject(value)) return toCelMap(new Map(Object.entries(value).map(([key, item]) => [key, fromJson(item)])))
  return (Number.isSafeInteger(value) ? BigInt(value as number) : value) as CelInput
}

function toBinding(value: unknown): CelInput | typeof ABSENT {
  if (value === undefined) return ABSENT
  return value instanceof Uint8Array ? value : fromJson(value)
}

/**
 * Compiles conditions over a fixed set of variables. Each is type-checked. Only some of its operations count towards
 * the cost limit: see ../bufbuild/environment.ts.
 */
export class KubeDialect {
  private readonly checker: Environment

  /** `variableTypes` holds the CEL type of each variable, such as `map<string, dyn>`. */
  constructor(variableTypes: Readonly<Record<string, string>>) {
    // cel-js knows `matches` only as a method. The checker never calls this body.
    const base = new Environment({ homogeneousAggregateLiterals: false }).registerFunction(
      'matches(string, string): bool',
      () => false,
    )
    this.checker = Object.entries(variableTypes).reduce((all, [name, type]) => all.registerVariable(name, type), base)
  }

  /** Throws an `ExpressionError` that quotes the source, unless it is well-typed CEL of type `bool`. */
  compile(source: string): JsonPredicate {
    const { type, error } = this.checker.check(source)
    if (error) throw invalidCelError(source, error.message)
    if (type !== 'bool')
      throw new ExpressionError(`${quote(source)} must be of type bool, not ${type}`, 0, source.length)
    let program: CelProgram
    try {
      program = compileProgram(RUNTIME, parse(`${source}\n`).expr)
    } catch (cause) {
      throw invalidCelError(source, messageOf(cause))
    }
    return (variables) => {
      const bindings: Record<string, unknown> = {}
      for (const name of Object.keys(variables)) bindings[name] = toBinding(variables[name])
      const result = program(bindings)
      return typeof result === 'boolean' ? result : undefined
    }
  }
}

function invalidCelError(source: string, libraryMessage: string): ExpressionError {
  return new ExpressionError(`invalid CEL ${quote(source)}: ${libraryMessage.split('\n')[0]}`, 0, source.length)
}
