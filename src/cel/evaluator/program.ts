// The evaluator's entry point: compiles a syntax tree into closures. Caveats and role conditions run on it.

import { assert, unreachable } from '../../model/errors.js'
import { childrenOf, type Expression, type Macro, stripLeadingDot } from '../ast.js'
import type { StaticTypes } from '../checker/check.js'
import { buildList, buildMap } from '../stdlib/collections.js'
import { INT_CONVERSIONS, rejectUint } from '../stdlib/conversions.js'
import { BINARY_FUNCTIONS, UNARY_FUNCTIONS } from '../stdlib/functions.js'
import { BINARY_OPERATORS, negate, not, type Operators } from '../stdlib/operators.js'
import { type ErrorOrUnknown, NONE, TypeValue, Uint } from '../values.js'
import {
  binary,
  type Closure,
  collection,
  conditional,
  constant,
  type Frame,
  logical,
  optionalOr,
  toErrorOrUnknown,
  unary,
  variable,
} from './closures.js'
import { type Loop, macro, memoized, memoizedByIndex } from './macros.js'
import { chainRoot, findChainedParts, type Selection, selection } from './selections.js'

interface ProgramOptions {
  readonly operators?: Operators
  /** The types that SpiceDB infers. If they are given, the program fails in the cases where SpiceDB does. */
  readonly types?: StaticTypes
}

interface EnclosingLoop extends Loop {
  readonly variable: string
}

interface Scope {
  /** The enclosing loops, outermost first. The first is at level 1. Level 0 is outside all loops. */
  readonly loops: readonly EnclosingLoop[]
  /** The code being compiled runs once for each element of the loop at this level. */
  readonly level: number
  /** Whether the code is already memoized for each index of its loop. */
  readonly isMemoizedByIndex: boolean
}

/**
 * A type-checked expression, compiled to closures. It can be run any number of times.
 *
 * Nested macros repeat only the work that depends on the variables of both. Two kinds of memoization achieve that:
 *
 * - A part of a macro's body is evaluated again only when a variable that it reads has changed.
 * - A part that reads only an inner macro's variable is evaluated once for each element, however often that macro runs.
 */
export class Program {
  private readonly root: Closure
  private readonly parameterSlots: ReadonlyMap<string, number>
  private readonly freeNames = new WeakMap<Expression, ReadonlySet<string>>()
  /** See `findChainedParts`. */
  private readonly chainedParts = new Set<Expression>()
  private slotCount: number

  constructor(
    expression: Expression,
    parameters: readonly string[],
    private readonly options: ProgramOptions,
  ) {
    this.parameterSlots = new Map(parameters.map((name, slot) => [name, slot]))
    this.slotCount = parameters.length
    this.root = this.compile(expression, { loops: [], level: 0, isMemoizedByIndex: false })
  }

  /**
   * Evaluates the expression. Must be called inside `runMetered`. `frame` holds a value or an `Unknown` for each
   * parameter, in order, and the program appends its own slots to it.
   */
  run(frame: Frame): boolean | ErrorOrUnknown {
    while (frame.length < this.slotCount) frame.push(undefined)
    const result = this.root(frame)
    return typeof result === 'boolean' ? result : toErrorOrUnknown(result)
  }

  /** Returns the names that an expression reads but does not bind. */
  private findFreeNames(expression: Expression): ReadonlySet<string> {
    const cached = this.freeNames.get(expression)
    if (cached) return cached
    const names = new Set(expression.kind === 'name' ? [expression.name] : [])
    for (const [index, child] of childrenOf(expression).entries()) {
      const bound = expression.kind === 'macro' && index > 0 ? expression.variable : undefined
      for (const name of this.findFreeNames(child)) if (name !== bound) names.add(name)
    }
    this.freeNames.set(expression, names)
    return names
  }

  /** Returns the levels of the loops whose variables an expression reads, innermost first. */
  private levelsRead(expression: Expression, { loops }: Scope): number[] {
    const names = this.findFreeNames(expression)
    const levels = new Map(loops.map((loop, index) => [loop.variable, index + 1]))
    return [...levels].flatMap(([name, level]) => (names.has(name) ? [level] : [])).sort((a, b) => b - a)
  }

