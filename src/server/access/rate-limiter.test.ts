import { expect, test } from 'vitest'
import { RateLimiter } from './rate-limiter.js'

test('each principal has a burst, which refills at the rate and no further', () => {
  let nowMs = 0
  const limiter = new RateLimiter(2, 3, () => nowMs)
  const [first, second] = [{}, {}]
  const admitted = (principal) =>
    Array.from({ length: 10 }).filter(() => {
      try {
        limiter.consume(principal)
        return true
      } catch (error) {
        expect(error.code).toBe('resource_exhausted')
        return false
      }
    }).length
  expect([admitted(first), admitted(second)]).toEqual([3, 3])
  nowMs = 250
  expect(() => limiter.consume(first)).toThrow('try again in 250 ms')
  nowMs = 500
  expect(admitted(first)).toBe(1)
  nowMs = 60_000
  expect(admitted(first)).toBe(3)
})
