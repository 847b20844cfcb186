import { v1 } from '@authzed/authzed-node'
import { expect, test } from 'vitest'
import type { JsonObject } from './json.js'
import { MAX_JSON_DEPTH, structSize } from './protobuf-size.js'

const nested = (depth: number): JsonObject => (depth === 1 ? {} : { in: nested(depth - 1) })

test.each([
  {},
  { a: null, b: false, c: 0, d: '' },
  { é: '𝒶', list: [1, [], {}, ['x']] },
  ...[125, 127, 128, 16_383, 16_384].map((length) => ({ text: 'a'.repeat(length) })),
  nested(MAX_JSON_DEPTH),
])('size %# is that of the encoded Struct', (object) => {
  const encoded = v1.PbStruct.toBinary(v1.PbStruct.fromJsonString(JSON.stringify(object)))
  expect(structSize(object as JsonObject, 'context')).toBe(encoded.length)
})

test.each<[unknown, string]>([
  [null, 'it must be an object'],
  [{ a: Number.NaN }, 'numbers must be finite'],
  [{ a: undefined }, 'it holds a value that is not JSON'],
  [{ a: new Date(0) }, 'it holds a value that is not JSON'],
  [nested(MAX_JSON_DEPTH + 1), 'it is nested more than 32 deep'],
])('refusal %#', (object, cause) => {
  expect(() => structSize(object as JsonObject, 'context')).toThrow(`invalid context: ${cause}`)
})
