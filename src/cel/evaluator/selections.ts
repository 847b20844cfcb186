// The closures of `a.b`, `a[b]` and `has(a.b)`. SpiceDB runs a chain of these as one step, which shows in a few cases.
import { quote } from '../../model/errors.js'
import type { Expression } from '../ast.js'
import { has, select, selectOptional } from '../stdlib/collections.js'
import { isKey, WRONG_KEY } from '../stdlib/map-keys.js'
import { spend } from '../meter.js'
import type { Frame, Node } from '../../caveat/evaluator/nodes.js'
import type { Binary } from '../stdlib/operators.js'
import { Failure, isNoValue, NONE, Optional, type Outcome, Unknown } from '../values.js'

export type Selection = Extract<Expression, { kind: 'field' | 'index' | 'has' }>

const HAS_OF_OPTIONAL = new Failure('`has` of an optional cannot be a branch of `?` or a key; use `hasValue()`')
const OPTIONAL_IN_CHAIN = new Failure('an optional in a list or a map needs `value()` before its parts are read')

function isSelection(expression: Expression): expression is Selection {
  return expression.kind === 'field' || expression.kind === 'index' || expression.kind === 'has'
}

/** What a chain of selections starts from. */
export function rootOf(expression: Expression): Expression {
  return isSelection(expression) ? rootOf(expression.target) : expression
}

function branchesOf(expression: Expression): Expression[] {
  return expression.kind === 'choice' ? [expression.ifTrue, expression.ifFalse].flatMap(branchesOf) : [expression]
}

/** The parts of an expression that SpiceDB joins to its chain, and so gets wrong if they meet an optional. */
export function joinedParts(expression: Expression): Expression[] {
  const tests = (part: Expression): Expression[] => (part.kind === 'has' ? [part] : [])
  if (expression.kind === 'choice') return [expression.ifTrue, expression.ifFalse].flatMap(tests)
  if (!isSelection(expression)) return []
  return [...branchesOf(expression.target), ...(expression.kind === 'index' ? tests(expression.key) : [])]
}

function operationOf(selection: Selection, joined: boolean): Binary {
  if (selection.kind === 'has') {
    return joined ? (container, key) => (container instanceof Optional ? HAS_OF_OPTIONAL : has(container, key)) : has
  }
  if (selection.optional) return selectOptional
  // An error names only a key that the expression spells out, since any other may be a secret.
  const written = selection.kind === 'field' ? selection.field : selection.key.kind === 'literal' && selection.key.value
  const absent = new Failure(typeof written === 'string' ? `no such key ${quote(written)}` : 'no such key')
  return (container, key) => {
    const found = select(container, key, absent)
    return joined && found instanceof Optional && !(container instanceof Optional) ? OPTIONAL_IN_CHAIN : found
  }
}

/** A chain that starts from a variable reads all its keys. It waits for that variable, or else for the last key missing. */
function selectInUnknown(container: Unknown, key: Outcome, root: Outcome): Outcome {
  if (key instanceof Unknown) return root instanceof Unknown ? container : key
  if (key instanceof Failure) return key
  return key !== null && isKey(key) ? container : WRONG_KEY
}

/**
 * `root` is the variable that the chain of selections starts from, if there is one. `joined` is true if SpiceDB runs this
 * selection as part of an enclosing chain; see `joinedParts`.
 */
export function selection(
  expression: Selection,
  target: Node,
  key: Node,
  root: Node | undefined,
  joined: boolean,
): Node {
  const apply = operationOf(expression, joined)
  const passesNone = expression.kind !== 'has'
  return (frame: Frame): Outcome => {
    spend(2)
    const container = target(frame)
    if (isNoValue(container)) {
      return root && container instanceof Unknown ? selectInUnknown(container, key(frame), root(frame)) : container
    }
    if (container === NONE && passesNone) return container
    const value = key(frame)
    return isNoValue(value) ? value : apply(container, value)
  }
}
