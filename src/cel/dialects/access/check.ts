import type { DescEnum, DescMessage, Registry } from '@bufbuild/protobuf'
import { isPattern } from '../../stdlib/regex.js'
import type { Expression, Macro } from '../../ast.js'
import { ExpressionError } from '../../expression-error.js'
import { parseUnchecked } from '../../parser/parse.js'
import { quote, unreachable } from '../../../model/errors.js'
import { suggestion } from '../../../model/did-you-mean.js'
import {
  BOOL,
  DYN,
  fits,
  holds,
  INT,
  isStandardFunction,
  join,
  resultOf,
  STRING,
  scalar,
  show,
  type Type,
  typeOfField,
} from './types.js'

type Node<Kind extends Expression['kind']> = Extract<Expression, { kind: Kind }>

interface Typed {
  readonly type: Type
  readonly expression: Expression
}

const TYPE_NAMES: readonly string[] = ['bool', 'bytes', 'double', 'int', 'list', 'map', 'null_type', 'string', 'uint']
const NO_OPTIONALS = 'a condition has no optional values; use `has()`'

function refuse(message: string): never {
  throw new ExpressionError(message, 0, 0)
}

function enumValue(desc: DescEnum, name: string): Expression {
  const value = desc.values.find((candidate) => candidate.name === name)
  if (value) return { kind: 'literal', type: 'int', value: BigInt(value.number) }
  const names = desc.values.map((candidate) => candidate.name)
  const hint = suggestion(name, names) || `; its values are ${names.map(quote).join(', ')}`
  return refuse(`${quote(desc.typeName)} has no value ${quote(name)}${hint}`)
}

function dottedName(expression: Expression): string[] | undefined {
  if (expression.kind === 'name') return [expression.name]
  const start = expression.kind === 'field' ? dottedName(expression.target) : undefined
  return start && expression.kind === 'field' ? [...start, expression.field] : undefined
}

function messageField(desc: DescMessage, name: string): Type {
  const field = desc.fields.find((candidate) => candidate.name === name)
  if (field) return typeOfField(field)
  const names = desc.fields.map((candidate) => candidate.name)
  return refuse(`${quote(desc.name)} has no field ${quote(name)}${suggestion(name, names)}`)
}

const ZEROS: Readonly<Record<string, string>> = {
  bool: 'false',
  bytes: 'b""',
  double: '0.0',
  int: '0',
  string: '""',
  uint: '0u',
  'google.protobuf.Duration': 'duration("0")',
  'google.protobuf.Timestamp': 'timestamp(0)',
}

/** What a field reads as when it is not set. */
function defaultOf(type: Type): Expression {
  if (type.kind === 'scalar' || type.kind === 'enum') {
    return parseUnchecked(ZEROS[type.kind === 'enum' ? 'int' : type.name]).expression
  }
  return type.kind === 'list' ? { kind: 'list', elements: [] } : { kind: 'map', entries: [] }
}

function requirePattern(pattern: Expression | undefined): void {
  if (pattern?.kind !== 'literal' || pattern.type !== 'string') return
  if (!isPattern(pattern.value)) refuse(`${quote(pattern.value)} is not a valid RE2 expression`)
}

function joinAll(types: readonly Type[], empty: Type): Type {
  return types.reduce(
    (a: Type, b: Type) => join(a, b) ?? refuse(`cannot mix ${show(a)} and ${show(b)}`),
    types[0] ?? empty,
  )
}

function requireComparable(a: Type, b: Type): void {
  if (holds(a, 'message') || holds(b, 'message')) refuse('cannot compare a whole message; use its fields, or `has()`')
  if (!join(a, b)) refuse(`cannot compare ${show(a)} with ${show(b)}`)
}

/** Types an expression, and rewrites enum values as numbers and gives each field of a message its default. */
class Checker {
  constructor(
    private readonly registry: Registry,
    private readonly request: DescMessage,
    private readonly scope: ReadonlyMap<string, Type>,
  ) {}

  /** `wanted` is the type that it will be compared with, which tells the name of an enum value from a string. */
  check(expression: Expression, wanted: Type = DYN): Typed {
    switch (expression.kind) {
      case 'literal':
        return this.literal(expression, wanted)
      case 'name':
        return { type: this.variable(expression.name), expression }
      case 'list':
        return this.list(expression, wanted.kind === 'list' ? wanted.of : DYN)
      case 'map':
        return this.map(expression, wanted)
      case 'field':
        return this.constant(expression) ?? this.field(expression)
      case 'has':
        return this.has(expression)
      case 'index':
        return this.index(expression)
      case 'call':
        return this.call(expression)
      case 'macro':
        return this.macro(expression)
      case 'unary': {
        const { type, expression: operand } = this.check(expression.operand)
        const result = resultOf(expression.operator, undefined, [type])
        if (!result) refuse(`${quote(expression.operator)} does not apply to ${show(type)}`)
        return { type: result, expression: { ...expression, operand } }
      }
      case 'binary':
        return this.binary(expression)
      case 'logical': {
        const operands = expression.operands.map((operand: Expression) => this.test(operand, expression.operator))
        return { type: BOOL, expression: { ...expression, operands } }
      }
      case 'choice': {
        const [a, b] = this.pair(expression.ifTrue, expression.ifFalse, wanted)
        const parts = { test: this.test(expression.test, '?'), ifTrue: a.expression, ifFalse: b.expression }
        return { type: joinAll([a.type, b.type], DYN), expression: { ...expression, ...parts } }
      }
      default:
        return unreachable(expression)
    }
  }

