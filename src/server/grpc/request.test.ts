import { once } from 'node:events'
import { type ClientHttp2Stream, constants } from 'node:http2'
import type { Socket } from 'node:net'
import { gzipSync } from 'node:zlib'
import { type ServiceError, status } from '@grpc/grpc-js'
import { describe, expect, test, vi } from 'vitest'
import {
  eventually,
  frame,
  gate,
  grpcClient,
  identity,
  never,
  PATH,
  rawCall,
  rawOutcome,
  rawSession,
  rawSocket,
  roundTrips,
  serve,
} from '../../../test/support/grpc-harness.js'
import type { CloveError } from '../../model/errors.js'
import type { CallHandler } from '../transport/handler.js'

/** A handler that counts messages and records how its requests ended. */
function importer(ready?: Promise<void>): { handler: CallHandler; seen: { messages: number; endings: string[] } } {
  const seen = { messages: 0, endings: [] as string[] }
  async function handle(requests: AsyncIterable<Uint8Array>): Promise<Uint8Array> {
    await ready
    try {
      for await (const _request of requests) seen.messages++
      seen.endings.push('clean')
    } catch (error) {
      seen.endings.push((error as CloveError).code)
    }
    return Buffer.from(String(seen.messages))
  }
  return { handler: { kind: 'client-stream', handle }, seen }
}

describe('a client stream', () => {
  test.each([0, 2000])('of %i messages ends cleanly', async (count) => {
    const { handler, seen } = importer()
    const client = grpcClient((await serve(handler)).port)
    const reply = await new Promise((resolve) => {
      const call = client.makeClientStreamRequest(PATH, identity, identity, (error, bytes) =>
        resolve(error ?? `${bytes}`),
      )
      for (let index = 0; index < count; index++) call.write(Buffer.alloc(index * 3))
      call.end()
    })
    expect(reply).toBe(String(count))
    expect(seen.endings).toEqual(['clean'])
  })

  test('ends cleanly when many end at once', async () => {
    const { handler, seen } = importer()
    const session = rawSession((await serve(handler)).port)
    await Promise.all(Array.from({ length: 50 }, () => rawOutcome(rawCall(session).end(frame('a')))))
    expect(seen.endings).toEqual(Array(50).fill('clean'))
  })

  test('ends cleanly after a GOAWAY', async () => {
    const { handler, seen } = importer()
    const { server, port } = await serve(handler)
    const session = rawSession(port)
    const stream = rawCall(session)
    await roundTrips(session)
    void server.close(60_000)
    await once(session, 'goaway')
    expect((await rawOutcome(stream.end(frame('a')))).code).toBe(status.OK)
    expect(seen.endings).toEqual(['clean'])
  })

  test('is read only as the handler pulls', async () => {
    const { opened, open } = gate()
    const session = rawSession((await serve(importer(opened).handler)).port)
    const stream = rawCall(session)
    const outcome = rawOutcome(stream)
    let sent = 0
    const sending = (async () => {
      for (; sent < 200; sent++) await new Promise((resolve) => stream.write(frame(Buffer.alloc(50_000)), resolve))
      stream.end()
    })()
    await roundTrips(session, 300)
    expect(sent).toBeLessThan(40)
    open()
    await sending
    expect((await outcome).body).toEqual(frame('200'))
  })

  test('may be answered early, which stops the upload', async () => {
    const { port, ended } = await serve({ kind: 'client-stream', handle: async () => Buffer.from('enough') })
    const stream = rawCall(rawSession(port))
    stream.write(frame('a'))
    expect(await rawOutcome(stream)).toMatchObject({ code: status.OK, body: frame('enough') })
    expect(ended).toEqual([status.OK])
  })

  test('in both directions keeps its order, zipped or not', async () => {
    const { port } = await serve({
      kind: 'duplex',
      async *handle(requests) {
        for await (const request of requests) yield [request]
      },
    })
    const stream = rawCall(rawSession(port), { 'grpc-encoding': 'gzip' })
    const outcome = rawOutcome(stream)
    stream.write(frame('a'))
    await once(stream, 'data')
    stream.end(Buffer.concat([frame(gzipSync('b'), 1), frame('c')]))
    expect(await outcome).toMatchObject({ code: status.OK, body: Buffer.concat([frame('a'), frame('b'), frame('c')]) })
  })
})

