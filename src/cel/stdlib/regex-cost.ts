// Estimates the cost of compiling a regular expression from its text. Compilation cannot be interrupted, so regex.ts
// charges the estimate before it starts.

const COST_PER_CHARACTER = 30
const COST_PER_INSTRUCTION = 20
const COST_PER_UNICODE_CLASS = 5000
const MAX_REPEATS = 1000
const LAST_CODE_POINT = 0x10ffff

const QUOTATION = String.raw`\\Q.*?(?:\\E|$)`
const ESCAPE = String.raw`\\[pPx]\{\^?\w*\}|\\.`
const CLASS = String.raw`\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]?`
const FLAGS = String.raw`\(\?[a-zA-Z-]*\)`
const REPEAT = String.raw`\{(\d+)(?:,(\d*))?\}`
const PART = new RegExp(`${QUOTATION}|${ESCAPE}|${CLASS}|(${FLAGS})|${REPEAT}|.`, 'gs')

/** RE2 compiles a counted repeat, such as `a{100}`, by copying what it repeats. */
function estimateInstructions(pattern: string): number {
  const groupStarts: number[] = []
  let total = 0
  let lastAtom = 0
  for (const [part, flags, min, max] of pattern.matchAll(PART)) {
    // These compile to nothing, so a repeat after them applies to the atom before.
    if (flags || part === '\\Q\\E') continue
    if (min !== undefined) {
      const copies = Math.min(MAX_REPEATS, Math.max(1, Number(max || min)))
      total += lastAtom * (copies - 1)
      lastAtom *= copies
    } else if (part === '(') {
      groupStarts.push(total)
    } else if (part === ')') {
      lastAtom = total - (groupStarts.pop() ?? 0)
    } else {
      lastAtom = part.startsWith('\\Q') ? part.length : 1
      total += lastAtom
    }
  }
  return total
}

/** To ignore case, the compiler visits every code point of a range. */
function foldingCost(pattern: string): number {
  if (!/\(\?[a-zA-Z]*i/.test(pattern)) return 0
  let cost = 0
  for (const [, hex, character] of pattern.matchAll(/-(?:\\x\{([\da-f]+)\}|\\?(\P{ASCII}))/giu)) {
    cost += Math.min(LAST_CODE_POINT, hex ? Number.parseInt(hex, 16) : (character.codePointAt(0) ?? 0))
  }
  return cost
}

/** Returns the estimated cost of compiling an RE2 pattern. A result above `limit` may be an underestimate. */
export function compileCost(pattern: string, limit: number): number {
  const parseCost = pattern.length * COST_PER_CHARACTER
  if (parseCost > limit) return parseCost
  const unicodeClasses = pattern.match(/\\p/gi)?.length ?? 0
  return (
    parseCost +
    estimateInstructions(pattern) * COST_PER_INSTRUCTION +
    unicodeClasses * COST_PER_UNICODE_CLASS +
    foldingCost(pattern)
  )
}
