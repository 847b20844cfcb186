// Converts the syntax tree of cel-js into ours (ast.ts), undoing what `SourceRewriter` did. It also rejects unknown
// functions, malformed macros and integers that are out of range.

import { type ASTNode, ParseError } from '@marcbachmann/cel-js'
import { didYouMean } from '../../model/did-you-mean.js'
import { quote } from '../../model/errors.js'
import { type Element, type Expression, type Literal, MACROS } from '../ast.js'
import { FUNCTION_NAMES } from '../checker/signatures.js'
import { MAX_NESTING } from '../limits.js'
import { demangle, OPTIONAL_ELEMENT } from './source-rewriter.js'

export const TOO_DEEP = `the expression is nested more than ${MAX_NESTING} deep`

function parseError(message: string, node: ASTNode): ParseError {
  return new ParseError({ code: 'refused', message, node })
}

/**
 * Converts a node, and records in `origins` which cel-js node each result came from. It enforces `MAX_NESTING`, so
 * later passes can recurse without overflowing the stack.
 */
export function convertTree(node: ASTNode, origins: Map<Expression, ASTNode>, depth = 1): Expression {
  const expression = convertNode(node, origins, depth)
  origins.set(expression, node)
  return expression
}

function convertNode(node: ASTNode, origins: Map<Expression, ASTNode>, depth: number): Expression {
  if (node.op === 'value') return convertLiteral(node, 1)
  if (node.op === '-_' && node.args.op === 'value' && ['bigint', 'number'].includes(typeof node.args.args)) {
    return convertLiteral(node.args, -1)
  }
  if (node.op === 'id') return { kind: 'name', name: demangle(node.args) }
  if (depth > MAX_NESTING) throw parseError(TOO_DEEP, node)
  const convert = (child: ASTNode): Expression => convertTree(child, origins, depth + 1)
  const convertElement = (child: ASTNode): Element =>
    child.op === 'call' && child.args[0] === OPTIONAL_ELEMENT && child.args[1].length === 1
      ? { value: convert(child.args[1][0]), optional: true }
      : { value: convert(child), optional: false }
  switch (node.op) {
    case 'list':
      return { kind: 'list', elements: node.args.map(convertElement) }
    case 'map':
      return {
        kind: 'map',
        entries: node.args.map(([key, value]) => ({ key: convert(key), ...convertElement(value) })),
      }
    case '.':
    case '.?':
      return { kind: 'field', target: convert(node.args[0]), field: node.args[1], optional: node.op === '.?' }
    case '[]':
    case '[?]':
      return { kind: 'index', target: convert(node.args[0]), key: convert(node.args[1]), optional: node.op === '[?]' }
    case 'call':
      return convertCall(node, node.args[0], undefined, node.args[1].map(convert))
    case 'rcall':
      return convertCall(node, node.args[0], convert(node.args[1]), node.args[2].map(convert))
    case '!_':
    case '-_': {
      const operand = convert(node.args)
      // `-(-0)` would be reprinted as `-0`, which is a literal.
      if (node.op === '-_' && operand.kind === 'literal' && operand.type === 'int' && operand.value === 0n)
        return operand
      return { kind: 'unary', operator: node.op === '!_' ? '!' : '-', operand }
    }
    case '&&':
    case '||':
      return { kind: 'logical', operator: node.op, operands: flattenChain(node, node.op).map(convert) }
    case '?:':
      return {
        kind: 'conditional',
        test: convert(node.args[0]),
        ifTrue: convert(node.args[1]),
        ifFalse: convert(node.args[2]),
      }
    default:
      return { kind: 'binary', operator: node.op, left: convert(node.args[0]), right: convert(node.args[1]) }
  }
}

function flattenChain(chain: ASTNode, operator: '&&' | '||'): ASTNode[] {
  const operands: ASTNode[] = []
  for (const pending = [chain]; pending.length > 0; ) {
    const node = pending.pop() as ASTNode
    if (node.op === operator) pending.push(node.args[1], node.args[0])
    else operands.push(node)
  }
  return operands
}

function convertCall(
  node: ASTNode,
  mangledName: string,
  target: Expression | undefined,
  args: Expression[],
): Expression {
  if (mangledName === OPTIONAL_ELEMENT) throw parseError('`?` must be followed by one optional value', node)
  const name = demangle(mangledName)
  if (!FUNCTION_NAMES.has(name))
    throw parseError(`unknown function ${quote(name)}${didYouMean(name, FUNCTION_NAMES)}`, node)
  const [first, ...rest] = args
  if (name === 'has' && !target) {
    if (first?.kind !== 'field' || first.optional || rest.length > 0)
      throw parseError('`has` takes a field, as in `has(m.key)`', node)
    return { kind: 'has', target: first.target, field: first.field }
  }
  const macro = MACROS.find((candidate) => candidate === name)
  if (macro && target) {
    if (first?.kind !== 'name' || first.name.startsWith('.'))
      throw parseError(`the first argument of \`${name}\` must be a name`, node)
    return { kind: 'macro', name: macro, target, variable: first.name, args: rest }
  }
  return { kind: 'call', name, target, args }
}

function convertLiteral(node: ASTNode & { op: 'value' }, sign: 1 | -1): Literal {
  const value = node.args
  if (value === null) return { kind: 'literal', type: 'null', value }
  if (typeof value === 'boolean') return { kind: 'literal', type: 'bool', value }
  if (typeof value === 'string') return { kind: 'literal', type: 'string', value }
  if (typeof value === 'number') return { kind: 'literal', type: 'double', value: sign * value }
  if (value instanceof Uint8Array) return { kind: 'literal', type: 'bytes', value }
  if (typeof value !== 'bigint') return { kind: 'literal', type: 'uint', value: value.value }
  const signed = BigInt(sign) * value
  if (BigInt.asIntN(64, signed) !== signed) throw parseError('this number does not fit in an `int`', node)
  return { kind: 'literal', type: 'int', value: signed }
}
