// The closures of macros, and those that spare a macro from repeating work.
import type { Macro } from '../ast.js'
import { ELEMENT_STEPS, NOT_OPTIONAL } from '../stdlib/collections.js'
import { oncePerEvaluation, spend } from '../meter.js'
import { type Frame, joinUndecided, type Node, undecided } from '../../caveat/evaluator/nodes.js'
import {
  Failure,
  isList,
  isMap,
  isNoValue,
  type ListValue,
  type MapValue,
  type NoValue,
  noValueOf,
  Optional,
  type Outcome,
  type Value,
} from '../values.js'

/** Where a macro keeps its state in the frame. */
export interface Loop {
  readonly elementSlot: number
  readonly indexSlot: number
  /** The remembered outcomes that depend on the element. */
  readonly dependentSlots: number[]
  /** Whether it may run many times in one evaluation, each time over the same elements. */
  readonly repeats: boolean
}

type Fold = (frame: Frame, elements: ListValue) => Outcome

const MIN_LENGTH_TO_DEDUPLICATE = 64
const NOT_A_RANGE = new Failure('a macro needs a list or a map')

const keysOf = oncePerEvaluation((map: MapValue): ListValue => {
  spend(ELEMENT_STEPS * map.size)
  return [...map.keys()]
})

const distinctOf = oncePerEvaluation((list: ListValue): ListValue => {
  for (const element of list) spend(30 + (typeof element === 'string' ? element.length : 0))
  // A set would turn -0 into 0.
  return list.some((element) => Object.is(element, -0)) ? list : [...new Set(list)]
})

function enter(frame: Frame, { elementSlot, indexSlot, dependentSlots }: Loop, element: Value, at: number): void {
  spend(1 + dependentSlots.length)
  frame[elementSlot] = element
  frame[indexSlot] = at
  for (let each = 0; each < dependentSlots.length; each++) frame[dependentSlots[each]] = undefined
}

/** Evaluates `node` only when its slot is empty. */
export function remembered(slot: number, node: Node): Node {
  return (frame: Frame): Outcome => {
    if (frame[slot] === undefined) frame[slot] = node(frame)
    return frame[slot]
  }
}

/** Evaluates `node` once for each position in a loop that runs many times over the same elements. */
export function rememberedByIndex(slot: number, { indexSlot }: Loop, node: Node): Node {
  return (frame: Frame): Outcome => {
    frame[slot] ??= []
    const outcomes = frame[slot] as Frame
    const at = frame[indexSlot] as number
    spend(1)
    if (at >= outcomes.length || outcomes[at] === undefined) {
      spend(ELEMENT_STEPS * Math.max(1, at - outcomes.length))
      while (outcomes.length < at) outcomes.push(undefined)
      outcomes[at] = node(frame)
    }
    return outcomes[at]
  }
}

/** `exists` is decided by true, and `all` by false. Neither needs to see a value twice. */
function quantifier(loop: Loop, deciding: boolean, test: Node): Fold {
  return (frame: Frame, range: ListValue): Outcome => {
    const elements = loop.repeats && range.length >= MIN_LENGTH_TO_DEDUPLICATE ? distinctOf(range) : range
    let open: NoValue | undefined
    for (let at = 0; at < elements.length; at++) {
      enter(frame, loop, elements[at], at)
      const outcome = test(frame)
      if (outcome === deciding) return deciding
      if (typeof outcome !== 'boolean') open = joinUndecided(open, outcome)
    }
    return open ?? !deciding
  }
}

/** As in SpiceDB, the last condition that decides nothing is the outcome, here and in `collect`. */
function existsOne(loop: Loop, test: Node): Fold {
  return (frame: Frame, elements: ListValue): Outcome => {
    let open: NoValue | undefined
    let count = 0
    for (let at = 0; at < elements.length; at++) {
      enter(frame, loop, elements[at], at)
      const outcome = test(frame)
      if (outcome === true) count++
      else if (outcome !== false) open = undecided(outcome)
    }
    return open ?? count === 1
  }
}

function collect(loop: Loop, test: Node | undefined, transform: Node | undefined): Fold {
  return (frame: Frame, elements: ListValue): Outcome => {
    spend(20)
    let open: NoValue | undefined
    const results: Value[] = []
    for (let at = 0; at < elements.length; at++) {
      enter(frame, loop, elements[at], at)
      const outcome = test ? test(frame) : true
      if (outcome === true) {
        spend(results.length === 0 ? 10 * ELEMENT_STEPS : ELEMENT_STEPS)
        const result = transform ? transform(frame) : elements[at]
        if (isNoValue(result)) open = noValueOf(open ?? null, result)
        else results.push(result)
      } else if (outcome !== false) open = undecided(outcome)
    }
    return open ?? results
  }
}

function optMap(loop: Loop, target: Node, transform: Node): Node {
  return (frame: Frame): Outcome => {
    spend(8)
    const optional = target(frame)
    if (!(optional instanceof Optional)) return isNoValue(optional) ? optional : NOT_OPTIONAL
    if (optional.value === undefined) return optional
    enter(frame, loop, optional.value, 0)
    const result = transform(frame)
    return isNoValue(result) ? result : new Optional(result)
  }
}

function foldOf(name: Macro['name'], loop: Loop, [first, second]: readonly Node[]): Fold {
  if (name === 'all' || name === 'exists') return quantifier(loop, name === 'exists', first)
  if (name === 'exists_one') return existsOne(loop, first)
  return name === 'map' && !second ? collect(loop, undefined, first) : collect(loop, first, second)
}

export function macro(name: Macro['name'], loop: Loop, target: Node, body: readonly Node[]): Node {
  if (name === 'optMap') return optMap(loop, target, body[0])
  const fold = foldOf(name, loop, body)
  return (frame: Frame): Outcome => {
    spend(3)
    const range = target(frame)
    if (isList(range)) return fold(frame, range)
    if (isMap(range)) return fold(frame, keysOf(range))
    return isNoValue(range) ? range : NOT_A_RANGE
  }
}
