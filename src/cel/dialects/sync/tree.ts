// Questions about the syntax tree of a CEL expression.
import type { CelNode } from '../bufbuild/environment.js'

export function* partsOf(node: unknown): Generator<CelNode['exprKind']> {
  if (typeof node !== 'object' || node === null || node instanceof Uint8Array) return
  if ('exprKind' in node) yield (node as CelNode).exprKind
  for (const child of Object.values(node)) yield* partsOf(child)
}

export const usesResource = (node: CelNode): boolean =>
  [...partsOf(node)].some((part) => part.case === 'identExpr' && part.value.name === 'resource')

export const operandsOf = ({ exprKind }: CelNode, operator: string): CelNode[] | undefined =>
  exprKind.case === 'callExpr' && exprKind.value.function === operator ? exprKind.value.args : undefined

/** The operands of a chain of one operator, such as the `a`, `b` and `c` of `a || b || c`. Any other node gives itself. */
export const chainOf = (node: CelNode, operator: string): CelNode[] =>
  operandsOf(node, operator)?.flatMap((operand) => chainOf(operand, operator)) ?? [node]

export function isResourceId({ exprKind }: CelNode): boolean {
  const of =
    exprKind.case === 'selectExpr' &&
    exprKind.value.field === 'ID' &&
    !exprKind.value.testOnly &&
    exprKind.value.operand?.exprKind
  return of ? of.case === 'identExpr' && of.value.name === 'resource' : false
}
