// The type checker for caveats. Unless `lenient` is set, it infers the same types as SpiceDB, and the evaluator relies
// on those to fail where SpiceDB fails. Role conditions have a stricter checker of their own, in dialects/access.

import { didYouMean } from '../../model/did-you-mean.js'
import { assert, quote, unreachable } from '../../model/errors.js'
import { type Element, type Expression, type Macro, stripLeadingDot } from '../ast.js'
import { MAX_TYPE_SIZE } from '../limits.js'
import { celTypeOfField, MESSAGE_TYPES, type MessageType } from '../well-known-types.js'
import { findSignatures, type Signature, TYPE_NAMES } from './signatures.js'
import {
  BOOL,
  DYN,
  formatType,
  isDynamic,
  isNullAndNullable,
  isSameType,
  joinTypes,
  makeType,
  type Type,
  UNRESOLVED,
} from './types.js'

export interface CheckOptions {
  /**
   * Departs from SpiceDB's inference, for the sake of schemas that datastores already hold: a type variable keeps the
   * first type that it is bound to, and a method of a `dyn` value accepts any arguments.
   */
  readonly lenient: boolean
}

/** An expression is ill typed. `node` is the part at fault, which the parser's `errorAt` can turn into a position. */
export class TypeCheckError extends Error {
  constructor(
    message: string,
    readonly node: Expression,
  ) {
    super(message)
  }
}

export type StaticTypes = ReadonlyMap<Expression, Type>

type Scope = ReadonlyMap<string, Type>
type Bindings = Map<string, Type>
type Node<Kind extends Expression['kind']> = Extract<Expression, { kind: Kind }>

/** Lenient checking allows these types to be indexed, although doing so always fails at run time. */
const LENIENT_CONTAINERS: readonly string[] = ['bytes', 'type', 'uint']
const MAX_SHOWN_TYPE_SIZE = 20

const isTypeVariable = ({ name }: Type): boolean => /^[A-Z]$/.test(name)
const describeType = (type: Type): string => (type.size > MAX_SHOWN_TYPE_SIZE ? type.name : formatType(type))

function reject(message: string, node: Expression): never {
  throw new TypeCheckError(message, node)
}

function substitute(type: Type, bindings: Bindings): Type {
  if (isTypeVariable(type)) return bindings.get(type.name) ?? UNRESOLVED
  return type.parts.length > 0 ? makeType(type.name, ...type.parts.map((part) => substitute(part, bindings))) : type
}

/**
 * Infers the type of each node of one expression, and records it in `types`. Throws `TypeCheckError` at the first
 * error.
 */
class Checker {
  readonly types = new Map<Expression, Type>()

  constructor(
    private readonly parameters: ReadonlyMap<string, Type>,
    private readonly options: CheckOptions,
  ) {}

  /** `scope` holds the variables of the enclosing macros. */
  check(expression: Expression, scope: Scope): Type {
    const type = this.infer(expression, scope)
    this.types.set(expression, type)
    return type
  }

  private infer(expression: Expression, scope: Scope): Type {
    switch (expression.kind) {
      case 'literal':
        return makeType(expression.type)
      case 'name':
        return scope.get(expression.name) ?? this.checkGlobal(expression)
      case 'list':
        return makeType(
          'list',
          this.commonType(expression.elements.map((element) => this.checkElement(element, scope))),
        )
      case 'map': {
        const keys = expression.entries.map(({ key }) => this.check(key, scope))
        const values = expression.entries.map((entry) => this.checkElement(entry, scope))
        return makeType('map', this.commonType(keys), this.commonType(values))
      }
      case 'field':
        return this.checkField(expression, expression.optional, scope)
      case 'has':
        this.checkField(expression, false, scope)
        return BOOL
      case 'index':
        return this.checkIndex(expression, scope)
      case 'call':
        return this.checkCall(expression, scope)
      case 'macro':
        return this.checkMacro(expression, scope)
      case 'unary': {
        const { operator } = expression
        const operand = this.check(expression.operand, scope)
        return (
          this.resolveOverload(operator, [operand]) ??
          reject(`no such overload: ${operator}${describeType(operand)}`, expression)
        )
      }
      case 'binary': {
        const { operator } = expression
        const [left, right] = [this.check(expression.left, scope), this.check(expression.right, scope)]
        const result = this.resolveOverload(operator, [left, right])
        return (
          result ?? reject(`no such overload: ${describeType(left)} ${operator} ${describeType(right)}`, expression)
        )
      }
      case 'logical':
        for (const operand of expression.operands)
          this.checkCondition(operand, `an operand of \`${expression.operator}\``, scope)
        return BOOL
      case 'conditional': {
        this.checkCondition(expression.test, 'the condition of `?`', scope)
        const [a, b] = [this.check(expression.ifTrue, scope), this.check(expression.ifFalse, scope)]
        return (
          this.join(a, b) ??
          reject(`the branches of \`?\` differ: \`${describeType(a)}\` and \`${describeType(b)}\``, expression)
        )
      }
      default:
        return unreachable(expression)
    }
  }

