import fc from 'fast-check'
import { expect, test } from 'vitest'
import { CloveError } from './errors.js'
import { formatRelationship, parseRelationship } from './relationship-text.js'

const GRANT = 'doc:a#viewer@user:b'
const UNTIL = '[expiration:2030-01-02T03:04:05.5Z]'
const FULL = `app/doc:a|1#viewer@team:x=y#member[open:{"at":["]",1]}]${UNTIL}`

test('reads every part', () => {
  expect(parseRelationship(FULL)).toEqual({
    resourceType: 'app/doc',
    resourceId: 'a|1',
    relation: 'viewer',
    subjectType: 'team',
    subjectId: 'x=y',
    subjectRelation: 'member',
    caveat: { name: 'open', context: { at: [']', 1] } },
    expiresAt: { seconds: 1_893_553_445, nanos: 500_000_000 },
  })
})

test.each([
  ['#...', ''],
  ['[open:{}]', '[open]'],
  ['[open:{ "a" : 1 }]', '[open:{"a":1}]'],
  ['[expiration:2030-01-02T05:04:05.500+02:00]', UNTIL],
  ['[expiration:{"a":1}]', '[expiration:{"a":1}]'],
  [`[open:{"a":"${UNTIL}"}]`, `[open:{"a":"${UNTIL}"}]`],
])('the suffix %s prints as %j', (written, printed) => {
  expect(formatRelationship(parseRelationship(GRANT + written))).toBe(GRANT + printed)
})

test.each([
  ['doc:a#viewer', 'expected `type:id#relation@type:id`'],
  ['Doc:a#viewer@user:b', 'invalid resource type `Doc`'],
  ['doc:*#viewer@user:b', 'invalid resource id `*`'],
  [`doc:${'a'.repeat(1025)}#viewer@user:b`, 'it has 1025 characters; it must be 1 to 1024 ASCII letters'],
  ['doc:a#vi@user:b', 'invalid relation `vi`'],
  [`${GRANT} `, 'invalid subject id `b `'],
  ['doc:a#viewer@team:*#member', 'the wildcard `team:*` cannot have a subject relation'],
  [`${GRANT}[]`, 'invalid caveat name ``'],
  [`${GRANT}[open]x`, 'only `[caveat]`, `[caveat:{…}]` and then `[expiration:…]` may follow'],
  [`${GRANT}[open:[1]]`, 'the context of caveat `open` is not a JSON object'],
  [`${GRANT}[expiration:soon]`, '`soon` is not a time such as 2030-01-02T03:04:05Z'],
])('refusal %#', (text, message) => expect(() => parseRelationship(text)).toThrow(message))

test.each([
  ['doc:a#viewer@user:ann@example.com#member', 'invalid subject id `ann@example.com`: `@`'],
  ['doc:a#viewer@user:b#c#member', 'invalid subject id `b#c`: `#`'],
  ['doc:a#viewer@user:{b}', 'invalid subject id `{b}`: `{`'],
  ['doc:a#viewer@user:b#', 'If `b#` is one id, `#` is not allowed in it: encode'],
  ['doc:a#viewer@user:b[1]c', 'If `b[1]c` is one id, `[` is not allowed in it: encode'],
  ['doc:a#viewer@user:b[1.5]', 'If `b[1.5]` is one id, `[` is not allowed in it: encode'],
  ['doc:[::1]#viewer@user:b', 'invalid resource id `[::1]`: `[`'],
  ['doc:a@x.org#viewer@user:b@x.org', 'invalid resource id `a@x.org`: `@`'],
  ['d@c:a#viewer@user:b', 'invalid resource type `d@c`: `@`'],
  ['doc:a#viewer[0]@user:b', 'invalid relation `viewer[0]`: `[`'],
  ['doc:a#viewer@user[0]:b', 'invalid subject type `user[0]`: `[`'],
  ['doc:a#viewer@team:b#Member', 'invalid subject relation `Member`: `M`'],
  ['doc:a#viewer@ann@example.com', 'invalid relationship `doc:a#viewer@ann@example.com`: expected'],
])('%s is refused by the part at fault', (text, message) => expect(() => parseRelationship(text)).toThrow(message))

test.each([
  `${GRANT}@example.com[open:{"key":"secret"}]`,
  `${GRANT}@example.com[open:secret]`,
  `${GRANT}#1[open:{"key":"secret"}]`,
  `${GRANT}[open:{"key":"secret"}]x`,
  `${GRANT}[open:secret]x`,
  `${GRANT}[o.pen:{"key":"secret"}]`,
  `${GRANT}[open{"secret":1}]`,
  `${GRANT} open:{"key":"secret"}]`,
  `${GRANT} with{ "key": "secret@example.com" }`,
  'doc:a[open:{key:"secret#viewer@user:b"}]',
  'doc:a@user:b{"key":"secret#viewer@user:b"}',
])('the error for %s leaves out the context', (text) => {
  expect(() => parseRelationship(text)).toThrow(/^invalid (?!.*secret)/s)
})

test('an error never repeats a context', () => {
  expect(() => parseRelationship(`${GRANT}[open:{"key":secret}]`)).toThrow(
    expect.objectContaining({
      message: `invalid relationship \`${GRANT}\`: the context of caveat \`open\` is not a JSON object`,
    }),
  )
})

test('printing then reading gives the relationship back', () => {
  const name = fc.stringMatching(/^[a-z][a-z0-9_]{1,8}[a-z0-9]$/)
  const id = fc.stringMatching(/^[a-zA-Z0-9/_|=+-]{1,9}$/)
  const value = fc.oneof(fc.string(), fc.integer(), fc.constantFrom(UNTIL, '}]', null))
  const context = fc.dictionary(fc.string(), value, { minKeys: 1 })
  const key = { resourceType: name, resourceId: id, relation: name, subjectType: name, subjectId: id }
  const relationships = fc.record({
    ...key,
    subjectRelation: fc.option(name, { nil: '' }),
    caveat: fc.option(
      fc.record({
        name: fc.option(
          id.filter((text) => /^\w+$/.test(text)),
          { nil: 'expiration' },
        ),
        context,
      }),
      { nil: undefined },
    ),
    expiresAt: fc.option(fc.record({ seconds: fc.integer(), nanos: fc.nat(999_999_999) }), { nil: undefined }),
  })
  const property = fc.property(relationships, (relationship) => {
    expect(parseRelationship(formatRelationship(relationship))).toEqual(relationship)
  })
  fc.assert(property, { seed: 1, numRuns: 300 })
})

test('damaged text is read or throws a CloveError', () => {
  const insertion = fc.string({ unit: fc.constantFrom(...FULL, '*', '\n', '\\', '\ud800'), maxLength: 3 })
  const property = fc.property(fc.nat(FULL.length), fc.nat(20), insertion, (at, removed, inserted) => {
    let printed: string
    try {
      printed = formatRelationship(parseRelationship(FULL.slice(0, at) + inserted + FULL.slice(at + removed)))
    } catch (error) {
      expect(error).toBeInstanceOf(CloveError)
      return
    }
    expect(formatRelationship(parseRelationship(printed))).toBe(printed)
  })
  fc.assert(property, { seed: 1, numRuns: 2000 })
})
