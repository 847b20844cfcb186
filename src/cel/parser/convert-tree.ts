import { type ASTNode, ParseError } from '@marcbachmann/cel-js'
import { quote } from '../../model/errors.js'
import { suggestion } from '../../model/did-you-mean.js'
import { type Element, type Expression, type Literal, MACROS } from '../ast.js'
import { MOST_NESTING } from '../limits.js'
import { OPTIONAL_ELEMENT, undisguise } from './source-rewriter.js'
import { FUNCTION_NAMES } from '../checker/signatures.js'

export const TOO_DEEP = `the expression is nested more than ${MOST_NESTING} deep`

function refusal(message: string, node: ASTNode): ParseError {
  return new ParseError({ code: 'refused', message, node })
}

/**
 * Turns cel-js's tree into ours, and notes in `origins` where each part came from. It bounds the depth, so it goes
 * before any pass that recurses.
 */
export function readTree(node: ASTNode, origins: Map<Expression, ASTNode>, depth = 1): Expression {
  const expression = readNode(node, origins, depth)
  origins.set(expression, node)
  return expression
}

function readNode(node: ASTNode, origins: Map<Expression, ASTNode>, depth: number): Expression {
  if (node.op === 'value') return readLiteral(node, 1)
  if (node.op === '-_' && node.args.op === 'value' && ['bigint', 'number'].includes(typeof node.args.args)) {
    return readLiteral(node.args, -1)
  }
  if (node.op === 'id') return { kind: 'name', name: undisguise(node.args) }
  if (depth > MOST_NESTING) throw refusal(TOO_DEEP, node)
  const read = (child: ASTNode): Expression => readTree(child, origins, depth + 1)
  const readElement = (child: ASTNode): Element =>
    child.op === 'call' && child.args[0] === OPTIONAL_ELEMENT && child.args[1].length === 1
      ? { value: read(child.args[1][0]), optional: true }
      : { value: read(child), optional: false }
  switch (node.op) {
    case 'list':
      return { kind: 'list', elements: node.args.map(readElement) }
    case 'map':
      return { kind: 'map', entries: node.args.map(([key, value]) => ({ key: read(key), ...readElement(value) })) }
    case '.':
    case '.?':
      return { kind: 'field', target: read(node.args[0]), field: node.args[1], optional: node.op === '.?' }
    case '[]':
    case '[?]':
      return { kind: 'index', target: read(node.args[0]), key: read(node.args[1]), optional: node.op === '[?]' }
    case 'call':
      return readCall(node, node.args[0], undefined, node.args[1].map(read))
    case 'rcall':
      return readCall(node, node.args[0], read(node.args[1]), node.args[2].map(read))
    case '!_':
    case '-_': {
      const operand = read(node.args)
      // `-(-0)` would be reprinted as `-0`, which is a literal.
      if (node.op === '-_' && operand.kind === 'literal' && operand.type === 'int' && operand.value === 0n)
        return operand
      return { kind: 'unary', operator: node.op === '!_' ? '!' : '-', operand }
    }
    case '&&':
    case '||':
      return { kind: 'logical', operator: node.op, operands: chainOf(node, node.op).map(read) }
    case '?:':
      return { kind: 'choice', test: read(node.args[0]), ifTrue: read(node.args[1]), ifFalse: read(node.args[2]) }
    default:
      return { kind: 'binary', operator: node.op, left: read(node.args[0]), right: read(node.args[1]) }
  }
}

function chainOf(chain: ASTNode, operator: '&&' | '||'): ASTNode[] {
  const operands: ASTNode[] = []
  for (const pending = [chain]; pending.length > 0; ) {
    const node = pending.pop() as ASTNode
    if (node.op === operator) pending.push(node.args[1], node.args[0])
    else operands.push(node)
  }
  return operands
}

function readCall(node: ASTNode, spelling: string, target: Expression | undefined, args: Expression[]): Expression {
  if (spelling === OPTIONAL_ELEMENT) throw refusal('`?` must be followed by one optional value', node)
  const name = undisguise(spelling)
  if (!FUNCTION_NAMES.has(name))
    throw refusal(`unknown function ${quote(name)}${suggestion(name, FUNCTION_NAMES)}`, node)
  const [first, ...rest] = args
  if (name === 'has' && !target) {
    if (first?.kind !== 'field' || first.optional || rest.length > 0)
      throw refusal('`has` takes a field, as in `has(m.key)`', node)
    return { kind: 'has', target: first.target, field: first.field }
  }
  const macro = MACROS.find((candidate) => candidate === name)
  if (macro && target) {
    if (first?.kind !== 'name' || first.name.startsWith('.'))
      throw refusal(`the first argument of \`${name}\` must be a name`, node)
    return { kind: 'macro', name: macro, target, variable: first.name, args: rest }
  }
  return { kind: 'call', name, target, args }
}

function readLiteral(node: ASTNode & { op: 'value' }, sign: 1 | -1): Literal {
  const value = node.args
  if (value === null) return { kind: 'literal', type: 'null', value }
  if (typeof value === 'boolean') return { kind: 'literal', type: 'bool', value }
  if (typeof value === 'string') return { kind: 'literal', type: 'string', value }
  if (typeof value === 'number') return { kind: 'literal', type: 'double', value: sign * value }
  if (value instanceof Uint8Array) return { kind: 'literal', type: 'bytes', value }
  if (typeof value !== 'bigint') return { kind: 'literal', type: 'uint', value: value.value }
  const signed = BigInt(sign) * value
  if (BigInt.asIntN(64, signed) !== signed) throw refusal('this number does not fit in an `int`', node)
  return { kind: 'literal', type: 'int', value: signed }
}
