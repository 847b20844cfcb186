import { assert, unreachable } from '../../model/errors.js'
import { childrenOf, type Expression, type Macro, unrooted } from '../ast.js'
import type { StaticTypes } from '../checker/check.js'
import { buildList, buildMap } from '../stdlib/collections.js'
import { INT_CONVERSIONS, refuseUint } from '../stdlib/conversions.js'
import { BINARY_FUNCTIONS, UNARY_FUNCTIONS } from '../stdlib/functions.js'
import { type Loop, macro, remembered, rememberedByIndex } from './macros.js'
import {
  alternative,
  binary,
  choice,
  collection,
  constant,
  type Frame,
  logical,
  type Node,
  unary,
  undecided,
  variable,
} from '../../caveat/evaluator/nodes.js'
import { BINARY_OPERATORS, negate, not, type Operators } from '../stdlib/operators.js'
import { joinedParts, rootOf, type Selection, selection } from './selections.js'
import { NONE, type NoValue, TypeValue, Uint } from '../values.js'

interface ProgramOptions {
  readonly operators?: Operators
  /** Those that SpiceDB infers, if the program must fail where SpiceDB does. */
  readonly types?: StaticTypes
}

interface EnclosingLoop extends Loop {
  readonly variable: string
}

interface Scope {
  /** Outermost first. The first is at level 1, and level 0 is the evaluation itself. */
  readonly loops: readonly EnclosingLoop[]
  /** The level for each of whose elements the code being compiled is run. */
  readonly level: number
  /** Whether the code is already remembered for each position of its loop. */
  readonly indexed: boolean
}

/**
 * A checked expression, compiled to closures.
 *
 * A part of a macro's body is evaluated again only when a variable that it reads has changed, and a part that reads
 * only an inner macro's variable is evaluated once for each element. Two nested macros thus repeat only the work that
 * depends on both.
 */
export class Program {
  private readonly root: Node
  private readonly parameterSlots: ReadonlyMap<string, number>
  private readonly freeNames = new WeakMap<Expression, ReadonlySet<string>>()
  private readonly joined = new Set<Expression>()
  private slots: number

  constructor(
    expression: Expression,
    parameters: readonly string[],
    private readonly options: ProgramOptions,
  ) {
    this.parameterSlots = new Map(parameters.map((name, slot) => [name, slot]))
    this.slots = parameters.length
    this.root = this.compile(expression, { loops: [], level: 0, indexed: false })
  }

  /** Takes over `frame`, which has a value or an `Unknown` for each parameter, in their order. Must be `metered`. */
  run(frame: Frame): boolean | NoValue {
    while (frame.length < this.slots) frame.push(undefined)
    const outcome = this.root(frame)
    return typeof outcome === 'boolean' ? outcome : undecided(outcome)
  }

  /** The names that an expression reads from outside itself. */
  private namesIn(expression: Expression): ReadonlySet<string> {
    const known = this.freeNames.get(expression)
    if (known) return known
    const names = new Set(expression.kind === 'name' ? [expression.name] : [])
    for (const [at, child] of childrenOf(expression).entries()) {
      const bound = expression.kind === 'macro' && at > 0 ? expression.variable : undefined
      for (const name of this.namesIn(child)) if (name !== bound) names.add(name)
    }
    this.freeNames.set(expression, names)
    return names
  }

  /** The levels whose variables an expression reads, deepest first. */
  private levelsRead(expression: Expression, { loops }: Scope): number[] {
    const names = this.namesIn(expression)
    const levels = new Map(loops.map((loop, at) => [loop.variable, at + 1]))
    return [...levels].flatMap(([name, level]) => (names.has(name) ? [level] : [])).sort((a, b) => b - a)
  }

  private compile(expression: Expression, scope: Scope): Node {
    const isLeaf = expression.kind === 'literal' || expression.kind === 'name'
    if (isLeaf || scope.level === 0) return this.build(expression, scope)
    const [level = 0, ...outerLevels] = this.levelsRead(expression, scope)
    const loop: EnclosingLoop | undefined = scope.loops[level - 1]
    if (level < scope.level) {
      const slot = this.slots++
      loop?.dependentSlots.push(slot)
      return remembered(slot, this.compile(expression, { ...scope, level, indexed: false }))
    }
    if (!loop.repeats || outerLevels.length > 0 || scope.indexed) return this.build(expression, scope)
    return rememberedByIndex(this.slots++, loop, this.build(expression, { ...scope, indexed: true }))
  }

  private build(expression: Expression, scope: Scope): Node {
    if (expression.kind === 'macro') return this.buildMacro(expression, scope)
    if (this.options.types) for (const part of joinedParts(expression)) this.joined.add(part)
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
        return buildCall(name, convertsInt ? [unary(refuseUint, first)] : children)
      }
      case 'unary':
        return unary(expression.operator === '!' ? not : negate, first)
      case 'binary':
        return binary((this.options.operators ?? BINARY_OPERATORS)[expression.operator], first, second)
      case 'logical':
        return logical(expression.operator === '||', children)
      case 'choice':
        return choice(first, second, third)
      default:
        return unreachable(expression)
    }
  }

  private buildName(name: string, { loops }: Scope): Node {
    const slot =
      loops.findLast((loop) => loop.variable === name)?.elementSlot ?? this.parameterSlots.get(unrooted(name))
    return slot === undefined ? constant(new TypeValue(unrooted(name))) : variable(slot)
  }

  private buildSelection(expression: Selection, target: Node, key: Node, scope: Scope): Node {
    const root = rootOf(expression)
    const variable = root.kind === 'name' ? this.buildName(root.name, scope) : undefined
    return selection(expression, target, key, variable, this.joined.has(expression))
  }

  private buildMacro({ name, target, variable, args }: Macro, scope: Scope): Node {
    const repeats = scope.level > 0 && this.levelsRead(target, scope).length === 0
    const loop = { variable, repeats, elementSlot: this.slots++, indexSlot: this.slots++, dependentSlots: [] }
    const inner = { loops: [...scope.loops, loop], level: scope.loops.length + 1, indexed: false }
    const body = args.map((arg) => this.compile(arg, inner))
    return macro(name, loop, this.compile(target, scope), body)
  }
}

function buildCall(name: string, [first, second]: readonly Node[]): Node {
  if (name === 'optional.none') return constant(NONE)
  if (name === 'or' || name === 'orValue') return alternative(name === 'orValue', first, second)
  const [ofOne, ofTwo] = [UNARY_FUNCTIONS.get(name), BINARY_FUNCTIONS.get(name)]
  if (ofTwo && second) return binary(ofTwo, first, second)
  assert(ofOne, `the checked function ${name} exists`)
  return unary(ofOne, first)
}
