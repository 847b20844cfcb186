import { expect, test } from 'vitest'
import { parseTimeoutMs } from './deadline.js'

test.each([
  ['2H', 7_200_000],
  ['2M', 120_000],
  ['2S', 2000],
  ['2m', 2],
  ['2000u', 2],
  ['2000000n', 2],
  ['0m', 0],
  ['100000000m', 100_000_000],
  ['99999999H', 359_999_996_400_000],
])('a timeout of %s is %d ms', (header, expected) => {
  expect(parseTimeoutMs(header)).toBeCloseTo(expected)
})

test.each(['', 'S', '5', '5s', '-5S', '1.5S', '1e3m', '5 S', '5S, 6S'])('a timeout of "%s" is malformed', (header) => {
  expect(() => parseTimeoutMs(header)).toThrow('is not digits and a unit')
})
