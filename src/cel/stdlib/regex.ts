// The function `matches`. The RE2 library compiles a pattern, but its matcher can be neither metered nor stopped, so
// the compiled program is run here.

import { RE2JS } from '@bufbuild/re2'
import { boundedCache } from '../../model/bounded-cache.js'
import { MAX_CAVEAT_STEPS } from '../limits.js'
import { charge, memoizePerEvaluation } from '../meter.js'
import { ErrorValue } from '../values.js'
import { compileCost } from './regex-cost.js'

type RegexProgram = ReturnType<RE2JS['re2']>['prog']

const NOT_RE2 = new ErrorValue('the pattern of `matches` is not a valid RE2 expression')

/** The steps in one unit of `compileCost`. */
const COMPILE_STEPS = 20
const MIN_COMPILE_COST = 200
/** In units of `compileCost`: about 200,000 instructions. */
const CACHE_CAPACITY = 4_000_000

// RE2's opcodes and empty-width conditions, with the numbers that the library gives them.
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

/** Returns a table that holds 1 for each ASCII character at which no match can start. */
function charactersToSkip({ inst, start }: RegexProgram): Uint8Array {
  const skipped = new Uint8Array(128).fill(1)
  const reached = new Set([start])
  for (const pc of reached) {
    const instruction = inst[pc]
    if (instruction.op === MATCH) return skipped.fill(0)
    if (instruction.op === ALT || instruction.op === ALT_MATCH) reached.add(instruction.arg)
    if (instruction.op < FIRST_RUNE) reached.add(instruction.out)
    else for (let code = 0; code < skipped.length; code++) if (instruction.matchRune(code)) skipped[code] = 0
  }
  return skipped
}

/**
 * Runs a compiled pattern as a Thompson NFA. All threads advance together, one character at a time, so matching takes
 * time linear in the text. It charges the meter as it goes.
 */
class Matcher {
  private readonly skipped: Uint8Array
  private readonly anchored: boolean
  /**
   * For each instruction, the last position at which a thread reached it. Positions keep counting from one text to the
   * next, so this never needs clearing.
   */
  private readonly visited: number[]
  /** A stack of the instructions to run at this character. `nextThreads` holds those for the next character. */
  private readonly threads: number[] = []
  private readonly nextThreads: number[] = []
  private position = 0

  constructor(private readonly program: RegexProgram) {
    this.anchored = (program.startCond() & BEGIN_TEXT) !== 0
    this.skipped = charactersToSkip(program)
    this.visited = program.inst.map(() => 0)
  }

  test(text: string): boolean {
    const { visited, threads, nextThreads, anchored } = this
    const { inst, start } = this.program
    charge(4)
    for (let offset = 0, before = NO_CHARACTER, nextCount = 0; offset === 0 || nextCount > 0 || !anchored; ) {
      if (nextCount === 0 && !anchored) {
        const next = this.nextStart(text, offset)
        if (next > offset) before = text.charCodeAt(next - 1)
        offset = next
      }
      const character = offset < text.length ? (text.codePointAt(offset) as number) : NO_CHARACTER
      const position = ++this.position
      let threadCount = 0
      let steps = 0
      for (; nextCount > 0; nextCount--) threads[threadCount++] = nextThreads[nextCount - 1]
      for (threads[threadCount++] = start; threadCount > 0; steps += 2) {
        const pc = threads[--threadCount]
        if (visited[pc] === position) continue
        visited[pc] = position
        const instruction = inst[pc]
        const { op, out, arg } = instruction
        if (op >= FIRST_RUNE) {
          if (character !== NO_CHARACTER && instruction.matchRune(character)) nextThreads[nextCount++] = out
        } else if (op === ALT || op === ALT_MATCH) {
          threads[threadCount++] = out
          threads[threadCount++] = arg
        } else if (op === MATCH) {
          charge(steps)
          return true
        } else if (
          op === NOP ||
          op === CAPTURE ||
          (op === EMPTY_WIDTH && (arg & ~conditionsBetween(before, character)) === 0)
        ) {
          threads[threadCount++] = out
        }
      }
      charge(steps)
      if (character === NO_CHARACTER) break
      before = character
      offset += character > 0xffff ? 2 : 1
    }
    return false
  }

  private nextStart(text: string, from: number): number {
    let offset = from
    for (const { skipped } = this; offset < text.length; offset++) {
      const code = text.charCodeAt(offset)
      if (code >= 128 || skipped[code] === 0) break
    }
    charge(offset - from)
    return offset
  }
}

const patternCost = (pattern: string): number =>
  MIN_COMPILE_COST + compileCost(pattern, MAX_CAVEAT_STEPS / COMPILE_STEPS)

/** Returns null for a pattern that is not valid RE2. */
const compile = boundedCache(
  CACHE_CAPACITY,
  (pattern: string): Matcher | null => {
    try {
      return new Matcher(RE2JS.compile(pattern).re2().prog)
    } catch {
      return null
    }
  },
  patternCost,
)
const cachedPatternCost = boundedCache(CACHE_CAPACITY, patternCost, (pattern) => MIN_COMPILE_COST + pattern.length)

const loadMatcher = memoizePerEvaluation((pattern: string): Matcher | null => {
  charge(COMPILE_STEPS * cachedPatternCost(pattern))
  return compile(pattern)
})

export const isValidRegex = (pattern: string): boolean => compile(pattern) !== null

export function matches(text: string, pattern: string): boolean | ErrorValue {
  return loadMatcher(pattern)?.test(text) ?? NOT_RE2
}
