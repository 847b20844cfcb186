// Prints a syntax tree as CEL source, which parses back to the same tree. ReadSchema shows caveats in this form.

import { unreachable } from '../model/errors.js'
import { utf8Length } from '../model/protobuf-size.js'
import type { BinaryOperator, Entry, Expression, Literal } from './ast.js'
import { formatDouble } from './numbers.js'
import { MESSAGE_TYPES } from './well-known-types.js'

const CONDITIONAL = 0
const PREFIX = 6
const POSTFIX = 7
const PRECEDENCE: Readonly<Record<BinaryOperator | '&&' | '||', number>> = {
  '||': 1,
  '&&': 2,
  '==': 3,
  '!=': 3,
  '<': 3,
  '<=': 3,
  '>': 3,
  '>=': 3,
  in: 3,
  '+': 4,
  '-': 4,
  '*': 5,
  '/': 5,
  '%': 5,
}
const ESCAPES: Readonly<Record<string, string>> = {
  '\x07': '\\a',
  '\b': '\\b',
  '\f': '\\f',
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
  '\v': '\\v',
  '"': '\\"',
  '\\': '\\\\',
}

const WRAP_COLUMN = 76

/** Uses the same spaces, quotes, parentheses and line breaks as SpiceDB's ReadSchema. Lines are not indented. */
export function printExpression(expression: Expression): string {
  const [first, ...clauses] = print(expression).split('\n')
  let text = first
  let column = utf8Length(first)
  for (const clause of clauses) {
    const wraps = column >= WRAP_COLUMN
    const addition = ` ${clause.slice(0, 2)}${wraps ? '\n' : ' '}${clause.slice(2)}`
    text += addition
    column = (wraps ? 0 : column) + utf8Length(addition)
  }
  return text
}

/** Writes each `&&` and `||` after a newline and without spaces. That marks where `printExpression` may wrap a line. */
function print(expression: Expression): string {
  switch (expression.kind) {
    case 'literal':
      return printLiteral(expression)
    case 'name':
      return expression.name
    case 'list':
      return `[${expression.elements.map((element) => optionalMark(element) + print(element.value)).join(', ')}]`
    case 'map':
      return printEntries(expression.entries, print)
    case 'field':
      return `${printTarget(expression.target)}.${optionalMark(expression)}${expression.field}`
    case 'index':
      return `${printTarget(expression.target)}[${optionalMark(expression)}${print(expression.key)}]`
    case 'has':
      return `has(${printTarget(expression.target)}.${expression.field})`
    case 'call': {
      const { target, name, args } = expression
      if (MESSAGE_TYPES.has(name) && args[0].kind === 'map') return name + printEntries(args[0].entries, printFieldName)
      return `${target ? `${printTarget(target)}.` : ''}${name}(${args.map(print).join(', ')})`
    }
    case 'macro': {
      const { target, name, variable, args } = expression
      return `${printTarget(target)}.${name}(${variable}, ${args.map(print).join(', ')})`
    }
    case 'unary': {
      const { operator, operand } = expression
      return operator + parenthesize(operand, precedenceOf(operand) <= PREFIX || isCompound(operand))
    }
    case 'binary': {
      const { operator, left, right } = expression
      const precedence = PRECEDENCE[operator]
      return `${parenthesize(left, precedenceOf(left) < precedence)} ${operator} ${parenthesize(right, precedenceOf(right) <= precedence)}`
    }
    case 'logical': {
      const { operator, operands } = expression
      return operands
        .map((operand) => parenthesize(operand, precedenceOf(operand) < PRECEDENCE[operator]))
        .join(`\n${operator}`)
    }
    case 'conditional': {
      const parts = [expression.test, expression.ifTrue, expression.ifFalse]
      const [test, ifTrue, ifFalse] = parts.map((part) => parenthesize(part, isCompound(part)))
      return `${test} ? ${ifTrue} : ${ifFalse}`
    }
    default:
      return unreachable(expression)
  }
}

function printEntries(entries: readonly Entry[], printKey: (key: Expression) => string): string {
  return `{${entries.map((entry) => `${optionalMark(entry)}${printKey(entry.key)}: ${print(entry.value)}`).join(', ')}}`
}

function printFieldName(key: Expression): string {
  return print(key).replaceAll('"', '')
}

function precedenceOf(expression: Expression): number {
  switch (expression.kind) {
    case 'conditional':
      return CONDITIONAL
    case 'binary':
    case 'logical':
      return PRECEDENCE[expression.operator]
    case 'unary':
      return PREFIX
    case 'literal':
      return printLiteral(expression).startsWith('-') ? PREFIX : POSTFIX
    default:
      return POSTFIX
  }
}

/** SpiceDB parenthesizes any expression with two or more operands, even where precedence does not require it. */
function isCompound(expression: Expression): boolean {
  if (expression.kind === 'call') return expression.args.length >= 2
  if (expression.kind === 'field') return expression.optional
  return expression.kind === 'index' || precedenceOf(expression) < PREFIX
}

function printTarget(target: Expression): string {
  return parenthesize(target, precedenceOf(target) < POSTFIX)
}

function parenthesize(expression: Expression, isNeeded: boolean): string {
  return isNeeded ? `(${print(expression)})` : print(expression)
}

function optionalMark({ optional }: { readonly optional: boolean }): string {
  return optional ? '?' : ''
}

function printLiteral(literal: Literal): string {
  switch (literal.type) {
    case 'uint':
      return `${literal.value}u`
    case 'double':
      return formatDouble(literal.value).replace(/^-?\d+$/, '$&.0')
    case 'string':
      return `"${literal.value.replace(/["\\]|[^\p{L}\p{M}\p{N}\p{P}\p{S} \p{Cs}]/gu, escapeCharacter)}"`
    case 'bytes':
      return `b"${Array.from(literal.value, (byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('')}"`
    default:
      return String(literal.value)
  }
}

function escapeCharacter(character: string): string {
  const code = character.codePointAt(0) ?? 0
  const [letter, digits] = code < 0x80 ? ['x', 2] : code < 0x10000 ? ['u', 4] : ['U', 8]
  return ESCAPES[character] ?? `\\${letter}${code.toString(16).padStart(digits, '0')}`
}
