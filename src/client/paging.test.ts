import { expect, test } from 'vitest'
import { dedupeLookupResults } from './paging.js'

const yes = (id) => ({ id, answer: { kind: 'yes' } })
const conditional = (id, ...missing) => ({ id, answer: { kind: 'conditional', missing } })
/** One result for each path, as SpiceDB sends them. */
const SENT = [
  conditional('b', 'x'),
  yes('c'),
  conditional('a', 'y'),
  yes('b'),
  conditional('c', 'x'),
  yes('b'),
  conditional('a', 'x'),
]

function dedupe(includeConditional, isPaged) {
  const mapper = dedupeLookupResults(includeConditional, isPaged)
  const results = [...SENT.flatMap((match) => mapper.map(match) ?? []), ...mapper.flush()]
  return results.map(({ id, result, missing }) => [id, result, ...missing].join(' '))
}

test('an unpaged lookup yields each id once, and merges the missing parameters of conditional results', () => {
  expect(dedupe(true, false)).toEqual(['c yes', 'b yes', 'a conditional x y'])
  expect(dedupe(false, false)).toEqual(['c yes', 'b yes'])
})

test('in a page, a yes is not hidden by an earlier conditional', () => {
  expect(dedupe(true, true)).toEqual(['b conditional x', 'c yes', 'a conditional y', 'b yes'])
  expect(dedupe(false, true)).toEqual(['c yes', 'b yes'])
})
