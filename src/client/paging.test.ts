import { expect, test } from 'vitest'
import { eachOnce } from './paging.js'

const yes = (id) => ({ id, answer: { kind: 'yes' } })
const lacking = (id, ...missing) => ({ id, answer: { kind: 'conditional', missing } })
/** One result for each path, as SpiceDB sends them. */
const SENT = [lacking('b', 'x'), yes('c'), lacking('a', 'y'), yes('b'), lacking('c', 'x'), yes('b'), lacking('a', 'x')]

function shown(includeConditional, inPages) {
  const selection = eachOnce(includeConditional, inPages)
  const results = [...SENT.flatMap((found) => selection.show(found) ?? []), ...selection.rest()]
  return results.map(({ id, result, missing }) => [id, result, ...missing].join(' '))
}

test('a whole lookup gives each id once, with all that a conditional one lacks', () => {
  expect(shown(true, false)).toEqual(['c yes', 'b yes', 'a conditional x y'])
  expect(shown(false, false)).toEqual(['c yes', 'b yes'])
})

test('in a page, a yes is not hidden by an earlier conditional', () => {
  expect(shown(true, true)).toEqual(['b conditional x', 'c yes', 'a conditional y', 'b yes'])
  expect(shown(false, true)).toEqual(['c yes', 'b yes'])
})
