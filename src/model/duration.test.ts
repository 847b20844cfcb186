import { expect, test } from 'vitest'
import { parseDurationNanos } from './duration.js'

test.each([
  ['0', 0n],
  ['1h30m', 5_400_000_000_000n],
  ['-1.5s', -1_500_000_000n],
  ['+.5ms', 500_000n],
  ['1us1µs1μs1ns', 3001n],
  ['1.9ns', 1n],
  ['0.3333333333333333333h', 1_200_000_000_000n],
  ['9223372036854775807ns', 2n ** 63n - 1n],
  ['-9223372036854775808ns', -(2n ** 63n)],
])('reads %s', (text, nanos) => expect(parseDurationNanos(text)).toBe(nanos))

test.each(['', '-', '5', 's', '.s', '1d', '1H', '1h 30m', '1h-30m', '1e3s', '9223372036854775808ns'])(
  'refuses %j',
  (text) => expect(parseDurationNanos(text)).toBeUndefined(),
)
