// The type checker for role conditions. It is stricter than standard CEL, so that a mistake is reported at start-up
// instead of allowing a request: `u.operation != "DELETE"`, for example, would otherwise always be true. Its errors
// have no position.

import type { DescEnum, DescMessage, Registry } from '@bufbuild/protobuf'
import { didYouMean } from '../../../model/did-you-mean.js'
import { quote, unreachable } from '../../../model/errors.js'
import type { Expression, Macro } from '../../ast.js'
import { ExpressionError } from '../../expression-error.js'
import { parse } from '../../parser/parse.js'
import { isValidRegex } from '../../stdlib/regex.js'
import {
  BOOL,
  containsKind,
  DYN,
  INT,
  isAssignable,
  isStandardFunction,
  joinTypes,
  quoteType,
  resolveOverload,
  STRING,
  scalar,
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

function reject(message: string): never {
  throw new ExpressionError(message, 0, 0)
}

function enumValue(desc: DescEnum, name: string): Expression {
  const value = desc.values.find((candidate) => candidate.name === name)
  if (value) return { kind: 'literal', type: 'int', value: BigInt(value.number) }
  const names = desc.values.map((candidate) => candidate.name)
  const hint = didYouMean(name, names) || `; its values are ${names.map(quote).join(', ')}`
  return reject(`${quote(desc.typeName)} has no value ${quote(name)}${hint}`)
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
  return reject(`${quote(desc.name)} has no field ${quote(name)}${didYouMean(name, names)}`)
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

/** Returns the expression for the value of a field that is not set. */
function defaultValue(type: Type): Expression {
  if (type.kind === 'scalar' || type.kind === 'enum') {
    return parse(ZEROS[type.kind === 'enum' ? 'int' : type.name]).expression
  }
  return type.kind === 'list' ? { kind: 'list', elements: [] } : { kind: 'map', entries: [] }
}

function requireValidRegex(pattern: Expression | undefined): void {
  if (pattern?.kind !== 'literal' || pattern.type !== 'string') return
  if (!isValidRegex(pattern.value)) reject(`${quote(pattern.value)} is not a valid RE2 expression`)
}

function joinAll(types: readonly Type[], empty: Type): Type {
  return types.reduce(
    (a: Type, b: Type) => joinTypes(a, b) ?? reject(`cannot mix ${quoteType(a)} and ${quoteType(b)}`),
    types[0] ?? empty,
  )
}

function requireComparable(a: Type, b: Type): void {
  if (containsKind(a, 'message') || containsKind(b, 'message'))
    reject('cannot compare a whole message; use its fields, or `has()`')
  if (!joinTypes(a, b)) reject(`cannot compare ${quoteType(a)} with ${quoteType(b)}`)
}

/**
 * Infers the type of an expression, and returns a rewritten tree that the evaluator can run without knowing protobuf.
 * An enum value becomes its number, and reading a field of a message falls back on the field's default.
 */
class Checker {
  constructor(
    private readonly registry: Registry,
    private readonly request: DescMessage,
    private readonly scope: ReadonlyMap<string, Type>,
  ) {}

  /**
   * `expected` is the type that the expression will be compared with. If it is an enum, a string literal names one of
   * its values.
   */
  check(expression: Expression, expected: Type = DYN): Typed {
    switch (expression.kind) {
      case 'literal':
        return this.checkLiteral(expression, expected)
      case 'name':
        return { type: this.variableType(expression.name), expression }
      case 'list':
        return this.checkList(expression, expected.kind === 'list' ? expected.of : DYN)
      case 'map':
        return this.checkMap(expression, expected)
      case 'field':
        return this.checkEnumConstant(expression) ?? this.checkField(expression)
      case 'has':
        return this.checkHas(expression)
      case 'index':
        return this.checkIndex(expression)
      case 'call':
        return this.checkCall(expression)
      case 'macro':
        return this.checkMacro(expression)
      case 'unary': {
        const { type, expression: operand } = this.check(expression.operand)
        const result = resolveOverload(expression.operator, undefined, [type])
        if (!result) reject(`${quote(expression.operator)} does not apply to ${quoteType(type)}`)
        return { type: result, expression: { ...expression, operand } }
      }
      case 'binary':
        return this.checkBinary(expression)
      case 'logical': {
        const operands = expression.operands.map((operand: Expression) => this.checkBool(operand, expression.operator))
        return { type: BOOL, expression: { ...expression, operands } }
      }
      case 'conditional': {
        const [a, b] = this.checkPair(expression.ifTrue, expression.ifFalse, expected)
        const parts = { test: this.checkBool(expression.test, '?'), ifTrue: a.expression, ifFalse: b.expression }
        return { type: joinAll([a.type, b.type], DYN), expression: { ...expression, ...parts } }
      }
      default:
        return unreachable(expression)
    }
  }

  /**
   * Checks two expressions that must have the same type. If either holds an enum, the other is checked against that.
   */
  private checkPair(left: Expression, right: Expression, expected: Type = DYN): [Typed, Typed] {
    const first = this.check(left, expected)
    const second = this.check(right, containsKind(first.type, 'enum') ? first.type : expected)
    return [
      containsKind(second.type, 'enum') && !containsKind(first.type, 'enum') ? this.check(left, second.type) : first,
      second,
    ]
  }

  private checkBool(operand: Expression, operator: string): Expression {
    const { type, expression } = this.check(operand)
    return isAssignable(type, BOOL) ? expression : reject(`${quote(operator)} needs a \`bool\`, not ${quoteType(type)}`)
  }

  private checkLiteral(expression: Node<'literal'>, expected: Type): Typed {
    if (expected.kind === 'enum' && expression.type === 'string') {
      return { type: expected, expression: enumValue(expected.desc, expression.value) }
    }
    if (expected.kind === 'enum' && expression.type === 'int') {
      if (expected.desc.values.some(({ number }) => BigInt(number) === expression.value))
        return { type: expected, expression }
      reject(`${quoteType(expected)} has no value ${expression.value}`)
    }
    return { type: scalar(expression.type), expression }
  }

  private variableType(name: string): Type {
    const type = this.scope.get(name) ?? (TYPE_NAMES.includes(name) ? scalar('type') : undefined)
    return type ?? reject(`unknown variable ${quote(name)}; this method's request is ${quote(this.request.name)}`)
  }

  private checkList({ elements }: Node<'list'>, expected: Type): Typed {
    if (elements.some(({ optional }) => optional)) reject(NO_OPTIONALS)
    const checked = elements.map(({ value }) => this.check(value, expected))
    const types = checked.map(({ type }) => type)
    return {
      type: { kind: 'list', of: joinAll(types, expected) },
      expression: { kind: 'list', elements: checked.map(({ expression }) => ({ value: expression, optional: false })) },
    }
  }

  private checkMap({ entries }: Node<'map'>, expected: Type): Typed {
    if (entries.some(({ optional }) => optional)) reject(NO_OPTIONALS)
    const { key, of } = expected.kind === 'map' ? expected : { key: DYN, of: DYN }
    const keys = entries.map((entry) => this.check(entry.key, key))
    const values = entries.map((entry) => this.check(entry.value, of))
    const typeOf = ({ type }: Typed): Type => type
    return {
      type: { kind: 'map', key: joinAll(keys.map(typeOf), key), of: joinAll(values.map(typeOf), of) },
      expression: {
        kind: 'map',
        entries: keys.map(({ expression }, index) => ({
          key: expression,
          value: values[index].expression,
          optional: false,
        })),
      },
    }
  }

  /**
   * Resolves the full name of an enum value. Returns undefined if the expression is not a name in the `authzed`
   * package.
   */
  private checkEnumConstant(expression: Node<'field'>): Typed | undefined {
    const parts = dottedName(expression)
    if (parts?.[0] !== 'authzed' || this.scope.has(parts[0])) return undefined
    const name = parts.slice(0, -1).join('.')
    const desc = this.registry.getEnum(name)
    if (desc) return { type: { kind: 'enum', desc }, expression: enumValue(desc, expression.field) }
    const enums = [...this.registry].filter(({ kind }) => kind === 'enum').map(({ typeName }) => typeName)
    return reject(`unknown enum ${quote(name)}${didYouMean(name, enums)}`)
  }

  private fieldType(type: Type, field: string): Type {
    if (type.kind === 'message') return messageField(type.desc, field)
    if (type.kind === 'map' && isAssignable(type.key, STRING)) return type.of
    return type.kind === 'dyn' ? DYN : reject(`${quoteType(type)} has no field ${quote(field)}`)
  }

  private checkField(expression: Node<'field'>): Typed {
    if (expression.optional) reject(NO_OPTIONALS)
    const target = this.check(expression.target)
    const type = this.fieldType(target.type, expression.field)
    if (target.type.kind !== 'message') return { type, expression: { ...expression, target: target.expression } }
    const read = { ...expression, target: target.expression, optional: true }
    return { type, expression: { kind: 'call', name: 'orValue', target: read, args: [defaultValue(type)] } }
  }

  private checkHas(expression: Node<'has'>): Typed {
    const { type, expression: target } = this.check(expression.target)
    this.fieldType(type, expression.field)
    return { type: BOOL, expression: { ...expression, target } }
  }

  private checkIndex(expression: Node<'index'>): Typed {
    if (expression.optional) reject(NO_OPTIONALS)
    const { type, expression: target } = this.check(expression.target)
    if (type.kind !== 'list' && type.kind !== 'map' && type.kind !== 'dyn') reject(`cannot index ${quoteType(type)}`)
    const expected = type.kind === 'map' ? type.key : type.kind === 'list' ? INT : DYN
    const key = this.check(expression.key, expected)
    if (!joinTypes(key.type, expected)) reject(`cannot index ${quoteType(type)} with ${quoteType(key.type)}`)
    return { type: type.kind === 'dyn' ? DYN : type.of, expression: { ...expression, target, key: key.expression } }
  }

  private checkCall({ name, ...parts }: Node<'call'>): Typed {
    if (!isStandardFunction(name)) reject(`a condition cannot call ${quote(name)} in this way`)
    const target = parts.target && this.check(parts.target)
    const args = parts.args.map((arg: Expression) => this.check(arg))
    const types = args.map(({ type }) => type)
    const type = resolveOverload(name, target?.type, types)
    if (!type) {
      const operands = (target ? [target.type, ...types] : types).map(quoteType).join(' and ')
      reject(`${quote(name)} does not apply to ${operands || 'nothing'}`)
    }
    if (name === 'matches') requireValidRegex(parts.args.at(-1))
    const checked = args.map(({ expression }) => expression)
    return { type, expression: { kind: 'call', name, target: target?.expression, args: checked } }
  }

  private checkMacro(macro: Macro): Typed {
    const { name, args } = macro
    if (name === 'optMap') reject(NO_OPTIONALS)
    if (args.length < 1 || args.length > (name === 'map' ? 2 : 1)) {
      reject(`${quote(name)} takes a variable and an expression`)
    }
    const { type: range, expression: target } = this.check(macro.target)
    if (range.kind !== 'list' && range.kind !== 'map' && range.kind !== 'dyn') {
      reject(`${quote(name)} needs a list or a map, not ${quoteType(range)}`)
    }
    const element = range.kind === 'list' ? range.of : range.kind === 'map' ? range.key : DYN
    const body = new Checker(this.registry, this.request, new Map(this.scope).set(macro.variable, element))
    const tests = (name === 'map' ? args.slice(0, -1) : args).map((arg: Expression) => body.checkBool(arg, name))
    const mapped = name === 'map' ? body.check(args[args.length - 1]) : undefined
    return {
      type: mapped || name === 'filter' ? { kind: 'list', of: mapped?.type ?? element } : BOOL,
      expression: { ...macro, target, args: mapped ? [...tests, mapped.expression] : tests },
    }
  }

  private checkBinary(expression: Node<'binary'>): Typed {
    const { operator } = expression
    const [left, right] =
      operator === 'in' ? this.checkMembership(expression) : this.checkPair(expression.left, expression.right)
    if (operator === '==' || operator === '!=') requireComparable(left.type, right.type)
    const isTest = operator === '==' || operator === '!=' || operator === 'in'
    const type = isTest ? BOOL : resolveOverload(operator, undefined, [left.type, right.type])
    if (!type) reject(`${quote(operator)} does not apply to ${quoteType(left.type)} and ${quoteType(right.type)}`)
    return { type, expression: { ...expression, left: left.expression, right: right.expression } }
  }

  private checkMembership({ left, right }: Node<'binary'>): [Typed, Typed] {
    const first = this.check(left)
    const expected: Type =
      right.kind === 'map' ? { kind: 'map', key: first.type, of: DYN } : { kind: 'list', of: first.type }
    const collection = this.check(right, expected)
    const { type } = collection
    if (type.kind !== 'list' && type.kind !== 'map' && type.kind !== 'dyn') {
      reject(`\`in\` needs a list or a map, not ${quoteType(type)}`)
    }
    const element = type.kind === 'list' ? type.of : type.kind === 'map' ? type.key : DYN
    const item = containsKind(element, 'enum') && !containsKind(first.type, 'enum') ? this.check(left, element) : first
    requireComparable(item.type, element)
    return [item, collection]
  }
}

/** Returns the rewritten expression to run. Throws `ExpressionError` unless it is well typed and of type `bool`. */
export function checkCondition(parsed: Expression, request: DescMessage, registry: Registry): Expression {
  const scope = new Map<string, Type>([[request.name, { kind: 'message', desc: request }]])
  const { type, expression } = new Checker(registry, request, scope).check(parsed)
  if (type.kind === 'dyn') reject('the result may not be a `bool`; compare it with `true`')
  return isAssignable(type, BOOL) ? expression : reject(`the result must be a \`bool\`, not ${quoteType(type)}`)
}
