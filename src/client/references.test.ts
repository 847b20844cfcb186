import fc from 'fast-check'
import { expect, test } from 'vitest'
import { decodeId, encodeId, ref } from './references.js'

test.for(['*', 'a#admin', 'a@user:b', 'a:b', '', 'a b', 'a\n', 'a[x]', undefined, null, 1.5, {}])(
  '`ref` rejects %j',
  (id) => {
    expect(() => ref('user', id)).toThrow(expect.objectContaining({ code: 'invalid_argument' }))
  },
)

test('`ref` takes numbers, and a relation', () => {
  expect([ref('user', 7), ref('org/group', 2n ** 64n, 'member')]).toEqual([
    'user:7',
    'org/group:18446744073709551616#member',
  ])
})

test('any text is encoded to a valid id, and back', () => {
  expect(encodeId('ann@example.com')).toBe('ann=40example=2Ecom')
  const roundTrip = (text) => void expect(decodeId(ref('user', encodeId(text)).slice(5))).toBe(text)
  fc.assert(fc.property(fc.oneof(fc.string({ unit: 'binary' }), fc.stringMatching(/^[=*#4A0]*$/)), roundTrip), {
    seed: 1,
  })
  roundTrip('\uFEFFa')
})

test.for(['=41', '=4', '=e9', '=FF', 'a='])('%j is not an encoded id', (id) => {
  expect(() => decodeId(id)).toThrow('not an encoded id')
})