  private join(a: Type, b: Type): Type | undefined {
    return joinTypes(a, b, this.options.lenient ? DYN : undefined)
  }

  private commonType(types: readonly Type[]): Type {
    return types.reduce((joined, type) => this.join(joined, type) ?? DYN, UNRESOLVED)
  }

  private checkGlobal(expression: Node<'name'>): Type {
    const name = stripLeadingDot(expression.name)
    const parameter = this.parameters.get(name)
    if (parameter) return parameter
    if (TYPE_NAMES.includes(name)) return makeType('type')
    return reject(`unknown parameter ${quote(name)}${didYouMean(name, this.parameters.keys())}`, expression)
  }

  private checkCondition(expression: Expression, label: string, scope: Scope): void {
    const type = this.check(expression, scope)
    if (!joinTypes(type, BOOL)) reject(`${label} must be \`bool\`, not \`${describeType(type)}\``, expression)
  }

  private checkElement({ value, optional }: Element, scope: Scope): Type {
    const type = this.check(value, scope)
    if (!optional || isDynamic(type)) return type
    return type.name === 'optional' ? type.parts[0] : reject('`?` must be followed by one optional value', value)
  }

  private checkContainer(target: Expression, scope: Scope): Type {
    const type = this.check(target, scope)
    if (!this.options.lenient) return type
    if (type.name === 'optional')
      return LENIENT_CONTAINERS.includes(type.parts[0].name) ? makeType('optional', DYN) : type
    return LENIENT_CONTAINERS.includes(type.name) ? DYN : type
  }

  private checkField(expression: Node<'field' | 'has'>, optional: boolean, scope: Scope): Type {
    const target = this.checkContainer(expression.target, scope)
    const container = target.name === 'optional' ? target.parts[0] : target
    if (container.name !== 'map' && !isDynamic(container))
      reject(`cannot index type \`${describeType(container)}\``, expression)
    const value = container.parts[1] ?? DYN
    return optional || container !== target ? makeType('optional', value) : value
  }

  private checkIndex(expression: Node<'index'>, scope: Scope): Type {
    const [target, key] = [this.checkContainer(expression.target, scope), this.check(expression.key, scope)]
    const container = target.name === 'optional' ? target.parts[0] : target
    const expected = container.name === 'map' ? container.parts[0] : makeType('int')
    const takesAnyKey = this.options.lenient && (expected.nullable || expected.parts.length > 0)
    const result = this.resolveOverload(expression.optional ? '[?]' : '[]', [target, takesAnyKey ? DYN : key])
    if (result) return result
    if (container.name !== 'map' && container.name !== 'list')
      reject(`cannot index type \`${describeType(container)}\``, expression)
    return reject(
      `the keys of this ${container.name} are \`${describeType(expected)}\`, not \`${describeType(key)}\``,
      expression.key,
    )
  }

  private checkCall(expression: Node<'call'>, scope: Scope): Type {
    const { name, target, args } = expression
    const message = MESSAGE_TYPES.get(name)
    if (message) return this.checkMessage(expression, message, scope)
    const receiver = target && this.check(target, scope)
    const types = args.map((arg) => this.check(arg, scope))
    const operands = receiver ? [receiver, ...types] : types
    const unchecked = this.options.lenient && receiver === DYN
    const result = this.resolveOverload(
      target ? `.${name}` : name,
      unchecked ? operands.map(() => UNRESOLVED) : operands,
    )
    const prefix = receiver ? `${describeType(receiver)}.` : ''
    return (
      result ??
      reject(`found no matching overload for \`${prefix}${name}(${types.map(describeType).join(', ')})\``, expression)
    )
  }

