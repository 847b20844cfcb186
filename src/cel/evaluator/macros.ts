// The closures of macros (`all`, `exists`, `map` and so on), and the closures that memoize parts of a macro's body.
// `Program` decides which parts are memoized.

import type { Macro } from '../ast.js'
import { charge, memoizePerEvaluation } from '../meter.js'
import { ELEMENT_STEPS, NOT_OPTIONAL } from '../stdlib/collections.js'
import {
  type ErrorOrUnknown,
  ErrorValue,
  isErrorOrUnknown,
  isList,
  isMap,
  type ListValue,
  type MapValue,
  mergeErrorOrUnknown,
  Optional,
  type Result,
  type Value,
} from '../values.js'
import { type Closure, type Frame, mergeLogicalOperand, toErrorOrUnknown } from './closures.js'

/** The slots of the frame in which a macro keeps its state. */
export interface Loop {
  readonly elementSlot: number
  readonly indexSlot: number
  /** The slots of memoized results that depend on the current element. Each iteration clears them. */
  readonly dependentSlots: number[]
  /** Whether the loop may run many times in one evaluation, each time over the same elements. */
  readonly repeats: boolean
}

type Fold = (frame: Frame, elements: ListValue) => Result

const MIN_LENGTH_TO_DEDUPLICATE = 64
const NOT_A_RANGE = new ErrorValue('a macro needs a list or a map')

const mapKeys = memoizePerEvaluation((map: MapValue): ListValue => {
  charge(ELEMENT_STEPS * map.size)
  return [...map.keys()]
})

const distinctElements = memoizePerEvaluation((list: ListValue): ListValue => {
  for (const element of list) charge(30 + (typeof element === 'string' ? element.length : 0))
  // A `Set` would turn -0 into 0.
  return list.some((element) => Object.is(element, -0)) ? list : [...new Set(list)]
})

function startIteration(
  frame: Frame,
  { elementSlot, indexSlot, dependentSlots }: Loop,
  element: Value,
  index: number,
): void {
  charge(1 + dependentSlots.length)
  frame[elementSlot] = element
  frame[indexSlot] = index
  for (let each = 0; each < dependentSlots.length; each++) frame[dependentSlots[each]] = undefined
}

/** Evaluates `closure` only when its slot is empty. */
export function memoized(slot: number, closure: Closure): Closure {
  return (frame: Frame): Result => {
    if (frame[slot] === undefined) frame[slot] = closure(frame)
    return frame[slot]
  }
}

/** Evaluates `closure` once for each index of a loop that runs many times over the same elements. */
export function memoizedByIndex(slot: number, { indexSlot }: Loop, closure: Closure): Closure {
  return (frame: Frame): Result => {
    frame[slot] ??= []
    const results = frame[slot] as Frame
    const index = frame[indexSlot] as number
    charge(1)
    if (index >= results.length || results[index] === undefined) {
      charge(ELEMENT_STEPS * Math.max(1, index - results.length))
      while (results.length < index) results.push(undefined)
      results[index] = closure(frame)
    }
    return results[index]
  }
}

/**
 * Builds `exists`, which short-circuits on true, or `all`, which does so on false. Duplicates cannot change the result
 * of either, so a loop that repeats over a long list skips them.
 */
function quantifier(loop: Loop, shortCircuitOn: boolean, test: Closure): Fold {
  return (frame: Frame, range: ListValue): Result => {
    const elements = loop.repeats && range.length >= MIN_LENGTH_TO_DEDUPLICATE ? distinctElements(range) : range
    let undecided: ErrorOrUnknown | undefined
    for (let index = 0; index < elements.length; index++) {
      startIteration(frame, loop, elements[index], index)
      const condition = test(frame)
      if (condition === shortCircuitOn) return shortCircuitOn
      if (typeof condition !== 'boolean') undecided = mergeLogicalOperand(undecided, condition)
    }
    return undecided ?? !shortCircuitOn
  }
}

/** As in SpiceDB, if several conditions are errors or unknowns, the last one is the result. `collect` does the same. */
function existsOne(loop: Loop, test: Closure): Fold {
  return (frame: Frame, elements: ListValue): Result => {
    let undecided: ErrorOrUnknown | undefined
    let count = 0
    for (let index = 0; index < elements.length; index++) {
      startIteration(frame, loop, elements[index], index)
      const condition = test(frame)
      if (condition === true) count++
      else if (condition !== false) undecided = toErrorOrUnknown(condition)
    }
    return undecided ?? count === 1
  }
}

/** Builds `filter`, which has no `transform`, or `map`, whose `test` is optional. */
function collect(loop: Loop, test: Closure | undefined, transform: Closure | undefined): Fold {
  return (frame: Frame, elements: ListValue): Result => {
    charge(20)
    let undecided: ErrorOrUnknown | undefined
    const results: Value[] = []
    for (let index = 0; index < elements.length; index++) {
      startIteration(frame, loop, elements[index], index)
      const condition = test ? test(frame) : true
      if (condition === true) {
        charge(results.length === 0 ? 10 * ELEMENT_STEPS : ELEMENT_STEPS)
        const result = transform ? transform(frame) : elements[index]
        if (isErrorOrUnknown(result)) undecided = mergeErrorOrUnknown(undecided ?? null, result)
        else results.push(result)
      } else if (condition !== false) undecided = toErrorOrUnknown(condition)
    }
    return undecided ?? results
  }
}

function optMap(loop: Loop, target: Closure, transform: Closure): Closure {
  return (frame: Frame): Result => {
    charge(8)
    const optional = target(frame)
    if (!(optional instanceof Optional)) return isErrorOrUnknown(optional) ? optional : NOT_OPTIONAL
    if (optional.value === undefined) return optional
    startIteration(frame, loop, optional.value, 0)
    const result = transform(frame)
    return isErrorOrUnknown(result) ? result : new Optional(result)
  }
}

function buildFold(name: Macro['name'], loop: Loop, [first, second]: readonly Closure[]): Fold {
  if (name === 'all' || name === 'exists') return quantifier(loop, name === 'exists', first)
  if (name === 'exists_one') return existsOne(loop, first)
  return name === 'map' && !second ? collect(loop, undefined, first) : collect(loop, first, second)
}

export function macro(name: Macro['name'], loop: Loop, target: Closure, body: readonly Closure[]): Closure {
  if (name === 'optMap') return optMap(loop, target, body[0])
  const fold = buildFold(name, loop, body)
  return (frame: Frame): Result => {
    charge(3)
    const range = target(frame)
    if (isList(range)) return fold(frame, range)
    if (isMap(range)) return fold(frame, mapKeys(range))
    return isErrorOrUnknown(range) ? range : NOT_A_RANGE
  }
}
