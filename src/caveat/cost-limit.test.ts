import { describe, expect, test } from 'vitest'
import type { Json } from '../model/json.js'
import { structSize } from '../model/protobuf-size.js'
import { compileCaveat } from './caveat.js'
import type { ParameterType } from './parameter-type.js'

type Make = (index: number) => Json

const listOf = (name: string): ParameterType =>
  ({ name: 'list', of: name === 'map' ? { name, of: { name: 'any' } } : { name } }) as ParameterType

/** The longest list that fits in a context of this size. */
function largestContext(key: string, maxBytes: number, make: Make) {
  const context = (length: number) => ({ [key]: Array.from({ length }, (_, index) => make(index)) })
  let length = 0
  for (let step = 4096; step >= 1; step /= 2)
    if (structSize(context(length + step), 'context') <= maxBytes) length += step
  return context(length)
}

const letter = (first: string) => (index: number) => String.fromCharCode(first.charCodeAt(0) + (index % 26))
const instant = (index: number) => new Date(1e12 + index * 1e8).toISOString()

/** For `asked` and then for `held`: the type of the elements, and how to make one. The two lists share no value. */
const LISTS: Record<string, [string, Make, string, Make]> = {
  letters: ['string', letter('A'), 'string', letter('a')],
  pairs: ['string', (n) => `~${letter('A')(n)}`, 'string', (n) => String.fromCharCode(33 + (n % 90), 33 + n / 90)],
  names: ['string', (n) => `club-${n}`, 'string', (n) => `team-${n}`],
  ints: ['int', (n) => -1 - n, 'int', (n) => n],
  numerals: ['string', (n) => `-${n + 1}`, 'string', (n) => `${n}`],
  ranges: ['ipaddress', (n) => `9.0.${n >> 8}.${n % 256}`, 'string', (n) => `${10 + (n >> 8)}.${n % 256}.0.0/16`],
  patterns: ['string', (n) => `club-${n}`, 'string', (n) => `^[a-z]+-${n}x.*$`],
  times: ['timestamp', (n) => instant(-1 - n), 'timestamp', instant],
  maps: ['map', () => ({ a: 'A' }), 'map', (n) => ({ a: letter('a')(n) })],
}

function evaluate(lists: string, expression: string) {
  const [askedType, makeAsked, heldType, makeHeld] = LISTS[lists]
  const parameters = new Map<string, ParameterType>([
    ['asked', listOf(askedType)],
    ['held', listOf(heldType)],
    ['absent', { name: 'bool' }],
  ])
  return compileCaveat('rule', parameters, expression).evaluate(
    largestContext('held', 25_000, makeHeld),
    largestContext('asked', 4096, makeAsked),
  )
}

const somePair = (test: string) => `asked.exists(a, held.exists(h, ${test}))`

describe("the largest contexts that SpiceDB's defaults allow", () => {
  test.each([
    ['names', 'asked.exists(a, a in held)', false],
    ['names', '(asked + [held[1000]]).exists(a, a in held)', true],
    ['pairs', 'held.all(h, h in held)', true],
    ['letters', somePair('a == h'), false],
    ['letters', 'held.all(a, held.all(b, a.startsWith(b) == b.endsWith(a)))', true],
    ['letters', 'asked.map(a, held.filter(h, h != a).size()).all(count, count == held.size())', true],
    ['letters', 'asked.exists(a, a in held.map(h, h + h))', false],
    ['letters', somePair('a.matches(h)'), false],
    ['letters', somePair('a != h && absent'), ['absent']],
    ['pairs', somePair('a.startsWith(h + "/") || a.contains(h)'), false],
    ['pairs', 'held.all(a, held.exists_one(b, a == b))', true],
    ['ints', somePair('a + h > 9999 || a > h'), false],
    ['numerals', somePair('int(a) == int(h)'), false],
    ['ranges', somePair('a.in_cidr(h)'), false],
    ['patterns', somePair('a.matches(h)'), false],
    [
      'times',
      somePair('h - a < duration("1h") || a.getFullYear("Europe/Paris") > h.getFullYear("Europe/Paris")'),
      false,
    ],
    ['maps', somePair('a.isSubtreeOf(h)'), false],
  ])('%s: %s is %j', (lists, expression, expected) => {
    expect(evaluate(lists, expression)).toEqual(expected)
  })

  test('a macro that ends early pays only for what it did', () => {
    expect(evaluate('ints', 'held.exists(a, held.exists(b, held.exists(c, a + b + c == 100)))')).toBe(true)
  })
})

describe('the cost limit', () => {
  const cubic = 'held.all(a, held.all(b, held.all(c, size([a, b, c]) == 3)))'

  test.each([
    ['a loop whose error `||` would absorb', `${cubic} || true`],
    ['a loop beside a missing parameter', `absent || ${cubic}`],
    ['doubling text', `["a"]${'.map(x, x + x)'.repeat(60)}.size() == 1`],
    ['doubling bytes', `[b"a"]${'.map(x, x + x)'.repeat(60)}.size() == 1`],
    ['doubling a list', `[held]${'.map(x, x + x)'.repeat(60)}.size() == 1`],
    ['comparing a doubled tree', `[dyn(held)]${'.map(x, dyn([x, x]))'.repeat(60)}.all(x, x == x)`],
    ['a pattern of many repeats', `"a".matches("${'(a|bc){1000}'.repeat(100)}")`],
    ['a pattern that folds wide ranges', `"a".matches("(?i)${'[B-𞤀]'.repeat(50)}")`],
    ['a large pattern on long text', `["a"]${'.map(x, x + x)'.repeat(20)}[0].matches("[ab]{900}c")`],
  ])('stops %s', (_name, expression) => {
    expect(() => evaluate('ints', expression)).toThrow('it costs more than the limit of 100000000 steps')
    expect(evaluate('ints', 'held.all(a, a >= 0)')).toBe(true)
  })

  test.each([
    `!"${'a'.repeat(5000)}!".matches("^(a+)+$")`,
    `"user-3999".matches("^(${Array.from({ length: 4000 }, (_, index) => `user-${index}`).join('|')})$")`,
  ])('allows pattern %#', (expression) => {
    expect(evaluate('ints', expression)).toBe(true)
  })
})
