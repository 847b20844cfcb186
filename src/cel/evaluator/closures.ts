// The closures that an expression is compiled to, apart from macros and selections, which have their own files. A
// closure decides which operands are evaluated, propagates errors and unknowns, and charges the meter for its own work.

import { charge } from '../meter.js'
import { ELEMENT_STEPS, NOT_OPTIONAL } from '../stdlib/collections.js'
import type { UnaryFunction } from '../stdlib/functions.js'
import { type BinaryFunction, NOT_BOOL } from '../stdlib/operators.js'
import {
  type ErrorOrUnknown,
  ErrorValue,
  isErrorOrUnknown,
  type ListValue,
  mergeErrorOrUnknown,
  Optional,
  type Result,
  Unknown,
  type Value,
} from '../values.js'

/** The state of one evaluation. Its slots hold the parameters, then the variables of macros and memoized results. */
export type Frame = (Result | undefined)[]
export type Closure = (frame: Frame) => Result

export function constant(value: Value): Closure {
  return (): Result => value
}

export function variable(slot: number): Closure {
  return (frame: Frame): Result => frame[slot] as Result
}

export function unary(apply: UnaryFunction, operand: Closure): Closure {
  return (frame: Frame): Result => {
    charge(1)
    const value = operand(frame)
    return isErrorOrUnknown(value) ? value : apply(value)
  }
}

export function binary(apply: BinaryFunction, left: Closure, right: Closure): Closure {
  return (frame: Frame): Result => {
    charge(2)
    const a = left(frame)
    const b = right(frame)
    return isErrorOrUnknown(a) || isErrorOrUnknown(b) ? mergeErrorOrUnknown(a, b) : apply(a, b)
  }
}

export function collection(build: (parts: ListValue) => Result, parts: readonly Closure[]): Closure {
  return (frame: Frame): Result => {
    charge(20 + ELEMENT_STEPS * parts.length)
    const values = new Array<Value>(parts.length)
    let unknown: Unknown | undefined
    for (let index = 0; index < parts.length; index++) {
      const value = parts[index](frame)
      if (!isErrorOrUnknown(value)) values[index] = value
      else if (value instanceof ErrorValue) return value
      else unknown = value.merge(unknown)
    }
    return unknown ?? build(values)
  }
}

/** Takes a condition that is not a bool. An error or an unknown is passed on, and any other value becomes an error. */
export function toErrorOrUnknown(condition: Result): ErrorOrUnknown {
  return isErrorOrUnknown(condition) ? condition : NOT_BOOL
}

/**
 * Merges the operands of `&&` or `||` that are not bools. An unknown takes priority over an error, because the missing
 * value may still decide the result.
 */
export function mergeLogicalOperand(previous: ErrorOrUnknown | undefined, condition: Result): ErrorOrUnknown {
  charge(1)
  if (condition instanceof Unknown) return condition.merge(previous instanceof Unknown ? previous : undefined)
  return previous ?? toErrorOrUnknown(condition)
}

/**
 * Builds a chain of `||`, which short-circuits on true, or of `&&`, which does so on false. Such an operand decides the
 * result even if an earlier one was an error or an unknown.
 */
export function logical(shortCircuitOn: boolean, operands: readonly Closure[]): Closure {
  return (frame: Frame): Result => {
    let undecided: ErrorOrUnknown | undefined
    for (let index = 0; index < operands.length; index++) {
      charge(1)
      const result = operands[index](frame)
      if (result === shortCircuitOn) return shortCircuitOn
      if (typeof result !== 'boolean') undecided = mergeLogicalOperand(undecided, result)
    }
    return undecided ?? !shortCircuitOn
  }
}

export function conditional(test: Closure, ifTrue: Closure, ifFalse: Closure): Closure {
  return (frame: Frame): Result => {
    charge(2)
    const condition = test(frame)
    return condition === true ? ifTrue(frame) : condition === false ? ifFalse(frame) : toErrorOrUnknown(condition)
  }
}

/** Builds the method `or` of an optional, or `orValue` if `unwrap` is true. */
export function optionalOr(unwrap: boolean, target: Closure, otherwise: Closure): Closure {
  return (frame: Frame): Result => {
    charge(2)
    const optional = target(frame)
    if (!(optional instanceof Optional)) return isErrorOrUnknown(optional) ? optional : NOT_OPTIONAL
    if (optional.value === undefined) return otherwise(frame)
    return unwrap ? optional.value : optional
  }
}