  /** Checks each side in the light of the other, whichever of them holds the enum. */
  private pair(left: Expression, right: Expression, wanted: Type = DYN): [Typed, Typed] {
    const first = this.check(left, wanted)
    const second = this.check(right, holds(first.type, 'enum') ? first.type : wanted)
    return [holds(second.type, 'enum') && !holds(first.type, 'enum') ? this.check(left, second.type) : first, second]
  }

  private test(operand: Expression, user: string): Expression {
    const { type, expression } = this.check(operand)
    return fits(type, BOOL) ? expression : refuse(`${quote(user)} needs a \`bool\`, not ${show(type)}`)
  }

  private literal(expression: Node<'literal'>, wanted: Type): Typed {
    if (wanted.kind === 'enum' && expression.type === 'string') {
      return { type: wanted, expression: enumValue(wanted.desc, expression.value) }
    }
    if (wanted.kind === 'enum' && expression.type === 'int') {
      if (wanted.desc.values.some(({ number }) => BigInt(number) === expression.value))
        return { type: wanted, expression }
      refuse(`${show(wanted)} has no value ${expression.value}`)
    }
    return { type: scalar(expression.type), expression }
  }

  private variable(name: string): Type {
    const type = this.scope.get(name) ?? (TYPE_NAMES.includes(name) ? scalar('type') : undefined)
    return type ?? refuse(`unknown variable ${quote(name)}; this method's request is ${quote(this.request.name)}`)
  }

  private list({ elements }: Node<'list'>, wanted: Type): Typed {
    if (elements.some(({ optional }) => optional)) refuse(NO_OPTIONALS)
    const checked = elements.map(({ value }) => this.check(value, wanted))
    const types = checked.map(({ type }) => type)
    return {
      type: { kind: 'list', of: joinAll(types, wanted) },
      expression: { kind: 'list', elements: checked.map(({ expression }) => ({ value: expression, optional: false })) },
    }
  }

  private map({ entries }: Node<'map'>, wanted: Type): Typed {
    if (entries.some(({ optional }) => optional)) refuse(NO_OPTIONALS)
    const { key, of } = wanted.kind === 'map' ? wanted : { key: DYN, of: DYN }
    const keys = entries.map((entry) => this.check(entry.key, key))
    const values = entries.map((entry) => this.check(entry.value, of))
    const typeOf = ({ type }: Typed): Type => type
    return {
      type: { kind: 'map', key: joinAll(keys.map(typeOf), key), of: joinAll(values.map(typeOf), of) },
      expression: {
        kind: 'map',
        entries: keys.map(({ expression }, at) => ({ key: expression, value: values[at].expression, optional: false })),
      },
    }
  }

  /** An enum's value by its full name. Undefined for what is not a name in a package. */
  private constant(expression: Node<'field'>): Typed | undefined {
    const parts = dottedName(expression)
    if (parts?.[0] !== 'authzed' || this.scope.has(parts[0])) return undefined
    const name = parts.slice(0, -1).join('.')
    const desc = this.registry.getEnum(name)
    if (desc) return { type: { kind: 'enum', desc }, expression: enumValue(desc, expression.field) }
    const enums = [...this.registry].filter(({ kind }) => kind === 'enum').map(({ typeName }) => typeName)
    return refuse(`unknown enum ${quote(name)}${suggestion(name, enums)}`)
  }

  private typeAt(type: Type, field: string): Type {
    if (type.kind === 'message') return messageField(type.desc, field)
    if (type.kind === 'map' && fits(type.key, STRING)) return type.of
    return type.kind === 'dyn' ? DYN : refuse(`${show(type)} has no field ${quote(field)}`)
  }

  private field(expression: Node<'field'>): Typed {
    if (expression.optional) refuse(NO_OPTIONALS)
    const target = this.check(expression.target)
    const type = this.typeAt(target.type, expression.field)
    if (target.type.kind !== 'message') return { type, expression: { ...expression, target: target.expression } }
    const read = { ...expression, target: target.expression, optional: true }
    return { type, expression: { kind: 'call', name: 'orValue', target: read, args: [defaultOf(type)] } }
  }

