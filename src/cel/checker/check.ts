import { assert, quote, unreachable } from '../../model/errors.js'
import { suggestion } from '../../model/did-you-mean.js'
import { type Element, type Expression, type Macro, unrooted } from '../ast.js'
import { MAX_TYPE_PARTS } from '../limits.js'
import { celTypeOfField, MESSAGES, type MessageType } from '../well-known-types.js'
import type { ParameterType } from '../../caveat/parameter-type.js'
import { type Signature, signaturesOf, TYPE_NAMES } from './signatures.js'
import { BOOL, DYN, isDynamic, isNullFor, isSame, join, OPEN, showType, type Type, typeNamed } from './types.js'

/** One way to type an expression. A caveat is accepted if any reading of it is well typed. */
export interface Reading {
  /** The type of a `uint` parameter. SpiceDB declares it as an `int`. */
  readonly uintAs: 'int' | 'uint'
  /**
   * Departs from SpiceDB's inference, for schemas that datastores already hold: a type variable keeps the first type
   * that it meets, and a method of a `dyn` value takes any arguments.
   */
  readonly lenient: boolean
}

export const SPICEDB_READING: Reading = { uintAs: 'int', lenient: false }

export class TypeFault extends Error {
  constructor(
    message: string,
    readonly culprit: Expression,
  ) {
    super(message)
  }
}

export type StaticTypes = ReadonlyMap<Expression, Type>

type Scope = ReadonlyMap<string, Type>
type Bindings = Map<string, Type>
type Node<Kind extends Expression['kind']> = Extract<Expression, { kind: Kind }>

/** A lenient reading lets these be indexed, though that always fails. */
const LENIENT_CONTAINERS: readonly string[] = ['bytes', 'type', 'uint']
const MAX_SHOWN_PARTS = 20

const isVariable = ({ name }: Type): boolean => /^[A-Z]$/.test(name)
const show = (type: Type): string => (type.size > MAX_SHOWN_PARTS ? type.name : showType(type))

function refuse(message: string, culprit: Expression): never {
  throw new TypeFault(message, culprit)
}

function substitute(type: Type, bindings: Bindings): Type {
  if (isVariable(type)) return bindings.get(type.name) ?? OPEN
  return type.parts.length > 0 ? typeNamed(type.name, ...type.parts.map((part) => substitute(part, bindings))) : type
}

class Checker {
  readonly types = new Map<Expression, Type>()

  constructor(
    private readonly parameters: ReadonlyMap<string, ParameterType>,
    private readonly reading: Reading,
  ) {}

  /** `scope` has the variables of the enclosing macros. */
  check(expression: Expression, scope: Scope): Type {
    const type = this.infer(expression, scope)
    this.types.set(expression, type)
    return type
  }

  private infer(expression: Expression, scope: Scope): Type {
    switch (expression.kind) {
      case 'literal':
        return typeNamed(expression.type)
      case 'name':
        return scope.get(expression.name) ?? this.global(expression)
      case 'list':
        return typeNamed('list', this.common(expression.elements.map((element) => this.element(element, scope))))
      case 'map': {
        const keys = expression.entries.map(({ key }) => this.check(key, scope))
        const values = expression.entries.map((entry) => this.element(entry, scope))
        return typeNamed('map', this.common(keys), this.common(values))
      }
      case 'field':
        return this.field(expression, expression.optional, scope)
      case 'has':
        this.field(expression, false, scope)
        return BOOL
      case 'index':
        return this.index(expression, scope)
      case 'call':
        return this.call(expression, scope)
      case 'macro':
        return this.macro(expression, scope)
      case 'unary': {
        const { operator } = expression
        const operand = this.check(expression.operand, scope)
        return this.resolve(operator, [operand]) ?? refuse(`no such overload: ${operator}${show(operand)}`, expression)
      }
      case 'binary': {
        const { operator } = expression
        const [left, right] = [this.check(expression.left, scope), this.check(expression.right, scope)]
        const result = this.resolve(operator, [left, right])
        return result ?? refuse(`no such overload: ${show(left)} ${operator} ${show(right)}`, expression)
      }
      case 'logical':
        for (const operand of expression.operands)
          this.condition(operand, `an operand of \`${expression.operator}\``, scope)
        return BOOL
      case 'choice': {
        this.condition(expression.test, 'the condition of `?`', scope)
        const [a, b] = [this.check(expression.ifTrue, scope), this.check(expression.ifFalse, scope)]
        return this.join(a, b) ?? refuse(`the branches of \`?\` differ: \`${show(a)}\` and \`${show(b)}\``, expression)
      }
      default:
        return unreachable(expression)
    }
  }