  private checkMessage({ name, args: [literal] }: Node<'call'>, { result, fields }: MessageType, scope: Scope): Type {
    assert(literal.kind === 'map', 'a message literal is respelled with a map')
    for (const entry of literal.entries) {
      const field = entry.key.kind === 'literal' ? fields.get(String(entry.key.value)) : undefined
      if (!field)
        return reject(`the fields of ${quote(name)} are ${[...fields.keys()].map(quote).join(' and ')}`, entry.key)
      const [expected, type] = [celTypeOfField(field), this.checkElement(entry, scope)]
      if (!joinTypes(type, makeType(expected)))
        reject(`this field must be \`${expected}\`, not \`${describeType(type)}\``, entry.value)
    }
    const wrapped = fields.get('value')
    return wrapped ? { ...makeType(celTypeOfField(wrapped)), nullable: true } : makeType(result)
  }

  private checkMacro(macro: Macro, scope: Scope): Type {
    const { name, target, args } = macro
    if (args.length < 1 || args.length > (name === 'map' ? 2 : 1)) {
      reject(`\`${name}\` takes a variable and an expression`, macro)
    }
    const range = this.check(target, scope)
    // Each macro can double the size of a type, so a chain of them needs a limit.
    if (range.size > MAX_TYPE_SIZE) reject('the type of this value is nested too deep', target)
    const element = this.macroVariableType(macro, range)
    const inner = new Map(scope).set(macro.variable, this.options.lenient && element === UNRESOLVED ? DYN : element)
    const transforms = name === 'map' || name === 'optMap'
    if (!transforms || args.length === 2) this.checkCondition(args[0], `the condition of \`${name}\``, inner)
    if (transforms) return makeType(name === 'map' ? 'list' : 'optional', this.check(args[args.length - 1], inner))
    return name === 'filter' ? makeType('list', inner.get(macro.variable) ?? DYN) : BOOL
  }

  private macroVariableType({ name, target }: Macro, range: Type): Type {
    if (name === 'optMap') {
      return (
        this.resolveOverload('.value', [range]) ??
        reject(`\`optMap\` needs an optional, not \`${describeType(range)}\``, target)
      )
    }
    if (isDynamic(range)) return DYN
    if (range.name === 'list' || range.name === 'map') return range.parts[0]
    return reject(`\`${name}\` needs a list or a map, not \`${describeType(range)}\``, target)
  }

  /**
   * Returns the result type of the overloads that accept these operands. It is `dyn` if their result types differ, and
   * undefined if no overload matches.
   */
  private resolveOverload(name: string, operands: readonly Type[]): Type | undefined {
    const [first, ...others] = findSignatures(name, operands.length).flatMap(
      (each) => this.applySignature(each, operands) ?? [],
    )
    return others.every((other) => isSameType(first, other)) ? first : DYN
  }

  private applySignature(signature: Signature, operands: readonly Type[]): Type | undefined {
    const bindings: Bindings = new Map()
    const matches = signature.operands.every((declared, index) => this.unify(declared, operands[index], bindings))
    return matches ? substitute(signature.result, bindings) : undefined
  }

  /** Whether an operand of type `actual` can be passed as `declared`. Records the type variables that this binds. */
  private unify(declared: Type, actual: Type, bindings: Bindings): boolean {
    const { lenient } = this.options
    if (isTypeVariable(declared)) {
      const bound = bindings.get(declared.name)
      const joined = this.join(bound ?? UNRESOLVED, actual)
      if (joined) bindings.set(declared.name, lenient && bound ? bound : joined)
      return joined !== undefined
    }
    if (lenient && actual === DYN) return declared.parts.every((part) => this.unify(part, DYN, bindings))
    if (declared === DYN || isDynamic(actual) || (!lenient && isNullAndNullable(declared, actual))) return true
    return (
      declared.name === actual.name &&
      declared.parts.every((part, index) => this.unify(part, actual.parts[index], bindings))
    )
  }
}

/**
 * Returns the type of each node. Throws `TypeCheckError` unless the expression is well typed and its type is exactly
 * `bool`.
 */
export function checkTypes(
  expression: Expression,
  parameters: ReadonlyMap<string, Type>,
  options: CheckOptions,
): StaticTypes {
  const checker = new Checker(parameters, options)
  const type = checker.check(expression, new Map())
  if (type.name !== 'bool') reject(`the expression must be \`bool\`, not \`${describeType(type)}\``, expression)
  return checker.types
}
