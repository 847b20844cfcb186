import { RE2JS } from '@bufbuild/re2'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { runMetered } from '../meter.js'
import { ErrorValue } from '../values.js'
import { matches } from './regex.js'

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
    const outcome = runMetered(1e6, () => matches(text, pattern))
    expect(outcome instanceof ErrorValue ? undefined : outcome).toBe(libraryMatches(text, pattern))
  })
  fc.assert(property, { seed: 1, numRuns: 3000 })
})
