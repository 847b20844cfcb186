// Detects the caveats that SpiceDB accepts in a schema but then fails to load, so that every check of them is an error
// there. They must fail in Clove too: see evaluator.ts.

import { childrenOf, ErrorValue, type Expression, MAX_NESTING, type StaticTypes } from '../cel/index.js'

const TYPE_IN_VARIABLE = new ErrorValue(
  'a macro cannot bind a type; write `type(x) in [a, b]`, or wrap the type in `dyn()`',
)
const TOO_DEEP = new ErrorValue(`it is nested more than ${MAX_NESTING} deep once its macros are expanded`)

/**
 * Returns how many levels a node takes in SpiceDB, which expands a macro into a loop, and a chain of `&&` or `||` into
 * a balanced tree.
 */
function expandedLevels(expression: Expression): number {
  if (expression.kind === 'logical') return Math.ceil(Math.log2(expression.operands.length))
  if (expression.kind !== 'macro') return 1
  if (expression.name === 'map') return 2 + expression.args.length
  return expression.name === 'optMap' ? 4 : 2
}

function expandedDepth(expression: Expression): number {
  return childrenOf(expression).reduce((deepest, child, index) => {
    const isRange = expression.kind === 'macro' && expression.name !== 'optMap' && index === 0
    return Math.max(deepest, (isRange ? 1 : expandedLevels(expression)) + expandedDepth(child))
  }, 1)
}

/**
 * Whether a macro's variable holds a type and is read. `filter` and `optMap` read their variable even if their body
 * does not.
 */
function readsVariableHoldingType(expression: Expression, types: StaticTypes, variables: readonly string[]): boolean {
  if (expression.kind === 'name') return variables.includes(expression.name) && types.get(expression)?.name === 'type'
  if (expression.kind !== 'macro')
    return childrenOf(expression).some((child) => readsVariableHoldingType(child, types, variables))
  const { name, target, variable, args } = expression
  return (
    ((name === 'filter' || name === 'optMap') && types.get(target)?.parts[0]?.name === 'type') ||
    readsVariableHoldingType(target, types, variables) ||
    args.some((arg) => readsVariableHoldingType(arg, types, [...variables, variable]))
  )
}

export function findLoadError(expression: Expression, types: StaticTypes): ErrorValue | undefined {
  if (readsVariableHoldingType(expression, types, [])) return TYPE_IN_VARIABLE
  return expandedDepth(expression) > MAX_NESTING ? TOO_DEEP : undefined
}
