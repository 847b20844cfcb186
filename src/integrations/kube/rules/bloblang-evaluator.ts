import { isDeepStrictEqual } from 'node:util'
import { CloveError, hasCode, unreachable } from '../../../model/errors.js'
import { isJsonObject } from '../../../model/json.js'
import type { Expr } from './bloblang-parser.js'

/** A loop inside a loop over a request's lists could otherwise hold up the process. */
const MOST_STEPS = 1_000_000

/** Text with a record of which characters the rule's author wrote. In `authored`, all others are `x`. */
export class Composed {
  constructor(
    readonly text: string,
    readonly authored: string,
  ) {}

  static of(value: unknown): Composed | undefined {
    if (typeof value === 'string') return new Composed(value, 'x'.repeat(value.length))
    return value instanceof Composed ? value : undefined
  }

  slice(start: number, end?: number): Composed {
    return new Composed(this.text.slice(start, end), this.authored.slice(start, end))
  }
}

interface Scope {
  readonly subject: unknown
  readonly variables: ReadonlyMap<string, unknown>
  readonly budget: { steps: number }
}

/** It never quotes a value, which may be part of a Secret. */
export const failure = (cause: string): CloveError => new CloveError('caveat_evaluation', cause)

function plain(value: unknown): unknown {
  if (value instanceof Composed) return value.text
  return Array.isArray(value) ? value.map(plain) : value
}

function listIn(value: unknown, method: string): readonly unknown[] {
  if (Array.isArray(value)) return value
  throw failure(`\`${method}\` needs a list`)
}

function truthOf(value: unknown, role: string): boolean {
  if (typeof value === 'boolean') return value
  throw failure(`${role} needs true or false`)
}

function spend({ budget }: Scope, steps: number): void {
  budget.steps -= steps
  if (budget.steps < 0) throw new CloveError('resource_exhausted', `an expression took more than ${MOST_STEPS} steps`)
}

function binary({ operator, left, right }: Expr & { kind: 'binary' }, scope: Scope): unknown {
  if (operator === '|') {
    try {
      const value = run(left, scope)
      if (value !== null) return value
    } catch (error) {
      if (!hasCode(error, 'caveat_evaluation')) throw error
    }
    return run(right, scope)
  }
  const [a, b] = [run(left, scope), run(right, scope)]
  if (operator !== '+') return isDeepStrictEqual(plain(a), plain(b)) === (operator === '==')
  if (typeof a === 'number' && typeof b === 'number') return a + b
  const [first, second] = [Composed.of(a), Composed.of(b)]
  if (!first || !second) throw failure('`+` needs two strings or two numbers')
  spend(scope, (first.text.length + second.text.length) >> 6)
  return new Composed(first.text + second.text, first.authored + second.authored)
}

function method({ name, of, argument }: Expr & { kind: 'method' }, scope: Scope): unknown {
  const value = run(of, scope)
  const onEach = (subject: unknown): unknown => run(argument, { ...scope, subject })
  switch (name) {
    case 'map_each':
      return listIn(value, name).map(onEach)
    case 'filter':
      return listIn(value, name).filter((item) => truthOf(onEach(item), '`filter`'))
    case 'index': {
      const index = run(argument, scope)
      const item = Number.isInteger(index) ? listIn(value, name).at(index as number) : undefined
      if (item === undefined) throw failure('`index` is out of bounds')
      return item
    }
    case 'keys':
      if (!isJsonObject(value) || value instanceof Composed) throw failure('`keys` needs an object')
      return Object.keys(value).sort()
    case 'string':
      // Everyone who lacks the value would otherwise share the name `null`.
      if (value === null) throw failure('`string` was given null')
      return Composed.of(value) ?? JSON.stringify(plain(value))
  }
}

function run(expr: Expr, scope: Scope): unknown {
  spend(scope, 1)
  switch (expr.kind) {
    case 'literal':
      return typeof expr.value === 'string' ? new Composed(expr.value, expr.value) : expr.value
    case 'this':
      return scope.subject
    case 'variable':
      return scope.variables.get(expr.name)
    case 'list':
      return expr.items.map((item) => run(item, scope))
    case 'field': {
      const of = run(expr.of, scope)
      return isJsonObject(of) && !(of instanceof Composed) && Object.hasOwn(of, expr.name)
        ? (of[expr.name] ?? null)
        : null
    }
    case 'function': {
      const whole = Composed.of(run(expr.argument, scope))
      if (!whole) throw failure(`\`${expr.name}\` needs a string`)
      const slash = whole.text.indexOf('/')
      return expr.name === 'split_name' ? whole.slice(slash + 1) : whole.slice(0, Math.max(slash, 0))
    }
    case 'method':
      return method(expr, scope)
    case 'binary':
      return binary(expr, scope)
    case 'bind':
      return run(expr.body, { ...scope, variables: new Map(scope.variables).set(expr.name, run(expr.value, scope)) })
    case 'if':
      return run(truthOf(run(expr.test, scope), '`if`') ? expr.yes : expr.no, scope)
    default:
      return unreachable(expr)
  }
}

/** A string in the result may be a `Composed`. */
export function runBloblang(expr: Expr, input: object): unknown {
  return run(expr, { subject: input, variables: new Map(), budget: { steps: MOST_STEPS } })
}
