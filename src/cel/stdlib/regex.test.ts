import { RE2JS } from '@bufbuild/re2'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { metered } from '../meter.js'
import { matches } from './regex.js'
import { Failure } from '../values.js'

function libraryMatches(text: string, pattern: string): boolean | undefined {
  try {
    return RE2JS.compile(pattern).test(text)
  } catch {
    return undefined
  }
}

test("a pattern matches what it does in the library's own matcher", () => {
  const parts = String.raw`a b é 😀 . ^ $ \b \B \A \z \n \w \pL [^a] * + ? *? {2} | ( ) (a|b) (?i) (?m) (?s)`.split(' ')
  const joined = (units: string[]) => fc.array(fc.constantFrom(...units), { maxLength: 6 }).map((each) => each.join(''))
  const property = fc.property(joined(parts), joined([...'abAÉé😀\n ']), (pattern, text) => {
    const outcome = metered(1e6, () => matches(text, pattern))
    expect(outcome instanceof Failure ? undefined : outcome).toBe(libraryMatches(text, pattern))
  })
  fc.assert(property, { seed: 1, numRuns: 3000 })
})