  private has(expression: Node<'has'>): Typed {
    const { type, expression: target } = this.check(expression.target)
    this.typeAt(type, expression.field)
    return { type: BOOL, expression: { ...expression, target } }
  }

  private index(expression: Node<'index'>): Typed {
    if (expression.optional) refuse(NO_OPTIONALS)
    const { type, expression: target } = this.check(expression.target)
    if (type.kind !== 'list' && type.kind !== 'map' && type.kind !== 'dyn') refuse(`cannot index ${show(type)}`)
    const wanted = type.kind === 'map' ? type.key : type.kind === 'list' ? INT : DYN
    const key = this.check(expression.key, wanted)
    if (!join(key.type, wanted)) refuse(`cannot index ${show(type)} with ${show(key.type)}`)
    return { type: type.kind === 'dyn' ? DYN : type.of, expression: { ...expression, target, key: key.expression } }
  }

  private call({ name, ...parts }: Node<'call'>): Typed {
    if (!isStandardFunction(name)) refuse(`a condition cannot call ${quote(name)} in this way`)
    const target = parts.target && this.check(parts.target)
    const args = parts.args.map((arg: Expression) => this.check(arg))
    const types = args.map(({ type }) => type)
    const type = resultOf(name, target?.type, types)
    if (!type) {
      const operands = (target ? [target.type, ...types] : types).map(show).join(' and ')
      refuse(`${quote(name)} does not apply to ${operands || 'nothing'}`)
    }
    if (name === 'matches') requirePattern(parts.args.at(-1))
    const checked = args.map(({ expression }) => expression)
    return { type, expression: { kind: 'call', name, target: target?.expression, args: checked } }
  }

  private macro(macro: Macro): Typed {
    const { name, args } = macro
    if (name === 'optMap') refuse(NO_OPTIONALS)
    if (args.length < 1 || args.length > (name === 'map' ? 2 : 1)) {
      refuse(`${quote(name)} takes a variable and an expression`)
    }
    const { type: range, expression: target } = this.check(macro.target)
    if (range.kind !== 'list' && range.kind !== 'map' && range.kind !== 'dyn') {
      refuse(`${quote(name)} needs a list or a map, not ${show(range)}`)
    }
    const element = range.kind === 'list' ? range.of : range.kind === 'map' ? range.key : DYN
    const body = new Checker(this.registry, this.request, new Map(this.scope).set(macro.variable, element))
    const tests = (name === 'map' ? args.slice(0, -1) : args).map((arg: Expression) => body.test(arg, name))
    const mapped = name === 'map' ? body.check(args[args.length - 1]) : undefined
    return {
      type: mapped || name === 'filter' ? { kind: 'list', of: mapped?.type ?? element } : BOOL,
      expression: { ...macro, target, args: mapped ? [...tests, mapped.expression] : tests },
    }
  }

  private binary(expression: Node<'binary'>): Typed {
    const { operator } = expression
    const [left, right] = operator === 'in' ? this.membership(expression) : this.pair(expression.left, expression.right)
    if (operator === '==' || operator === '!=') requireComparable(left.type, right.type)
    const isTest = operator === '==' || operator === '!=' || operator === 'in'
    const type = isTest ? BOOL : resultOf(operator, undefined, [left.type, right.type])
    if (!type) refuse(`${quote(operator)} does not apply to ${show(left.type)} and ${show(right.type)}`)
    return { type, expression: { ...expression, left: left.expression, right: right.expression } }
  }

  private membership({ left, right }: Node<'binary'>): [Typed, Typed] {
    const first = this.check(left)
    const wanted: Type =
      right.kind === 'map' ? { kind: 'map', key: first.type, of: DYN } : { kind: 'list', of: first.type }
    const whole = this.check(right, wanted)
    const { type } = whole
    if (type.kind !== 'list' && type.kind !== 'map' && type.kind !== 'dyn') {
      refuse(`\`in\` needs a list or a map, not ${show(type)}`)
    }
    const element = type.kind === 'list' ? type.of : type.kind === 'map' ? type.key : DYN
    const part = holds(element, 'enum') && !holds(first.type, 'enum') ? this.check(left, element) : first
    requireComparable(part.type, element)
    return [part, whole]
  }
}

/** Gives the expression to run. Throws `ExpressionError` unless it is a well-typed `bool` over the request. */
export function checkCondition(parsed: Expression, request: DescMessage, registry: Registry): Expression {
  const scope = new Map<string, Type>([[request.name, { kind: 'message', desc: request }]])
  const { type, expression } = new Checker(registry, request, scope).check(parsed)
  if (type.kind === 'dyn') refuse('the result may not be a `bool`; compare it with `true`')
  return fits(type, BOOL) ? expression : refuse(`the result must be a \`bool\`, not ${show(type)}`)
}
