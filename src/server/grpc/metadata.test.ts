import { expect, test } from 'vitest'
import { CustomMetadata, headerListBytes, toStatusFields } from './metadata.js'

const MAX_BYTES = 7.5 * 1024

test('a message is percent-encoded, and details are unpadded base64', () => {
  expect(toStatusFields({ code: 3, message: ' 5% of `é`\n\ud800', details: Buffer.from([1]) }, 0)).toEqual({
    'grpc-status': '3',
    'grpc-message': '%205%25 of `%C3%A9`%0A%EF%BF%BD',
    'grpc-status-details-bin': 'AQ',
  })
})

test.each(['a', '%', 'é', '€', '🌿'])('a long message of %s is cut between characters', (character) => {
  for (let customBytes = 0; customBytes < 12; customBytes++) {
    const fields = toStatusFields(
      { code: 3, message: character.repeat(10_000), details: Buffer.from([1]) },
      customBytes,
    )
    expect(decodeURIComponent(fields['grpc-message'])).toMatch(new RegExp(`^(${character}){500,}\\.{3}$`, 'u'))
    expect(fields).not.toHaveProperty('grpc-status-details-bin')
    expect(headerListBytes(fields)).toBeLessThan(MAX_BYTES)
  }
})

test('details that are too large are dropped, and the status stays', () => {
  const fields = toStatusFields({ code: 9, message: 'no', details: Buffer.alloc(6000) }, 0)
  expect(fields).toEqual({ 'grpc-status': '9', 'grpc-message': 'no' })
})

test('custom metadata and a status fit together', () => {
  const metadata = new CustomMetadata()
  for (let index = 0; index < 100; index++)
    metadata.set(index % 2 ? 'headers' : 'trailers', `x-${index}`, 'é'.repeat(50))
  const status = toStatusFields({ code: 3, message: 'x'.repeat(10_000) }, metadata.bytes)
  expect(headerListBytes({ ...metadata.headers, ...metadata.trailers, ...status })).toBeLessThan(MAX_BYTES)
})

test('a field that is set again replaces its value and its cost', () => {
  const metadata = new CustomMetadata()
  for (const letter of 'abc') metadata.set('trailers', 'x', letter.repeat(3000))
  expect(metadata.trailers).toEqual({ x: 'c'.repeat(3000) })
})

test.each(['', ':status', 'two words', 'é', 'grpc-status', 'Content-Length', 'te'])('"%s" is left out', (name) => {
  const metadata = new CustomMetadata()
  metadata.set('trailers', name, '1')
  expect(metadata.trailers).toEqual({})
})
