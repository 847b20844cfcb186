// `matches`. The RE2 library compiles a pattern, but its matcher can be neither charged for its work nor stopped, so
// the compiled program is run here: all its threads advance together, a character at a time, in linear time.
import { RE2JS } from '@bufbuild/re2'
import { boundedCache } from '../../model/bounded-cache.js'
import { MAX_STEPS } from '../limits.js'
import { oncePerEvaluation, spend } from '../meter.js'
import { compileCost } from './regex-cost.js'
import { Failure } from '../values.js'

type Program = ReturnType<RE2JS['re2']>['prog']

const NOT_RE2 = new Failure('the pattern of `matches` is not a valid RE2 expression')

/** The steps in one unit of `compileCost`. */
const COMPILE_STEPS = 20
const MIN_COMPILE_COST = 200
/** In units of `compileCost`: about 200,000 instructions. */
const CACHE_CAPACITY = 4_000_000

// RE2's operations and conditions, as the library numbers them.
const [ALT, ALT_MATCH, CAPTURE, EMPTY_WIDTH, MATCH, NOP, FIRST_RUNE] = [1, 2, 3, 4, 6, 7, 8]
const [BEGIN_LINE, END_LINE, BEGIN_TEXT, END_TEXT, WORD_BOUNDARY, NO_WORD_BOUNDARY] = [1, 2, 4, 8, 16, 32]
const NO_CHARACTER = -1
const NEWLINE = 10
const IS_WORD = Uint8Array.from({ length: 128 }, (_, code) => Number(/\w/.test(String.fromCharCode(code))))

const isWord = (code: number): boolean => code >= 0 && code < IS_WORD.length && IS_WORD[code] === 1

function conditionsBetween(before: number, after: number): number {
  const begins = before === NO_CHARACTER ? BEGIN_TEXT | BEGIN_LINE : before === NEWLINE ? BEGIN_LINE : 0
  const ends = after === NO_CHARACTER ? END_TEXT | END_LINE : after === NEWLINE ? END_LINE : 0
  return begins | ends | (isWord(before) === isWord(after) ? NO_WORD_BOUNDARY : WORD_BOUNDARY)
}

/** For each ASCII character, 1 if no match can start at it. */
function charactersToSkip({ inst, start }: Program): Uint8Array {
  const skipped = new Uint8Array(128).fill(1)
  const reached = new Set([start])
  for (const counter of reached) {
    const instruction = inst[counter]
    if (instruction.op === MATCH) return skipped.fill(0)
    if (instruction.op === ALT || instruction.op === ALT_MATCH) reached.add(instruction.arg)
    if (instruction.op < FIRST_RUNE) reached.add(instruction.out)
    else for (let code = 0; code < skipped.length; code++) if (instruction.matchRune(code)) skipped[code] = 0
  }
  return skipped
}

class Matcher {
  private readonly skipped: Uint8Array
  private readonly anchored: boolean
  /** For each instruction, the last position at which a thread was there. Positions count on from text to text. */
  private readonly visited: number[]
  /** A stack of the instructions to run at this character, and those to run at the next. */
  private readonly threads: number[] = []
  private readonly advanced: number[] = []
  private position = 0

  constructor(private readonly program: Program) {
    this.anchored = (program.startCond() & BEGIN_TEXT) !== 0
    this.skipped = charactersToSkip(program)
    this.visited = program.inst.map(() => 0)
  }

  test(text: string): boolean {
    const { visited, threads, advanced, anchored } = this
    const { inst, start } = this.program
    spend(4)
    for (let at = 0, before = NO_CHARACTER, alive = 0; at === 0 || alive > 0 || !anchored; ) {
      if (alive === 0 && !anchored) {
        const next = this.nextStart(text, at)
        if (next > at) before = text.charCodeAt(next - 1)
        at = next
      }
      const character = at < text.length ? (text.codePointAt(at) as number) : NO_CHARACTER
      const position = ++this.position
      let waiting = 0
      let steps = 0
      for (; alive > 0; alive--) threads[waiting++] = advanced[alive - 1]
      for (threads[waiting++] = start; waiting > 0; steps += 2) {
        const counter = threads[--waiting]
        if (visited[counter] === position) continue
        visited[counter] = position
        const instruction = inst[counter]
        const { op, out, arg } = instruction
        if (op >= FIRST_RUNE) {
          if (character !== NO_CHARACTER && instruction.matchRune(character)) advanced[alive++] = out
        } else if (op === ALT || op === ALT_MATCH) {
          threads[waiting++] = out
          threads[waiting++] = arg
        } else if (op === MATCH) {
          spend(steps)
          return true
        } else if (
          op === NOP ||
          op === CAPTURE ||
          (op === EMPTY_WIDTH && (arg & ~conditionsBetween(before, character)) === 0)
        ) {
          threads[waiting++] = out
        }
      }
      spend(steps)
      if (character === NO_CHARACTER) break
      before = character
      at += character > 0xffff ? 2 : 1
    }
    return false
  }

  private nextStart(text: string, from: number): number {
    let at = from
    for (const { skipped } = this; at < text.length; at++) {
      const code = text.charCodeAt(at)
      if (code >= 128 || skipped[code] === 0) break
    }
    spend(at - from)
    return at
  }
}

const costOf = (pattern: string): number => MIN_COMPILE_COST + compileCost(pattern, MAX_STEPS / COMPILE_STEPS)

/** The matcher is null for a pattern that is not RE2. */
const compile = boundedCache(
  CACHE_CAPACITY,
  (pattern: string): Matcher | null => {
    try {
      return new Matcher(RE2JS.compile(pattern).re2().prog)
    } catch {
      return null
    }
  },
  costOf,
)
const cachedCostOf = boundedCache(CACHE_CAPACITY, costOf, (pattern) => MIN_COMPILE_COST + pattern.length)

const matcherOf = oncePerEvaluation((pattern: string): Matcher | null => {
  spend(COMPILE_STEPS * cachedCostOf(pattern))
  return compile(pattern)
})

export const isPattern = (pattern: string): boolean => compile(pattern) !== null

export function matches(text: string, pattern: string): boolean | Failure {
  return matcherOf(pattern)?.test(text) ?? NOT_RE2
}