  private join(a: Type, b: Type): Type | undefined {
    return join(a, b, this.reading.lenient ? DYN : undefined)
  }

  private common(types: readonly Type[]): Type {
    return types.reduce((soFar, type) => this.join(soFar, type) ?? DYN, OPEN)
  }

  private global(expression: Node<'name'>): Type {
    const name = unrooted(expression.name)
    const parameter = this.parameters.get(name)
    if (parameter) return this.declared(parameter)
    if (TYPE_NAMES.includes(name)) return typeNamed('type')
    return refuse(`unknown parameter ${quote(name)}${suggestion(name, this.parameters.keys())}`, expression)
  }

  private declared(type: ParameterType): Type {
    if (type.name === 'list') return typeNamed('list', this.declared(type.of))
    if (type.name === 'map') return typeNamed('map', typeNamed('string'), this.declared(type.of))
    return type.name === 'any' ? DYN : typeNamed(type.name === 'uint' ? this.reading.uintAs : type.name)
  }

  private condition(expression: Expression, role: string, scope: Scope): void {
    const type = this.check(expression, scope)
    if (!join(type, BOOL)) refuse(`${role} must be \`bool\`, not \`${show(type)}\``, expression)
  }

  private element({ value, optional }: Element, scope: Scope): Type {
    const type = this.check(value, scope)
    if (!optional || isDynamic(type)) return type
    return type.name === 'optional' ? type.parts[0] : refuse('`?` must be followed by one optional value', value)
  }

  private container(target: Expression, scope: Scope): Type {
    const type = this.check(target, scope)
    if (!this.reading.lenient) return type
    if (type.name === 'optional')
      return LENIENT_CONTAINERS.includes(type.parts[0].name) ? typeNamed('optional', DYN) : type
    return LENIENT_CONTAINERS.includes(type.name) ? DYN : type
  }

  private field(expression: Node<'field' | 'has'>, optional: boolean, scope: Scope): Type {
    const target = this.container(expression.target, scope)
    const container = target.name === 'optional' ? target.parts[0] : target
    if (container.name !== 'map' && !isDynamic(container))
      refuse(`cannot index type \`${show(container)}\``, expression)
    const value = container.parts[1] ?? DYN
    return optional || container !== target ? typeNamed('optional', value) : value
  }

  private index(expression: Node<'index'>, scope: Scope): Type {
    const [target, key] = [this.container(expression.target, scope), this.check(expression.key, scope)]
    const container = target.name === 'optional' ? target.parts[0] : target
    const wanted = container.name === 'map' ? container.parts[0] : typeNamed('int')
    const takesAnyKey = this.reading.lenient && (wanted.nullable || wanted.parts.length > 0)
    const result = this.resolve(expression.optional ? '[?]' : '[]', [target, takesAnyKey ? DYN : key])
    if (result) return result
    if (container.name !== 'map' && container.name !== 'list')
      refuse(`cannot index type \`${show(container)}\``, expression)
    return refuse(`the keys of this ${container.name} are \`${show(wanted)}\`, not \`${show(key)}\``, expression.key)
  }

  private call(expression: Node<'call'>, scope: Scope): Type {
    const { name, target, args } = expression
    const message = MESSAGES.get(name)
    if (message) return this.message(expression, message, scope)
    const receiver = target && this.check(target, scope)
    const types = args.map((arg) => this.check(arg, scope))
    const operands = receiver ? [receiver, ...types] : types
    const unchecked = this.reading.lenient && receiver === DYN
    const result = this.resolve(target ? `.${name}` : name, unchecked ? operands.map(() => OPEN) : operands)
    const prefix = receiver ? `${show(receiver)}.` : ''
    return (
      result ?? refuse(`found no matching overload for \`${prefix}${name}(${types.map(show).join(', ')})\``, expression)
    )
  }

