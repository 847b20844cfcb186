import { expect, test } from 'vitest'
import { seeded } from '../../test/support/seeded.js'
import { IntFlagMap } from './int-flag-map.js'

test('it behaves as a map of flags through each of its sizes', () => {
  const [flags, expected, below] = [new IntFlagMap(), new Map(), seeded(1)]
  const wrong = []
  for (let step = 0; step < 120_000; step++) {
    const [key, bit, other] = [below(step + 5) - 3, 1 << below(3), below(step + 5) - 3]
    if (flags.add(key, bit) !== (expected.get(key) ?? 0)) wrong.push(step)
    expected.set(key, (expected.get(key) ?? 0) | bit)
    if (flags.get(other) !== (expected.get(other) ?? 0)) wrong.push(step)
  }
  expect(wrong).toEqual([])
  expect(flags.keys).toEqual([...expected.keys()])
})
