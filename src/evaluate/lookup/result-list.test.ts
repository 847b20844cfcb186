import { expect, test } from 'vitest'
import { times } from '../../../test/support/seeded.js'
import { runToCompletion } from '../../model/concurrency/coroutine.js'
import { RESULTS_PER_RUN, ResultListBuilder } from './result-list.js'

const YES = { kind: 'yes' }
const WILDCARD = { id: '*', answer: YES, excluded: [{ id: 'bo', answer: YES }] }
const resultOf = (n) => ({
  id: `d${(n * 7919) % 100_003}`,
  answer: n % 5 === 0 ? { kind: 'conditional', missing: [`p${n % 3}`] } : YES,
})

test.each([
  0,
  1,
  RESULTS_PER_RUN - 1,
  RESULTS_PER_RUN,
  RESULTS_PER_RUN + 1,
  2 * RESULTS_PER_RUN,
  5 * RESULTS_PER_RUN + 77,
])('a listing of %i results gives each of them, in order, in slices of any size', (count) => {
  const results = times(count, (n) => (n === count - 1 ? WILDCARD : resultOf(n)))
  const builder = new ResultListBuilder()
  for (const found of results) {
    builder.add(found)
    runToCompletion(builder.spill())
  }
  const listing = runToCompletion(builder.finish())
  const expected = results.toSorted((a, b) => (a.id < b.id ? -1 : 1))
  expect(listing.length).toBe(count)
  expect(JSON.stringify(listing.slice(0, count))).toBe(JSON.stringify(expected))
  for (const start of [0, 1, 63, 64, 100, Math.max(0, count - 1), count, count + 1])
    for (const size of [0, 1, 64, 257])
      expect(listing.slice(start, start + size)).toEqual(expected.slice(start, start + size))
})
