// Suggests the closest known name for a misspelt one. The work is bounded, since users choose both the name and the
// candidates.

import { quote } from './errors.js'

const MAX_NAME_LENGTH = 128
const MAX_CANDIDATES = 2000

/** The number of single-letter edits between two names. A swap of neighbouring letters counts as one edit. */
function editDistance(a: string, b: string): number {
  let beforeLast: number[] = []
  let last = Array.from({ length: b.length + 1 }, (_, j) => j)
  for (let i = 1; i <= a.length; i++) {
    const row = [i]
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(last[j] + 1, row[j - 1] + 1, last[j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1))
      if (i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]) {
        row[j] = Math.min(row[j], beforeLast[j - 2] + 1)
      }
    }
    beforeLast = last
    last = row
  }
  return last[b.length]
}

/** Returns text to append to an error message: "; did you mean `x`?", or the empty string if no candidate is close. */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  if (name.length > MAX_NAME_LENGTH) return ''
  let nearest: string | undefined
  let bound = Math.min(3, Math.ceil(name.length / 3)) + 1
  let compared = 0
  for (const candidate of candidates) {
    if (candidate === name || Math.abs(candidate.length - name.length) >= bound) continue
    if (++compared > MAX_CANDIDATES) break
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase())
    if (distance < bound) [nearest, bound] = [candidate, distance]
  }
  return nearest === undefined ? '' : `; did you mean ${quote(nearest)}?`
}
