// The syntax tree of a CEL expression. The parser builds it, and the type checkers, the printer and the evaluator read
// it. Trees are immutable, and a macro stays one node instead of being expanded into a loop.

import { unreachable } from '../model/errors.js'

export type Literal =
  | { readonly kind: 'literal'; readonly type: 'null'; readonly value: null }
  | { readonly kind: 'literal'; readonly type: 'bool'; readonly value: boolean }
  | { readonly kind: 'literal'; readonly type: 'int' | 'uint'; readonly value: bigint }
  | { readonly kind: 'literal'; readonly type: 'double'; readonly value: number }
  | { readonly kind: 'literal'; readonly type: 'string'; readonly value: string }
  | { readonly kind: 'literal'; readonly type: 'bytes'; readonly value: Uint8Array }

export type BinaryOperator = '==' | '!=' | '<' | '<=' | '>' | '>=' | 'in' | '+' | '-' | '*' | '/' | '%'

export const MACROS = ['all', 'exists', 'exists_one', 'filter', 'map', 'optMap'] as const

/**
 * A call such as `target.all(variable, …)`. Within `args`, `variable` is bound to each element of `target` in turn, or
 * for `optMap`, to the optional's value.
 */
export interface Macro {
  readonly kind: 'macro'
  readonly name: (typeof MACROS)[number]
  readonly target: Expression
  readonly variable: string
  readonly args: readonly Expression[]
}

/** An element of a list literal. An optional one, written `?value`, is left out when it has no value. */
export interface Element {
  readonly value: Expression
  readonly optional: boolean
}

export interface Entry extends Element {
  readonly key: Expression
}

export type Expression =
  | Literal
  | Macro
  | { readonly kind: 'name'; readonly name: string }
  | { readonly kind: 'list'; readonly elements: readonly Element[] }
  | { readonly kind: 'map'; readonly entries: readonly Entry[] }
  | { readonly kind: 'field'; readonly target: Expression; readonly field: string; readonly optional: boolean }
  | { readonly kind: 'index'; readonly target: Expression; readonly key: Expression; readonly optional: boolean }
  | { readonly kind: 'has'; readonly target: Expression; readonly field: string }
  | { readonly kind: 'call'; readonly name: string; readonly target?: Expression; readonly args: readonly Expression[] }
  | { readonly kind: 'unary'; readonly operator: '!' | '-'; readonly operand: Expression }
  | {
      readonly kind: 'binary'
      readonly operator: BinaryOperator
      readonly left: Expression
      readonly right: Expression
    }
  | { readonly kind: 'logical'; readonly operator: '&&' | '||'; readonly operands: readonly Expression[] }
  | {
      readonly kind: 'conditional'
      readonly test: Expression
      readonly ifTrue: Expression
      readonly ifFalse: Expression
    }

export function childrenOf(expression: Expression): readonly Expression[] {
  switch (expression.kind) {
    case 'literal':
    case 'name':
      return []
    case 'list':
      return expression.elements.map(({ value }) => value)
    case 'map':
      return expression.entries.flatMap(({ key, value }) => [key, value])
    case 'field':
    case 'has':
      return [expression.target]
    case 'index':
      return [expression.target, expression.key]
    case 'call':
    case 'macro':
      return expression.target ? [expression.target, ...expression.args] : expression.args
    case 'unary':
      return [expression.operand]
    case 'binary':
      return [expression.left, expression.right]
    case 'logical':
      return expression.operands
    case 'conditional':
      return [expression.test, expression.ifTrue, expression.ifFalse]
    default:
      return unreachable(expression)
  }
}

/** A name with a leading dot, such as `.x`, refers to a parameter even if a macro's variable has the same name. */
export function stripLeadingDot(name: string): string {
  return name.startsWith('.') ? name.slice(1) : name
}

/** Returns every name that an expression reads, including the variables of macros. */
export function allNames(expression: Expression): string[] {
  return expression.kind === 'name' ? [stripLeadingDot(expression.name)] : childrenOf(expression).flatMap(allNames)
}
