import { RELATION_NAME } from '../../model/names.js'
import { MOST_NESTING } from '../limits.js'
import { parseError } from '../source.js'
import type { Arrow, Expr, Name } from './ast.js'
import type { Tokens } from './token-stream.js'

/** Reads the right side of a permission. `+` binds tightest, then `&`, then `-`. */
export function parseExpression(tokens: Tokens): Expr {
  const heights = new Map<Expr, number>()
  let openParentheses = 0

  function withinLimit(depth: number): number {
    if (depth <= MOST_NESTING) return depth
    throw parseError(`this permission is nested more than ${MOST_NESTING} deep; split it into several`, tokens.current)
  }

  /** Heights are those of the tree once it is flattened. */
  function measured(expr: Extract<Expr, { of: unknown }>): Expr {
    let height = 1
    for (const operand of expr.of) {
      if ('of' in operand) height = Math.max(height, (heights.get(operand) ?? 0) + (merges(operand, expr.kind) ? 0 : 1))
    }
    heights.set(expr, withinLimit(height))
    return expr
  }

  const joined = (kind: 'union' | 'intersection', of: Expr[]): Expr =>
    of.length === 1 ? of[0] : measured({ kind, of })
  const union = (): Expr => joined('union', tokens.separated('+', term))
  const intersection = (): Expr => joined('intersection', tokens.separated('&', union))
  const name = (): Name => tokens.name('relation or permission name', RELATION_NAME)

  function exclusion(): Expr {
    let expr = intersection()
    while (tokens.accept('-')) expr = measured({ kind: 'exclusion', of: [expr, intersection()] })
    return expr
  }

  function term(): Expr {
    if (tokens.accept('nil')) return { kind: 'nil' }
    if (tokens.enabled('self') && tokens.accept('self')) return { kind: 'self' }
    if (tokens.accept('(')) {
      withinLimit(++openParentheses)
      const inner = exclusion()
      tokens.expect(')')
      openParentheses--
      return inner
    }
    const first = name()
    if (!atArrow()) return { kind: 'ref', name: first }
    const expr = arrow(first)
    if (atArrow()) throw parseError('arrows cannot be chained; give the next step its own permission', tokens.current)
    return expr
  }

  function atArrow(): boolean {
    return tokens.at('->') || tokens.at('.')
  }

  function arrow(via: Name): Arrow {
    if (tokens.accept('->')) return { kind: 'arrow', via, target: name(), operator: '->' }
    tokens.expect('.')
    const operator = (['any', 'all'] as const).find((word) => tokens.accept(word))
    if (!operator) throw tokens.unexpected('`any` or `all`', ['any', 'all'])
    tokens.expect('(')
    const target = name()
    tokens.expect(')')
    return { kind: 'arrow', via, target, operator }
  }

  return flatten(exclusion())
}

function merges(operand: Expr, parent: Expr['kind']): boolean {
  return operand.kind === parent && parent !== 'exclusion'
}

/** Merges unions into unions and intersections into intersections. Done at the end, so that each term moves once. */
function flatten(expr: Expr): Expr {
  if (!('of' in expr)) return expr
  if (expr.kind === 'exclusion') return { kind: 'exclusion', of: [flatten(expr.of[0]), flatten(expr.of[1])] }
  const of: Expr[] = []
  const gather = (operand: Expr): void => {
    if ('of' in operand && merges(operand, expr.kind)) operand.of.forEach(gather)
    else of.push(flatten(operand))
  }
  gather(expr)
  return { kind: expr.kind, of }
}
