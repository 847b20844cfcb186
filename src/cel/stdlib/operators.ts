// The arithmetic, comparison and negation operators. The calling closure charges the basic cost of an operator, and the
// code here charges for any further work.

import type { BinaryOperator } from '../ast.js'
import { charge } from '../meter.js'
import { MAX_INT, MAX_UINT, MIN_INT } from '../numbers.js'
import { Duration, ErrorValue, isList, noOverloadError, type Result, Timestamp, Uint, type Value } from '../values.js'
import { ELEMENT_STEPS } from './collections.js'
import { equal, equalOrError } from './equality.js'
import { isIn } from './membership.js'
import { compareStrings } from './strings.js'
import { checkedDuration, checkedTimestamp } from './times.js'

export type BinaryFunction = (left: Value, right: Value) => Result
export type Operators = Readonly<Record<BinaryOperator, BinaryFunction>>

export const OVERFLOW: ErrorValue = new ErrorValue('integer overflow')
export const NOT_BOOL: ErrorValue = new ErrorValue('a condition is not a bool')
const UNORDERED = new ErrorValue('NaN cannot be ordered')
const DIVISION_BY_ZERO = new ErrorValue('division by zero')

export function checkedInt(value: bigint): bigint | ErrorValue {
  charge(5)
  return value >= MIN_INT && value <= MAX_INT ? value : OVERFLOW
}

export function checkedUint(value: bigint): Uint | ErrorValue {
  charge(8)
  return value >= 0n && value <= MAX_UINT ? new Uint(value) : OVERFLOW
}

function arithmetic(
  name: string,
  onIntegers: (left: bigint, right: bigint) => bigint | ErrorValue,
  onDoubles?: (left: number, right: number) => number,
  onOthers?: (left: Value, right: Value) => Result | undefined,
): BinaryFunction {
  return (left: Value, right: Value): Result => {
    if (typeof left === 'bigint' && typeof right === 'bigint') {
      const result = onIntegers(left, right)
      return typeof result === 'bigint' ? checkedInt(result) : result
    }
    charge(2)
    if (onDoubles && typeof left === 'number' && typeof right === 'number') return onDoubles(left, right)
    if (left instanceof Uint && right instanceof Uint) {
      const result = onIntegers(left.value, right.value)
      return typeof result === 'bigint' ? checkedUint(result) : result
    }
    return onOthers?.(left, right) ?? noOverloadError(name, left, right)
  }
}

function addOthers(left: Value, right: Value): Result | undefined {
  if (typeof left === 'string' && typeof right === 'string') {
    charge(3 + left.length + right.length)
    return left + right
  }
  if (isList(left) && isList(right)) {
    charge(20 + ELEMENT_STEPS * (left.length + right.length))
    return left.concat(right)
  }
  if (left instanceof Uint8Array && right instanceof Uint8Array) {
    charge(150 + left.length + right.length)
    const bytes = new Uint8Array(left.length + right.length)
    bytes.set(left)
    bytes.set(right, left.length)
    return bytes
  }
  if (left instanceof Duration && right instanceof Duration) return checkedDuration(left.nanos + right.nanos)
  const [time, duration] = left instanceof Timestamp ? [left, right] : [right, left]
  return time instanceof Timestamp && duration instanceof Duration
    ? checkedTimestamp(time.nanos + duration.nanos, time.offsetSeconds)
    : undefined
}

function subtractTimes(left: Value, right: Value): Result | undefined {
  if (left instanceof Timestamp && right instanceof Duration) {
    // SpiceDB negates the duration first.
    return right.nanos === MIN_INT ? OVERFLOW : checkedTimestamp(left.nanos - right.nanos, left.offsetSeconds)
  }
  if (left instanceof Timestamp && right instanceof Timestamp) return checkedDuration(left.nanos - right.nanos)
  return left instanceof Duration && right instanceof Duration ? checkedDuration(left.nanos - right.nanos) : undefined
}

function remainder(left: bigint, right: bigint): bigint | ErrorValue {
  if (right === 0n) return DIVISION_BY_ZERO
  return left === MIN_INT && right === -1n ? OVERFLOW : left % right
}

function compareBytes(left: Uint8Array, right: Uint8Array): number {
  const length = Math.min(left.length, right.length)
  charge(length >> 2)
  for (let index = 0; index < length; index++) if (left[index] !== right[index]) return left[index] - right[index]
  return left.length - right.length
}

const compareIntegers = (left: bigint, right: bigint): number => (left < right ? -1 : left === right ? 0 : 1)

/**
 * Returns a negative number, zero or a positive number. Returns NaN if either value is NaN, and undefined if the values
 * have no order.
 */
function compare(left: Value, right: Value): number | undefined {
  if (typeof left === 'bigint' && typeof right === 'bigint') return compareIntegers(left, right)
  if (typeof left === 'string' && typeof right === 'string') {
    charge(1 + (Math.min(left.length, right.length) >> 1))
    return compareStrings(left, right)
  }
  charge(2)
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

function ordering(name: string, ifLess: boolean, ifEqual: boolean, ifGreater: boolean): BinaryFunction {
  return (left: Value, right: Value): Result => {
    const order = compare(left, right)
    if (order === undefined) return noOverloadError(name, left, right)
    return order < 0 ? ifLess : order > 0 ? ifGreater : order === 0 && ifEqual
  }
}

function notEqual(left: Value, right: Value): Result {
  const same = equal(left, right)
  return typeof same === 'boolean' ? !same : same
}

export const BINARY_OPERATORS: Operators = {
  '==': equalOrError,
  '!=': notEqual,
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

function rejectingNaN(apply: BinaryFunction): BinaryFunction {
  return (left: Value, right: Value): Result =>
    Number.isNaN(left) || Number.isNaN(right) ? UNORDERED : apply(left, right)
}

/**
 * The operators for dialects that need not match SpiceDB. Ordering NaN is an error here, because `!` could turn a false
 * result into a grant.
 */
export const STRICT_OPERATORS: Operators = {
  ...BINARY_OPERATORS,
  ...Object.fromEntries(ORDERINGS.map((name) => [name, rejectingNaN(BINARY_OPERATORS[name])])),
}

export function not(value: Value): Result {
  return typeof value === 'boolean' ? !value : NOT_BOOL
}

export function negate(value: Value): Result {
  if (typeof value === 'bigint') return checkedInt(-value)
  if (typeof value === 'number') return -value
  return value instanceof Duration ? checkedDuration(-value.nanos) : noOverloadError('-', value)
}
