// The operators on values. Each charges for what it does beyond one step.
import type { BinaryOperator } from '../ast.js'
import { MAX_INT, MAX_UINT, MIN_INT } from '../numbers.js'
import { ELEMENT_STEPS } from './collections.js'
import { equal, equalOrFailure } from './equality.js'
import { isIn } from './membership.js'
import { spend } from '../meter.js'
import { compareText } from './strings.js'
import { toDuration, toTimestamp } from './times.js'
import { Duration, Failure, isList, noOverload, type Outcome, Timestamp, Uint, type Value } from '../values.js'

export type Binary = (left: Value, right: Value) => Outcome
export type Operators = Readonly<Record<BinaryOperator, Binary>>

export const OVERFLOW: Failure = new Failure('integer overflow')
export const NOT_BOOL: Failure = new Failure('a condition is not a bool')
const UNORDERED = new Failure('NaN cannot be ordered')
const DIVISION_BY_ZERO = new Failure('division by zero')

export function toInt(value: bigint): bigint | Failure {
  spend(5)
  return value >= MIN_INT && value <= MAX_INT ? value : OVERFLOW
}

export function toUint(value: bigint): Uint | Failure {
  spend(8)
  return value >= 0n && value <= MAX_UINT ? new Uint(value) : OVERFLOW
}

function arithmetic(
  name: string,
  onIntegers: (left: bigint, right: bigint) => bigint | Failure,
  onDoubles?: (left: number, right: number) => number,
  onOthers?: (left: Value, right: Value) => Outcome | undefined,
): Binary {
  return (left: Value, right: Value): Outcome => {
    if (typeof left === 'bigint' && typeof right === 'bigint') {
      const result = onIntegers(left, right)
      return typeof result === 'bigint' ? toInt(result) : result
    }
    spend(2)
    if (onDoubles && typeof left === 'number' && typeof right === 'number') return onDoubles(left, right)
    if (left instanceof Uint && right instanceof Uint) {
      const result = onIntegers(left.value, right.value)
      return typeof result === 'bigint' ? toUint(result) : result
    }
    return onOthers?.(left, right) ?? noOverload(name, left, right)
  }
}

function addOthers(left: Value, right: Value): Outcome | undefined {
  if (typeof left === 'string' && typeof right === 'string') {
    spend(3 + left.length + right.length)
    return left + right
  }
  if (isList(left) && isList(right)) {
    spend(20 + ELEMENT_STEPS * (left.length + right.length))
    return left.concat(right)
  }
  if (left instanceof Uint8Array && right instanceof Uint8Array) {
    spend(150 + left.length + right.length)
    const bytes = new Uint8Array(left.length + right.length)
    bytes.set(left)
    bytes.set(right, left.length)
    return bytes
  }
  if (left instanceof Duration && right instanceof Duration) return toDuration(left.nanos + right.nanos)
  const [at, by] = left instanceof Timestamp ? [left, right] : [right, left]
  return at instanceof Timestamp && by instanceof Duration ? toTimestamp(at.nanos + by.nanos, at.offset) : undefined
}

function subtractTimes(left: Value, right: Value): Outcome | undefined {
  if (left instanceof Timestamp && right instanceof Duration) {
    // SpiceDB negates the duration first.
    return right.nanos === MIN_INT ? OVERFLOW : toTimestamp(left.nanos - right.nanos, left.offset)
  }
  if (left instanceof Timestamp && right instanceof Timestamp) return toDuration(left.nanos - right.nanos)
  return left instanceof Duration && right instanceof Duration ? toDuration(left.nanos - right.nanos) : undefined
}

function remainder(left: bigint, right: bigint): bigint | Failure {
  if (right === 0n) return DIVISION_BY_ZERO
  return left === MIN_INT && right === -1n ? OVERFLOW : left % right
}

function compareBytes(left: Uint8Array, right: Uint8Array): number {
  const length = Math.min(left.length, right.length)
  spend(length >> 2)
  for (let at = 0; at < length; at++) if (left[at] !== right[at]) return left[at] - right[at]
  return left.length - right.length
}

