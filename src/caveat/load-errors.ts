// SpiceDB stores some caveats that it then fails to load, so that each check of them is an error. Answering one could
// grant what it denies.
import { childrenOf, type Expression } from '../cel/ast.js'
import { MOST_NESTING } from '../cel/limits.js'
import type { StaticTypes } from '../cel/checker/check.js'
import { Failure } from '../cel/values.js'

const TYPE_IN_VARIABLE = new Failure(
  'a macro cannot bind a type; write `type(x) in [a, b]`, or wrap the type in `dyn()`',
)
const TOO_DEEP = new Failure(`it is nested more than ${MOST_NESTING} deep once its macros are expanded`)

/** SpiceDB expands a macro into a loop, and a chain of `&&` or of `||` into a balanced tree. */
function levelsOf(expression: Expression): number {
  if (expression.kind === 'logical') return Math.ceil(Math.log2(expression.operands.length))
  if (expression.kind !== 'macro') return 1
  if (expression.name === 'map') return 2 + expression.args.length
  return expression.name === 'optMap' ? 4 : 2
}

function expandedDepth(expression: Expression): number {
  return childrenOf(expression).reduce((deepest, child, at) => {
    const isRange = expression.kind === 'macro' && expression.name !== 'optMap' && at === 0
    return Math.max(deepest, (isRange ? 1 : levelsOf(expression)) + expandedDepth(child))
  }, 1)
}

/** `filter` and `optMap` read their variable even if their body does not. */
function readsTypeVariable(expression: Expression, types: StaticTypes, variables: readonly string[]): boolean {
  if (expression.kind === 'name') return variables.includes(expression.name) && types.get(expression)?.name === 'type'
  if (expression.kind !== 'macro')
    return childrenOf(expression).some((child) => readsTypeVariable(child, types, variables))
  const { name, target, variable, args } = expression
  return (
    ((name === 'filter' || name === 'optMap') && types.get(target)?.parts[0]?.name === 'type') ||
    readsTypeVariable(target, types, variables) ||
    args.some((arg) => readsTypeVariable(arg, types, [...variables, variable]))
  )
}

export function loadFailure(expression: Expression, types: StaticTypes): Failure | undefined {
  if (readsTypeVariable(expression, types, [])) return TYPE_IN_VARIABLE
  return expandedDepth(expression) > MOST_NESTING ? TOO_DEEP : undefined
}
