import fc from 'fast-check'
import { expect, test } from 'vitest'
import { frame } from '../../../test/support/grpc-harness.js'
import { encodeFrames, FrameReader } from './frames.js'

const RUNS = { seed: 1, numRuns: 300 }
const MAX_BYTES = 300
const payloads = fc.oneof(fc.uint8Array({ maxLength: 3 }), fc.uint8Array({ maxLength: MAX_BYTES, size: 'max' }))
const frames = fc.array(fc.record({ compressed: fc.boolean(), payload: payloads.map((bytes) => Buffer.from(bytes)) }))

test('the reader finds the same frames however the body is split', () => {
  const sizes = fc.array(fc.oneof(fc.nat(6), fc.nat(500)), { maxLength: 60, size: 'max' })
  fc.assert(
    fc.property(frames, sizes, (sent, chunkSizes) => {
      let rest = Buffer.concat(sent.map(({ payload, compressed }) => frame(payload, Number(compressed))))
      const reader = new FrameReader(MAX_BYTES)
      const found = [...chunkSizes, rest.length].flatMap((size) => {
        const chunk = rest.subarray(0, size)
        rest = rest.subarray(size)
        return reader.push(chunk)
      })
      reader.end()
      expect(found).toEqual(sent)
    }),
    RUNS,
  )
})

test('a body cut anywhere inside a frame is an error', () => {
  const whole = frame('abcdef')
  for (let length = 1; length < whole.length; length++) {
    const reader = new FrameReader(MAX_BYTES)
    expect(reader.push(whole.subarray(0, length))).toEqual([])
    expect(() => reader.end()).toThrow('the request ended in the middle of a message')
  }
})

test('a message may be as large as the limit and no larger', () => {
  expect(new FrameReader(3).push(frame('abc'))).toHaveLength(1)
  expect(() => new FrameReader(3).push(frame('abcd').subarray(0, 5))).toThrow('4 bytes is over the limit of 3')
})

test('a batch is its frames end to end', () => {
  expect(encodeFrames([Buffer.from('ab'), Buffer.alloc(0)])).toEqual(Buffer.concat([frame('ab'), frame('')]))
})