  private message({ name, args: [given] }: Node<'call'>, { result, fields }: MessageType, scope: Scope): Type {
    assert(given.kind === 'map', 'a message literal is respelled with a map')
    for (const entry of given.entries) {
      const field = entry.key.kind === 'literal' ? fields.get(String(entry.key.value)) : undefined
      if (!field)
        return refuse(`the fields of ${quote(name)} are ${[...fields.keys()].map(quote).join(' and ')}`, entry.key)
      const [wanted, type] = [celTypeOfField(field), this.element(entry, scope)]
      if (!join(type, typeNamed(wanted))) refuse(`this field must be \`${wanted}\`, not \`${show(type)}\``, entry.value)
    }
    const wrapped = fields.get('value')
    return wrapped ? { ...typeNamed(celTypeOfField(wrapped)), nullable: true } : typeNamed(result)
  }

  private macro(macro: Macro, scope: Scope): Type {
    const { name, target, args } = macro
    if (args.length < 1 || args.length > (name === 'map' ? 2 : 1)) {
      refuse(`\`${name}\` takes a variable and an expression`, macro)
    }
    const range = this.check(target, scope)
    // Each macro can double the size of a type.
    if (range.size > MAX_TYPE_PARTS) refuse('the type of this value is nested too deep', target)
    const element = this.elementOf(macro, range)
    const inner = new Map(scope).set(macro.variable, this.reading.lenient && element === OPEN ? DYN : element)
    const transforms = name === 'map' || name === 'optMap'
    if (!transforms || args.length === 2) this.condition(args[0], `the condition of \`${name}\``, inner)
    if (transforms) return typeNamed(name === 'map' ? 'list' : 'optional', this.check(args[args.length - 1], inner))
    return name === 'filter' ? typeNamed('list', inner.get(macro.variable) ?? DYN) : BOOL
  }

  private elementOf({ name, target }: Macro, range: Type): Type {
    if (name === 'optMap') {
      return this.resolve('.value', [range]) ?? refuse(`\`optMap\` needs an optional, not \`${show(range)}\``, target)
    }
    if (isDynamic(range)) return DYN
    if (range.name === 'list' || range.name === 'map') return range.parts[0]
    return refuse(`\`${name}\` needs a list or a map, not \`${show(range)}\``, target)
  }

  /** The result of the overloads that take these operands: `dyn` if they differ, and undefined if there is none. */
  private resolve(name: string, operands: readonly Type[]): Type | undefined {
    const [first, ...others] = signaturesOf(name, operands.length).flatMap((each) => this.apply(each, operands) ?? [])
    return others.every((other) => isSame(first, other)) ? first : DYN
  }

  private apply(signature: Signature, operands: readonly Type[]): Type | undefined {
    const bindings: Bindings = new Map()
    const fits = signature.operands.every((declared, at) => this.fits(declared, operands[at], bindings))
    return fits ? substitute(signature.result, bindings) : undefined
  }

  private fits(declared: Type, actual: Type, bindings: Bindings): boolean {
    const { lenient } = this.reading
    if (isVariable(declared)) {
      const bound = bindings.get(declared.name)
      const joined = this.join(bound ?? OPEN, actual)
      if (joined) bindings.set(declared.name, lenient && bound ? bound : joined)
      return joined !== undefined
    }
    if (lenient && actual === DYN) return declared.parts.every((part) => this.fits(part, DYN, bindings))
    if (declared === DYN || isDynamic(actual) || (!lenient && isNullFor(declared, actual))) return true
    return (
      declared.name === actual.name && declared.parts.every((part, at) => this.fits(part, actual.parts[at], bindings))
    )
  }
}

/** Gives the type of each part. Throws `TypeFault` unless the expression is well typed and exactly `bool`. */
export function checkTypes(
  expression: Expression,
  parameters: ReadonlyMap<string, ParameterType>,
  reading: Reading,
): StaticTypes {
  const checker = new Checker(parameters, reading)
  const type = checker.check(expression, new Map())
  if (type.name !== 'bool') refuse(`the expression must be \`bool\`, not \`${show(type)}\``, expression)
  return checker.types
}

/** The types that SpiceDB infers, or undefined if it would refuse the expression. */
export function typesInSpiceDB(
  expression: Expression,
  parameters: ReadonlyMap<string, ParameterType>,
): StaticTypes | undefined {
  try {
    return checkTypes(expression, parameters, SPICEDB_READING)
  } catch (fault) {
    if (fault instanceof TypeFault) return undefined
    throw fault
  }
}
