// Rewrites the comparisons in a sync expression so that they use a column's parsed value instead of its text.
//
// A decimal or a JSON value reaches an expression as text, which keeps it exact in an id. But as text, `100` sorts
// below `20`, and the JSON `"locked"` does not equal `locked`. So where a column is an operand of a comparison, it is
// read from another variable than `cols`: `@ordered` for `<` and the like, or `@equated` for `==`, `!=` and `in`. The
// caller fills both with parsed values.

import type { CelNode } from '../bufbuild/environment.js'
import { TEXT_MAPPINGS } from './raw-or-parsed.js'
import { flattenChain, walk } from './tree.js'

/** The names of the columns that an expression reads. */
export interface ColumnUse {
  readonly used: ReadonlySet<string>
  /** Those that it reads from `@ordered`. */
  readonly ordered: ReadonlySet<string>
  /** Those that it reads from `@equated`. */
  readonly equated: ReadonlySet<string>
}

export const ORDERED = '@ordered'
export const EQUATED = '@equated'
const VARIABLE_OF_OPERATOR = new Map([
  ...['_<_', '_<=_', '_>_', '_>=_'].map((operator) => [operator, ORDERED] as const),
  ...['_==_', '_!=_', '@in'].map((operator) => [operator, EQUATED] as const),
])

/** A read of a column, `cols['name']` or `cols.name`. `variable` is the tree's node for the identifier `cols`. */
interface ColumnRead {
  readonly name: string
  readonly variable: { name: string }
}

function asColumnRead(part: CelNode['exprKind']): ColumnRead | undefined {
  const [operand, key] =
    part.case === 'callExpr' && part.value.function === '_[_]'
      ? part.value.args
      : [part.case === 'selectExpr' && !part.value.testOnly ? part.value.operand : undefined]
  if (operand?.exprKind.case !== 'identExpr' || operand.exprKind.value.name !== 'cols') return undefined
  const name =
    part.case === 'selectExpr'
      ? part.value.field
      : key?.exprKind.case === 'constExpr' && key.exprKind.value.constantKind.value
  return typeof name === 'string' ? { name, variable: operand.exprKind.value } : undefined
}

/** Returns the columns whose values make up an operand, each with the variable to read it from. */
function operandColumns(node: CelNode, variable: string): [ColumnRead, string][] {
  const part = node.exprKind
  const column = asColumnRead(part)
  if (column) return [[column, variable]]
  const within = (nodes: readonly CelNode[], from = variable) => nodes.flatMap((each) => operandColumns(each, from))
  if (part.case === 'listExpr') return within(part.value.elements)
  if (part.case !== 'callExpr') return []
  const { function: called, args } = part.value
  if (called === '_?_:_') return within(args.slice(1))
  if (variable === EQUATED && Object.hasOwn(TEXT_MAPPINGS, called)) return within(args)
  // A sum of decimal columns must add their values instead of concatenating their text.
  const terms = flattenChain(node, '_+_')
  return terms.every(({ exprKind }) => asColumnRead(exprKind)) ? within(terms, ORDERED) : []
}

/** Rewrites the comparisons of `node` in place, and returns the columns that it reads. */
export function rewriteComparisons(node: CelNode): ColumnUse {
  const parts = [...walk(node)]
  const used = new Set(parts.flatMap((part) => asColumnRead(part)?.name ?? []))
  const [ordered, equated] = [new Set<string>(), new Set<string>()]
  for (const part of parts) {
    if (part.case !== 'callExpr') continue
    const { function: operator, args } = part.value
    const variable = VARIABLE_OF_OPERATOR.get(operator)
    if (!variable) continue
    const operands = operator === '@in' && args[1].exprKind.case !== 'listExpr' ? [args[0]] : args
    for (const [column, from] of operands.flatMap((operand) => operandColumns(operand, variable))) {
      const names = from === ORDERED ? ordered : equated
      names.add(column.name)
      column.variable.name = from
    }
  }
  return { used, ordered, equated }
}