const compareIntegers = (left: bigint, right: bigint): number => (left < right ? -1 : left === right ? 0 : 1)

/** Negative, zero or positive. NaN if either is NaN, and undefined for values that have no order. */
function compare(left: Value, right: Value): number | undefined {
  if (typeof left === 'bigint' && typeof right === 'bigint') return compareIntegers(left, right)
  if (typeof left === 'string' && typeof right === 'string') {
    spend(1 + (Math.min(left.length, right.length) >> 1))
    return compareText(left, right)
  }
  spend(2)
  const a = left instanceof Uint ? left.value : left
  const b = right instanceof Uint ? right.value : right
  if (typeof a === 'bigint' && typeof b === 'bigint') return compareIntegers(a, b)
  if ((typeof a === 'number' || typeof a === 'bigint') && (typeof b === 'number' || typeof b === 'bigint')) {
    return Number(a) === Number(b) ? 0 : Number(a) - Number(b)
  }
  if (typeof a === 'boolean' && typeof b === 'boolean') return Number(a) - Number(b)
  if (a instanceof Timestamp && b instanceof Timestamp) return compareIntegers(a.nanos, b.nanos)
  if (a instanceof Duration && b instanceof Duration) return compareIntegers(a.nanos, b.nanos)
  if (a instanceof Uint8Array && b instanceof Uint8Array) return compareBytes(a, b)
  const hasOrder = typeof a !== 'object' || a instanceof Timestamp || a instanceof Duration || a instanceof Uint8Array
  return hasOrder && (Number.isNaN(a) || Number.isNaN(b)) ? Number.NaN : undefined
}

function ordering(name: string, ifLess: boolean, ifEqual: boolean, ifGreater: boolean): Binary {
  return (left: Value, right: Value): Outcome => {
    const order = compare(left, right)
    if (order === undefined) return noOverload(name, left, right)
    return order < 0 ? ifLess : order > 0 ? ifGreater : order === 0 && ifEqual
  }
}

function differ(left: Value, right: Value): Outcome {
  const same = equal(left, right)
  return typeof same === 'boolean' ? !same : same
}

export const BINARY_OPERATORS: Operators = {
  '==': equalOrFailure,
  '!=': differ,
  '<': ordering('<', true, false, false),
  '<=': ordering('<=', true, true, false),
  '>': ordering('>', false, false, true),
  '>=': ordering('>=', false, true, true),
  in: isIn,
  '+': arithmetic(
    '+',
    (a, b) => a + b,
    (a, b) => a + b,
    addOthers,
  ),
  '-': arithmetic(
    '-',
    (a, b) => a - b,
    (a, b) => a - b,
    subtractTimes,
  ),
  '*': arithmetic(
    '*',
    (a, b) => a * b,
    (a, b) => a * b,
  ),
  '/': arithmetic(
    '/',
    (a, b) => (b === 0n ? DIVISION_BY_ZERO : a / b),
    (a, b) => a / b,
  ),
  '%': arithmetic('%', remainder),
}

export const ORDERINGS: readonly BinaryOperator[] = ['<', '<=', '>', '>=']

function refusingNaN(apply: Binary): Binary {
  return (left: Value, right: Value): Outcome =>
    Number.isNaN(left) || Number.isNaN(right) ? UNORDERED : apply(left, right)
}

/** For what need not answer as SpiceDB does. Ordering NaN is an error, not a false that `!` would turn into a grant. */
export const STRICT_OPERATORS: Operators = {
  ...BINARY_OPERATORS,
  ...Object.fromEntries(ORDERINGS.map((name) => [name, refusingNaN(BINARY_OPERATORS[name])])),
}

export function not(value: Value): Outcome {
  return typeof value === 'boolean' ? !value : NOT_BOOL
}

export function negate(value: Value): Outcome {
  if (typeof value === 'bigint') return toInt(-value)
  if (typeof value === 'number') return -value
  return value instanceof Duration ? toDuration(-value.nanos) : noOverload('-', value)
}