  private compile(expression: Expression, scope: Scope): Closure {
    const isLeaf = expression.kind === 'literal' || expression.kind === 'name'
    if (isLeaf || scope.level === 0) return this.build(expression, scope)
    const [level = 0, ...outerLevels] = this.levelsRead(expression, scope)
    const loop: EnclosingLoop | undefined = scope.loops[level - 1]
    if (level < scope.level) {
      const slot = this.slotCount++
      loop?.dependentSlots.push(slot)
      return memoized(slot, this.compile(expression, { ...scope, level, isMemoizedByIndex: false }))
    }
    if (!loop.repeats || outerLevels.length > 0 || scope.isMemoizedByIndex) return this.build(expression, scope)
    return memoizedByIndex(this.slotCount++, loop, this.build(expression, { ...scope, isMemoizedByIndex: true }))
  }

  private build(expression: Expression, scope: Scope): Closure {
    if (expression.kind === 'macro') return this.buildMacro(expression, scope)
    if (this.options.types) for (const part of findChainedParts(expression)) this.chainedParts.add(part)
    const children = childrenOf(expression).map((child) => this.compile(child, scope))
    const [first, second, third] = children
    switch (expression.kind) {
      case 'literal':
        return constant(expression.type === 'uint' ? new Uint(expression.value) : expression.value)
      case 'name':
        return this.buildName(expression.name, scope)
      case 'list': {
        const optional = expression.elements.map((element) => element.optional)
        return collection((values) => buildList(values, optional), children)
      }
      case 'map': {
        const optional = expression.entries.map((entry) => entry.optional)
        return collection((parts) => buildMap(parts, optional), children)
      }
      case 'field':
      case 'has':
        return this.buildSelection(expression, first, constant(expression.field), scope)
      case 'index':
        return this.buildSelection(expression, first, second, scope)
      case 'call': {
        const { name, args } = expression
        const convertsInt = INT_CONVERSIONS.includes(name) && this.options.types?.get(args[0])?.name === 'int'
        return buildCall(name, convertsInt ? [unary(rejectUint, first)] : children)
      }
      case 'unary':
        return unary(expression.operator === '!' ? not : negate, first)
      case 'binary':
        return binary((this.options.operators ?? BINARY_OPERATORS)[expression.operator], first, second)
      case 'logical':
        return logical(expression.operator === '||', children)
      case 'conditional':
        return conditional(first, second, third)
      default:
        return unreachable(expression)
    }
  }

  private buildName(name: string, { loops }: Scope): Closure {
    const slot =
      loops.findLast((loop) => loop.variable === name)?.elementSlot ?? this.parameterSlots.get(stripLeadingDot(name))
    return slot === undefined ? constant(new TypeValue(stripLeadingDot(name))) : variable(slot)
  }

  private buildSelection(expression: Selection, target: Closure, key: Closure, scope: Scope): Closure {
    const root = chainRoot(expression)
    const variable = root.kind === 'name' ? this.buildName(root.name, scope) : undefined
    return selection(expression, target, key, variable, this.chainedParts.has(expression))
  }

  private buildMacro({ name, target, variable, args }: Macro, scope: Scope): Closure {
    const repeats = scope.level > 0 && this.levelsRead(target, scope).length === 0
    const loop = { variable, repeats, elementSlot: this.slotCount++, indexSlot: this.slotCount++, dependentSlots: [] }
    const inner = { loops: [...scope.loops, loop], level: scope.loops.length + 1, isMemoizedByIndex: false }
    const body = args.map((arg) => this.compile(arg, inner))
    return macro(name, loop, this.compile(target, scope), body)
  }
}

function buildCall(name: string, [first, second]: readonly Closure[]): Closure {
  if (name === 'optional.none') return constant(NONE)
  if (name === 'or' || name === 'orValue') return optionalOr(name === 'orValue', first, second)
  const [unaryFunction, binaryFunction] = [UNARY_FUNCTIONS.get(name), BINARY_FUNCTIONS.get(name)]
  if (binaryFunction && second) return binary(binaryFunction, first, second)
  assert(unaryFunction, `the checked function ${name} exists`)
  return unary(unaryFunction, first)
}
