// The closures that an expression is compiled to, but for macros and selections. Each charges a step and decides what is evaluated.
import { ELEMENT_STEPS, NOT_OPTIONAL } from '../../cel/stdlib/collections.js'
import type { Unary } from '../../cel/stdlib/functions.js'
import { spend } from '../../cel/meter.js'
import { type Binary, NOT_BOOL } from '../../cel/stdlib/operators.js'
import {
  Failure,
  isNoValue,
  type ListValue,
  type NoValue,
  noValueOf,
  Optional,
  type Outcome,
  Unknown,
  type Value,
} from '../../cel/values.js'

/** The slots of one evaluation: its parameters, the variables of its macros, and remembered outcomes. */
export type Frame = (Outcome | undefined)[]
export type Node = (frame: Frame) => Outcome

export function constant(value: Value): Node {
  return (): Outcome => value
}

export function variable(slot: number): Node {
  return (frame: Frame): Outcome => frame[slot] as Outcome
}

export function unary(apply: Unary, operand: Node): Node {
  return (frame: Frame): Outcome => {
    spend(1)
    const value = operand(frame)
    return isNoValue(value) ? value : apply(value)
  }
}

export function binary(apply: Binary, left: Node, right: Node): Node {
  return (frame: Frame): Outcome => {
    spend(2)
    const a = left(frame)
    const b = right(frame)
    return isNoValue(a) || isNoValue(b) ? noValueOf(a, b) : apply(a, b)
  }
}

export function collection(build: (parts: ListValue) => Outcome, parts: readonly Node[]): Node {
  return (frame: Frame): Outcome => {
    spend(20 + ELEMENT_STEPS * parts.length)
    const values = new Array<Value>(parts.length)
    let unknown: Unknown | undefined
    for (let at = 0; at < parts.length; at++) {
      const value = parts[at](frame)
      if (!isNoValue(value)) values[at] = value
      else if (value instanceof Failure) return value
      else unknown = value.with(unknown)
    }
    return unknown ?? build(values)
  }
}

/** Why a condition that is not a bool decides nothing. */
export function undecided(condition: Outcome): NoValue {
  return isNoValue(condition) ? condition : NOT_BOOL
}

/** Joins the undecided operands of `&&` or `||`. An unknown outranks a failure, as it may yet decide the whole. */
export function joinUndecided(soFar: NoValue | undefined, condition: Outcome): NoValue {
  spend(1)
  if (condition instanceof Unknown) return condition.with(soFar instanceof Unknown ? soFar : undefined)
  return soFar ?? undecided(condition)
}

/** `||` is decided by true, and `&&` by false, wherever that operand stands. */
export function logical(deciding: boolean, operands: readonly Node[]): Node {
  return (frame: Frame): Outcome => {
    let open: NoValue | undefined
    for (let at = 0; at < operands.length; at++) {
      spend(1)
      const outcome = operands[at](frame)
      if (outcome === deciding) return deciding
      if (typeof outcome !== 'boolean') open = joinUndecided(open, outcome)
    }
    return open ?? !deciding
  }
}

export function choice(test: Node, ifTrue: Node, ifFalse: Node): Node {
  return (frame: Frame): Outcome => {
    spend(2)
    const condition = test(frame)
    return condition === true ? ifTrue(frame) : condition === false ? ifFalse(frame) : undecided(condition)
  }
}

/** `or`, or with `unwrap`, `orValue`. */
export function alternative(unwrap: boolean, target: Node, otherwise: Node): Node {
  return (frame: Frame): Outcome => {
    spend(2)
    const optional = target(frame)
    if (!(optional instanceof Optional)) return isNoValue(optional) ? optional : NOT_OPTIONAL
    if (optional.value === undefined) return otherwise(frame)
    return unwrap ? optional.value : optional
  }
}