describe('a client stream throws', () => {
  const breaks: [string, (stream: ClientHttp2Stream, socket: Socket) => void][] = [
    ['ended, then reset with CANCEL', (stream) => stream.close(constants.NGHTTP2_CANCEL)],
    ['ended, then reset with NO_ERROR', (stream) => stream.close(constants.NGHTTP2_NO_ERROR)],
    ['reset with NO_ERROR', (stream) => stream.destroy()],
    ['reset with an error', (stream) => stream.destroy(new Error('broken'))],
    ['its session is destroyed', (stream) => stream.session?.destroy()],
    ['its socket is closed', (_stream, socket) => socket.destroy()],
    ['its socket is reset', (_stream, socket) => socket.resetAndDestroy()],
  ]

  describe.each(breaks)('when %s', (_how, cut) => {
    test.each(['is waiting', 'has yet to read'])('and the handler %s', async (when) => {
      const { opened, open } = gate()
      const { handler, seen } = importer(opened)
      const { port, ended } = await serve(handler)
      const socket = await rawSocket(port)
      const session = rawSession(port, { createConnection: () => socket })
      const stream = rawCall(session)
      if (when === 'is waiting') open()
      for (const message of 'ab') {
        stream.write(frame(message))
        await roundTrips(session, 3)
      }
      cut(stream, socket)
      await eventually(() => expect(ended).toEqual([status.CANCELLED]))
      open()
      await eventually(() => expect(seen.endings).toEqual(['cancelled']))
    })
  })

  test('when a gRPC client cancels', async () => {
    const { handler, seen } = importer()
    const client = grpcClient((await serve(handler)).port)
    const done = vi.fn<(error: ServiceError | null) => void>()
    const call = client.makeClientStreamRequest(PATH, identity, identity, done)
    call.write(Buffer.from('a'))
    await eventually(() => expect(seen.messages).toBe(1))
    call.cancel()
    await eventually(() => expect(seen.endings).toEqual(['cancelled']))
  })

  test.each([
    ['a cut frame', frame('abc').subarray(0, 6), 'invalid_argument', status.INVALID_ARGUMENT],
    ['broken gzip', frame('abc', 1), 'invalid_argument', status.INVALID_ARGUMENT],
    ['too large a message', frame(Buffer.alloc(101)), 'resource_exhausted', status.RESOURCE_EXHAUSTED],
  ])('on %s, and the call fails though the handler replies', async (_what, last, ending, code) => {
    const { handler, seen } = importer()
    const { port } = await serve(handler, { limits: { maxRequestBytes: 100 } })
    const stream = rawCall(rawSession(port), { 'grpc-encoding': 'gzip' })
    expect((await rawOutcome(stream.end(Buffer.concat([frame('a'), last])))).code).toBe(code)
    expect(seen.endings).toEqual([ending])
  })

  test('when the client falls silent', async () => {
    const { handler, seen } = importer()
    const { port } = await serve(handler, { limits: { requestStallMs: 40 } })
    expect((await rawOutcome(rawCall(rawSession(port)))).code).toBe(status.DEADLINE_EXCEEDED)
    expect(seen.endings).toEqual(['deadline_exceeded'])
  })
})

test('a handler that reads slowly does not trigger the stall limit', async () => {
  const handler: CallHandler = { kind: 'client-stream', handle: never }
  const session = rawSession((await serve(handler, { limits: { requestStallMs: 20 } })).port)
  const { message } = await rawOutcome(rawCall(session, { 'grpc-timeout': '200m' }))
  expect(message).toBe('the deadline passed before the call finished')
})

test('a unary request that is reset before its end is not handled', async () => {
  const handle = vi.fn()
  const { port, ended } = await serve({ kind: 'unary', handle })
  const session = rawSession(port)
  const stream = rawCall(session)
  stream.write(frame('a'))
  await roundTrips(session)
  stream.destroy()
  await eventually(() => expect(ended).toEqual([status.CANCELLED]))
  expect(handle).not.toHaveBeenCalled()
})
