// The closures of selections: `a.b`, `a[b]` and `has(a.b)`.
//
// SpiceDB evaluates a chain of selections, such as `a.b[c].d`, as a single step. That determines which missing
// parameter it reports, which is reproduced here. It also makes SpiceDB mishandle some optionals, and those cases are
// errors here.

import { quote } from '../../model/errors.js'
import type { Expression } from '../ast.js'
import { charge } from '../meter.js'
import { has, select, selectOptional } from '../stdlib/collections.js'
import { isKey, WRONG_KEY } from '../stdlib/map-keys.js'
import type { BinaryFunction } from '../stdlib/operators.js'
import { ErrorValue, isErrorOrUnknown, NONE, Optional, type Result, Unknown } from '../values.js'
import type { Closure, Frame } from './closures.js'

export type Selection = Extract<Expression, { kind: 'field' | 'index' | 'has' }>

const HAS_OF_OPTIONAL = new ErrorValue('`has` of an optional cannot be a branch of `?` or a key; use `hasValue()`')
const OPTIONAL_IN_CHAIN = new ErrorValue('an optional in a list or a map needs `value()` before its parts are read')

function isSelection(expression: Expression): expression is Selection {
  return expression.kind === 'field' || expression.kind === 'index' || expression.kind === 'has'
}

/** Returns the expression that a chain of selections starts from. */
export function chainRoot(expression: Expression): Expression {
  return isSelection(expression) ? chainRoot(expression.target) : expression
}

function flattenBranches(expression: Expression): Expression[] {
  return expression.kind === 'conditional'
    ? [expression.ifTrue, expression.ifFalse].flatMap(flattenBranches)
    : [expression]
}

/**
 * Returns the parts of an expression that SpiceDB evaluates within the expression's own chain. SpiceDB gets such a part
 * wrong if it involves an optional.
 */
export function findChainedParts(expression: Expression): Expression[] {
  const presenceTests = (part: Expression): Expression[] => (part.kind === 'has' ? [part] : [])
  if (expression.kind === 'conditional') return [expression.ifTrue, expression.ifFalse].flatMap(presenceTests)
  if (!isSelection(expression)) return []
  return [...flattenBranches(expression.target), ...(expression.kind === 'index' ? presenceTests(expression.key) : [])]
}

function selectOperation(selection: Selection, isChained: boolean): BinaryFunction {
  if (selection.kind === 'has') {
    return isChained ? (container, key) => (container instanceof Optional ? HAS_OF_OPTIONAL : has(container, key)) : has
  }
  if (selection.optional) return selectOptional
  // The error names the key only if it is written in the expression, because any other key may be a secret.
  const literalKey =
    selection.kind === 'field' ? selection.field : selection.key.kind === 'literal' && selection.key.value
  const missingKeyError = new ErrorValue(
    typeof literalKey === 'string' ? `no such key ${quote(literalKey)}` : 'no such key',
  )
  return (container, key) => {
    const found = select(container, key, missingKeyError)
    return isChained && found instanceof Optional && !(container instanceof Optional) ? OPTIONAL_IN_CHAIN : found
  }
}

/**
 * Selects from an unknown container, in a chain that starts from a variable. Such a chain still evaluates all its keys.
 * It reports the variable as missing if it is, and otherwise the last key that is missing.
 */
function selectInUnknown(container: Unknown, key: Result, root: Result): Result {
  if (key instanceof Unknown) return root instanceof Unknown ? container : key
  if (key instanceof ErrorValue) return key
  return key !== null && isKey(key) ? container : WRONG_KEY
}

/**
 * Builds one selection. `root` reads the variable that the chain starts from, if it starts from one. `isChained` is
 * true for the parts that `findChainedParts` returns.
 */
export function selection(
  expression: Selection,
  target: Closure,
  key: Closure,
  root: Closure | undefined,
  isChained: boolean,
): Closure {
  const apply = selectOperation(expression, isChained)
  const propagatesNone = expression.kind !== 'has'
  return (frame: Frame): Result => {
    charge(2)
    const container = target(frame)
    if (isErrorOrUnknown(container)) {
      return root && container instanceof Unknown ? selectInUnknown(container, key(frame), root(frame)) : container
    }
    if (container === NONE && propagatesNone) return container
    const value = key(frame)
    return isErrorOrUnknown(value) ? value : apply(container, value)
  }
}
