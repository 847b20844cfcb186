// A recursive-descent parser for the expression of a permission. It limits nesting to `MAX_NESTING`, so that later
// passes can recurse over the tree without overflowing the stack.

import { RELATION_NAME } from '../../model/names.js'
import { MAX_NESTING } from '../limits.js'
import { parseError } from '../source.js'
import type { Arrow, Expr, Name } from './ast.js'
import type { TokenStream } from './token-stream.js'

/** Parses the right side of a permission. `+` binds tightest, then `&`, then `-`. */
export function parseExpression(tokens: TokenStream): Expr {
  const heights = new Map<Expr, number>()
  let openParentheses = 0

  function requireWithinLimit(depth: number): number {
    if (depth <= MAX_NESTING) return depth
    throw parseError(`this permission is nested more than ${MAX_NESTING} deep; split it into several`, tokens.current)
  }

  /** Records the height that `expr` will have after `flatten`, and throws if that is past the limit. */
  function recordHeight(expr: Extract<Expr, { of: unknown }>): Expr {
    let height = 1
    for (const operand of expr.of) {
      if ('of' in operand)
        height = Math.max(height, (heights.get(operand) ?? 0) + (mergesIntoParent(operand, expr.kind) ? 0 : 1))
    }
    heights.set(expr, requireWithinLimit(height))
    return expr
  }

  const combine = (kind: 'union' | 'intersection', of: Expr[]): Expr =>
    of.length === 1 ? of[0] : recordHeight({ kind, of })
  const union = (): Expr => combine('union', tokens.separated('+', term))
  const intersection = (): Expr => combine('intersection', tokens.separated('&', union))
  const name = (): Name => tokens.name('relation or permission name', RELATION_NAME)

  function exclusion(): Expr {
    let expr = intersection()
    while (tokens.accept('-')) expr = recordHeight({ kind: 'exclusion', of: [expr, intersection()] })
    return expr
  }

  function term(): Expr {
    if (tokens.accept('nil')) return { kind: 'nil' }
    if (tokens.isEnabled('self') && tokens.accept('self')) return { kind: 'self' }
    if (tokens.accept('(')) {
      requireWithinLimit(++openParentheses)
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
    return tokens.isAt('->') || tokens.isAt('.')
  }

  function arrow(via: Name): Arrow {
    if (tokens.accept('->')) return { kind: 'arrow', via, target: name(), operator: '->' }
    tokens.expect('.')
    const operator = (['any', 'all'] as const).find((word) => tokens.accept(word))
    if (!operator) throw tokens.unexpectedError('`any` or `all`', ['any', 'all'])
    tokens.expect('(')
    const target = name()
    tokens.expect(')')
    return { kind: 'arrow', via, target, operator }
  }

  return flatten(exclusion())
}

function mergesIntoParent(operand: Expr, parent: Expr['kind']): boolean {
  return operand.kind === parent && parent !== 'exclusion'
}

/**
 * Merges nested unions into one union, and nested intersections into one intersection. This runs once, after parsing,
 * so that each term is moved only once.
 */
function flatten(expr: Expr): Expr {
  if (!('of' in expr)) return expr
  if (expr.kind === 'exclusion') return { kind: 'exclusion', of: [flatten(expr.of[0]), flatten(expr.of[1])] }
  const of: Expr[] = []
  const gather = (operand: Expr): void => {
    if ('of' in operand && mergesIntoParent(operand, expr.kind)) operand.of.forEach(gather)
    else of.push(flatten(operand))
  }
  gather(expr)
  return { kind: expr.kind, of }
}
