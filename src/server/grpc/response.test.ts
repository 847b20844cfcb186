import { once } from 'node:events'
import { constants } from 'node:http2'
import { status } from '@grpc/grpc-js'
import { expect, test, vi } from 'vitest'
import {
  closing,
  eventually,
  frame,
  grpcClient,
  identity,
  never,
  PATH,
  rawCall,
  rawOutcome,
  rawSession,
  roundTrips,
  serve,
  unary,
} from '../../../test/support/grpc-harness.js'
import { CloveError } from '../../model/errors.js'
import type { CallHandler } from '../transport/handler.js'

function endless(): { handler: CallHandler; seen: { pulls: number; closed: boolean } } {
  const seen = { pulls: 0, closed: false }
  async function* handle(): AsyncGenerator<Uint8Array[]> {
    try {
      for (; ; seen.pulls++) yield [Buffer.alloc(10_000)]
    } finally {
      seen.closed = true
    }
  }
  return { handler: { kind: 'server-stream', handle }, seen }
}

test('a server stream delivers its batches in order', async () => {
  const batches = [['a', 'b'], [], ['c'.repeat(300_000), ''], ['d']]
  const { port, ended } = await serve({
    kind: 'server-stream',
    async *handle() {
      for (const batch of batches) yield batch.map((text) => Buffer.from(text))
    },
  })
  const replies = await grpcClient(port).makeServerStreamRequest(PATH, identity, String, Buffer.alloc(0)).toArray()
  expect(replies).toEqual(batches.flat())
  expect(ended).toEqual([status.OK])
})

test.each([
  [[], status.OK],
  [[], status.UNAVAILABLE],
  [['a', 'b'], status.UNAVAILABLE],
])('a server stream of %j can end with status %i', async (messages, code) => {
  const { port, ended } = await serve({
    kind: 'server-stream',
    async *handle() {
      for (const message of messages) yield [Buffer.from(message)]
      if (code !== status.OK) throw new CloveError('unavailable', 'gone')
    },
  })
  const body = Buffer.concat(messages.map((message) => frame(message)))
  expect(await rawOutcome(rawCall(rawSession(port)).end(frame('')))).toMatchObject({ code, body })
  expect(ended).toEqual([code])
})

test('a handler is pulled only as the client reads, and closed when it cancels', async () => {
  const { handler, seen } = endless()
  const { port, ended } = await serve(handler)
  const session = rawSession(port)
  const stream = rawCall(session).end(frame(''))
  await roundTrips(session, 100)
  expect(seen.pulls).toBeLessThan(30)
  stream.resume()
  await eventually(() => expect(seen.pulls).toBeGreaterThan(100))
  stream.close(constants.NGHTTP2_CANCEL)
  await eventually(() => expect(seen.closed).toBe(true))
  expect(ended).toEqual([status.CANCELLED])
})

test('a silent handler outlasts every stall limit, and is closed at its deadline', async () => {
  const close = vi.fn().mockRejectedValue(new Error('a fault while closing'))
  const { port } = await serve(
    { kind: 'server-stream', handle: () => ({ [Symbol.asyncIterator]: () => ({ next: never, return: close }) }) },
    { limits: { responseStallMs: 20 } },
  )
  const { message } = await rawOutcome(rawCall(rawSession(port), { 'grpc-timeout': '400m' }).end(frame('')))
  expect(message).toBe('the deadline passed before the call finished')
  expect(close).toHaveBeenCalledOnce()
})

test.each<[string, CallHandler]>([
  ['a stream', endless().handler],
  ['one large reply', { kind: 'unary', handle: () => Buffer.alloc(1_000_000) }],
])('a client that stops reading %s is cut off', async (_what, handler) => {
  const { port, ended, calls } = await serve(handler, { limits: { responseStallMs: 40 } })
  const stream = rawCall(rawSession(port)).end(frame(''))
  await closing(stream)
  expect(stream.rstCode).toBe(constants.NGHTTP2_ENHANCE_YOUR_CALM)
  expect(ended).toEqual([status.RESOURCE_EXHAUSTED])
  expect(calls[0].signal.aborted).toBe(true)
})

test('an interruption lets a message that is half sent finish', async () => {
  const message = Buffer.alloc(1_000_000, 'x')
  const { port, ended } = await serve({ kind: 'unary', handle: () => message })
  const stream = rawCall(rawSession(port), { 'grpc-timeout': '1S' }).end(frame(''))
  await once(stream, 'response')
  await eventually(() => expect(ended).toEqual([status.DEADLINE_EXCEEDED]))
  const { code, body } = await rawOutcome(stream)
  expect(code).toBe(status.DEADLINE_EXCEEDED)
  expect(body.equals(frame(message))).toBe(true)
})

test('many large replies share one connection', async () => {
  const reply = Buffer.alloc(300_000)
  const client = grpcClient((await serve({ kind: 'unary', handle: () => reply })).port)
  const lengths = Array.from({ length: 400 }, async () => (await unary(client, '')).reply?.length)
  expect(new Set(await Promise.all(lengths))).toEqual(new Set([reply.length]))
})

test('unread replies on every other stream leave room for one more call', async () => {
  const reply = Buffer.alloc(200_000)
  const { port, calls } = await serve(
    { kind: 'unary', handle: () => reply },
    { limits: { maxStreamsPerConnection: 300 } },
  )
  const session = rawSession(port, { settings: { initialWindowSize: 0 } })
  await roundTrips(session)
  for (let index = 0; index < 300; index++) await once(rawCall(session).end(frame('')), 'response')
  expect(calls).toHaveLength(300)
})
