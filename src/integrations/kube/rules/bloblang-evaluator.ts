// Evaluates the Bloblang expressions in templates, within a limit on steps. Strings keep track of which characters the
// rule's author wrote, so that template.ts can keep text from a request from acting as a separator.

import { isDeepStrictEqual } from 'node:util'
import { CloveError, hasCode, unreachable } from '../../../model/errors.js'
import { isJsonObject } from '../../../model/json.js'
import type { Expr } from './bloblang-parser.js'

/** Without a limit, nested loops over a request's lists could block the process. */
const MAX_STEPS = 1_000_000

/**
 * A string that records which of its characters the rule's author wrote, and which came from a request. `authored` is
 * as long as `text`, and has an `x` in place of each character from a request. A plain string counts as wholly
 * from a request.
 */
export class TrackedText {
  constructor(
    readonly text: string,
    readonly authored: string,
  ) {}

  static from(value: unknown): TrackedText | undefined {
    if (typeof value === 'string') return new TrackedText(value, 'x'.repeat(value.length))
    return value instanceof TrackedText ? value : undefined
  }

  slice(start: number, end?: number): TrackedText {
    return new TrackedText(this.text.slice(start, end), this.authored.slice(start, end))
  }
}

interface Scope {
  readonly thisValue: unknown
  readonly variables: ReadonlyMap<string, unknown>
  readonly budget: { steps: number }
}

/**
 * Builds the error that `|` recovers from. It borrows the code `caveat_evaluation`, although no caveat is involved. The
 * message must never quote a value, which may be part of a Secret.
 */
export const evaluationError = (cause: string): CloveError => new CloveError('caveat_evaluation', cause)

function unwrap(value: unknown): unknown {
  if (value instanceof TrackedText) return value.text
  return Array.isArray(value) ? value.map(unwrap) : value
}

function requireList(value: unknown, method: string): readonly unknown[] {
  if (Array.isArray(value)) return value
  throw evaluationError(`\`${method}\` needs a list`)
}

function requireBoolean(value: unknown, label: string): boolean {
  if (typeof value === 'boolean') return value
  throw evaluationError(`${label} needs true or false`)
}

function spend({ budget }: Scope, steps: number): void {
  budget.steps -= steps
  if (budget.steps < 0) throw new CloveError('resource_exhausted', `an expression took more than ${MAX_STEPS} steps`)
}

function evaluateBinary({ operator, left, right }: Expr & { kind: 'binary' }, scope: Scope): unknown {
  if (operator === '|') {
    try {
      const value = evaluate(left, scope)
      if (value !== null) return value
    } catch (error) {
      if (!hasCode(error, 'caveat_evaluation')) throw error
    }
    return evaluate(right, scope)
  }
  const [a, b] = [evaluate(left, scope), evaluate(right, scope)]
  if (operator !== '+') return isDeepStrictEqual(unwrap(a), unwrap(b)) === (operator === '==')
  if (typeof a === 'number' && typeof b === 'number') return a + b
  const [first, second] = [TrackedText.from(a), TrackedText.from(b)]
  if (!first || !second) throw evaluationError('`+` needs two strings or two numbers')
  spend(scope, (first.text.length + second.text.length) >> 6)
  return new TrackedText(first.text + second.text, first.authored + second.authored)
}

/** A function may return a plain string. All of it then counts as text from a request (see `TrackedText`). */
function evaluateFunction({ name, argument }: Expr & { kind: 'function' }, scope: Scope): unknown {
  const value = TrackedText.from(evaluate(argument, scope))
  if (!value) throw evaluationError(`\`${name}\` needs a string`)
  switch (name) {
    case 'split_name':
      return value.slice(value.text.indexOf('/') + 1)
    case 'split_namespace':
      return value.slice(0, Math.max(value.text.indexOf('/'), 0))
    default:
      return unreachable(name)
  }
}

function evaluateMethod({ name, of, argument }: Expr & { kind: 'method' }, scope: Scope): unknown {
  const value = evaluate(of, scope)
  const onEach = (thisValue: unknown): unknown => evaluate(argument, { ...scope, thisValue })
  switch (name) {
    case 'map_each':
      return requireList(value, name).map(onEach)
    case 'filter':
      return requireList(value, name).filter((item) => requireBoolean(onEach(item), '`filter`'))
    case 'index': {
      const index = evaluate(argument, scope)
      const item = Number.isInteger(index) ? requireList(value, name).at(index as number) : undefined
      if (item === undefined) throw evaluationError('`index` is out of bounds')
      return item
    }
    case 'keys':
      if (!isJsonObject(value) || value instanceof TrackedText) throw evaluationError('`keys` needs an object')
      return Object.keys(value).sort()
    case 'string':
      // Otherwise, all the requests that lack the value would share the id `null`.
      if (value === null) throw evaluationError('`string` was given null')
      return TrackedText.from(value) ?? JSON.stringify(unwrap(value))
    default:
      return unreachable(name)
  }
}

function evaluate(expr: Expr, scope: Scope): unknown {
  spend(scope, 1)
  switch (expr.kind) {
    case 'literal':
      return typeof expr.value === 'string' ? new TrackedText(expr.value, expr.value) : expr.value
    case 'this':
      return scope.thisValue
    case 'variable':
      return scope.variables.get(expr.name)
    case 'list':
      return expr.items.map((item) => evaluate(item, scope))
    case 'field': {
      const of = evaluate(expr.of, scope)
      return isJsonObject(of) && !(of instanceof TrackedText) && Object.hasOwn(of, expr.name)
        ? (of[expr.name] ?? null)
        : null
    }
    case 'function':
      return evaluateFunction(expr, scope)
    case 'method':
      return evaluateMethod(expr, scope)
    case 'binary':
      return evaluateBinary(expr, scope)
    case 'bind':
      return evaluate(expr.body, {
        ...scope,
        variables: new Map(scope.variables).set(expr.name, evaluate(expr.value, scope)),
      })
    case 'if':
      return evaluate(requireBoolean(evaluate(expr.test, scope), '`if`') ? expr.yes : expr.no, scope)
    default:
      return unreachable(expr)
  }
}

/** A string in the result may be a `TrackedText`. */
export function evaluateBloblang(expr: Expr, input: object): unknown {
  return evaluate(expr, { thisValue: input, variables: new Map(), budget: { steps: MAX_STEPS } })
}
