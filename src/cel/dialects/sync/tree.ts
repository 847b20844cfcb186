// Walks and inspects the syntax trees of @bufbuild/cel. In those trees an operator is a call of a function with a name
// such as `_||_`.

import type { CelNode } from '../bufbuild/environment.js'

export function* walk(node: unknown): Generator<CelNode['exprKind']> {
  if (typeof node !== 'object' || node === null || node instanceof Uint8Array) return
  if ('exprKind' in node) yield (node as CelNode).exprKind
  for (const child of Object.values(node)) yield* walk(child)
}

export const usesResource = (node: CelNode): boolean =>
  [...walk(node)].some((part) => part.case === 'identExpr' && part.value.name === 'resource')

export const operandsOf = ({ exprKind }: CelNode, operator: string): CelNode[] | undefined =>
  exprKind.case === 'callExpr' && exprKind.value.function === operator ? exprKind.value.args : undefined

/**
 * Returns the operands of a chain of one operator, such as `a`, `b` and `c` for `a || b || c`. Any other node is a
 * chain of one operand.
 */
export const flattenChain = (node: CelNode, operator: string): CelNode[] =>
  operandsOf(node, operator)?.flatMap((operand) => flattenChain(operand, operator)) ?? [node]

export function isResourceId({ exprKind }: CelNode): boolean {
  const operand =
    exprKind.case === 'selectExpr' &&
    exprKind.value.field === 'ID' &&
    !exprKind.value.testOnly &&
    exprKind.value.operand?.exprKind
  return operand ? operand.case === 'identExpr' && operand.value.name === 'resource' : false
}

export function stringConstant({ exprKind }: CelNode): string | undefined {
  const literal = exprKind.case === 'constExpr' ? exprKind.value.constantKind : undefined
  return literal?.case === 'stringValue' ? literal.value : undefined
}
