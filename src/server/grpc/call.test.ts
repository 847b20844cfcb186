import { randomBytes } from 'node:crypto'
import { constants } from 'node:http2'
import { gzipSync } from 'node:zlib'
import { compressionAlgorithms, Metadata, status } from '@grpc/grpc-js'
import { describe, expect, test, vi } from 'vitest'
import {
  ECHO,
  eventually,
  frame,
  gate,
  grpcClient,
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
import { GrpcServer } from './server.js'

const HANG: CallHandler = { kind: 'unary', handle: never }
const GZIP = { 'grpc-encoding': 'gzip' }

function refuse(): never {
  throw new CloveError('unauthenticated', 'who is there?')
}

describe('a unary call', () => {
  test.each<[string, CallHandler]>([
    ['at once', ECHO],
    ['later', { kind: 'unary', handle: async (request) => request }],
  ])('is answered %s', async (_when, handler) => {
    const { port, ended } = await serve(handler)
    const client = grpcClient(port)
    expect(await unary(client, 'hello')).toMatchObject({ code: status.OK, reply: Buffer.from('hello') })
    expect(await unary(client, '')).toMatchObject({ code: status.OK, reply: Buffer.alloc(0) })
    expect(ended).toEqual([status.OK, status.OK])
  })

  test('carries metadata both ways', async () => {
    const { port, calls } = await serve((call) => {
      call.setHeader('X-Seen', call.header('X-Token') ?? 'nothing')
      call.setTrailer('x-odd', ' é\r\n')
      call.setTrailer('connection', 'close')
      return ECHO
    })
    const outcome = await unary(grpcClient(port), 'x', Metadata.fromHttp2Headers({ 'x-token': 'abc' }))
    expect(outcome.headers?.get('x-seen')).toEqual(['abc'])
    expect(outcome.metadata.getMap()).toEqual({ 'x-odd': '%20%C3%A9%0D%0A' })
    expect(calls[0].path).toBe(PATH)
    expect(calls[0].peer).toMatch(/^127\.0\.0\.1:\d+$/)
    expect(calls[0].signal.aborted).toBe(false)
  })

  test.each([compressionAlgorithms.identity, compressionAlgorithms.gzip])(
    'takes 4 MiB, compression %i',
    async (kind) => {
      const { port } = await serve(ECHO)
      const request = Buffer.alloc(4 * 1024 * 1024, randomBytes(1001))
      const { reply } = await unary(grpcClient(port, { 'grpc.default_compression_algorithm': kind }), request)
      expect(reply?.equals(request)).toBe(true)
    },
  )

  test('may arrive a byte at a time', async () => {
    const stream = rawCall(rawSession((await serve(ECHO)).port))
    for (const byte of frame('hello')) await new Promise((resolve) => stream.write(Buffer.from([byte]), resolve))
    expect(await rawOutcome(stream.end())).toMatchObject({ code: status.OK, body: frame('hello') })
  })
})

describe('a bad request', () => {
  test.each([
    ['no message', {}, Buffer.alloc(0), status.INVALID_ARGUMENT, 'but got none'],
    ['two messages', {}, Buffer.concat([frame('a'), frame('b')]), status.INVALID_ARGUMENT, 'but got more'],
    ['a cut prefix', {}, frame('abc').subarray(0, 3), status.INVALID_ARGUMENT, 'middle of a message'],
    ['a cut payload', {}, frame('abc').subarray(0, 7), status.INVALID_ARGUMENT, 'middle of a message'],
    ['an unknown flag', {}, frame('a', 2), status.INVALID_ARGUMENT, 'must be 0 or 1'],
    ['too large a message', {}, frame(Buffer.alloc(1001)), status.RESOURCE_EXHAUSTED, '1001 bytes is over the limit'],
    [
      'too much once unzipped',
      GZIP,
      frame(gzipSync(Buffer.alloc(1001)), 1),
      status.RESOURCE_EXHAUSTED,
      'once unzipped',
    ],
    ['broken gzip', GZIP, frame('abc', 1), status.INVALID_ARGUMENT, 'not valid gzip'],
    ['undeclared compression', {}, frame(gzipSync('a'), 1), status.INVALID_ARGUMENT, 'names no compression'],
    ['an unknown encoding', { 'grpc-encoding': 'snappy' }, frame('a', 1), status.UNIMPLEMENTED, '`snappy`'],
    ['a malformed timeout', { 'grpc-timeout': 'soon' }, frame('a'), status.INVALID_ARGUMENT, '`soon`'],
    ['a deadline already passed', { 'grpc-timeout': '0n' }, frame('a'), status.DEADLINE_EXCEEDED, 'deadline'],
  ])('with %s gets trailers only and is not handled', async (_name, headers, body, code, message) => {
    const handle = vi.fn()
    const { port, ended } = await serve({ kind: 'unary', handle }, { limits: { maxRequestBytes: 1000 } })
    const outcome = await rawOutcome(rawCall(rawSession(port), headers).end(body))
    expect(outcome.headers).toMatchObject({ 'grpc-status': String(code), 'grpc-accept-encoding': 'identity,gzip' })
    expect(outcome.message).toContain(message)
    expect(handle).not.toHaveBeenCalled()
    expect(ended).toEqual([code])
  })

  test.each([
    [{ ':method': 'GET' }, 405],
    [{ ':method': 'HEAD' }, 405],
    [{ 'content-type': 'application/json' }, 415],
    [{ 'content-type': 'application/grpc-web' }, 415],
    [{ 'content-type': undefined }, 415],
  ])('with %o gets HTTP %i', async (headers, httpStatus) => {
    const { port, calls } = await serve(ECHO)
    expect((await rawOutcome(rawCall(rawSession(port), headers))).headers[':status']).toBe(httpStatus)
    expect(calls).toEqual([])
  })

  test('is refused on its prefix, without waiting for the body', async () => {
    const stream = rawCall(rawSession((await serve(ECHO)).port))
    stream.write(Buffer.from([0, 255, 255, 255, 255]))
    expect((await rawOutcome(stream)).code).toBe(status.RESOURCE_EXHAUSTED)
  })

  test('that is refused while it uploads gets its status, and the connection goes on', async () => {
    const { port, calls } = await serve(() => (calls.length <= 20 ? refuse() : ECHO))
    const client = grpcClient(port)
    const outcomes = await Promise.all(Array.from({ length: 20 }, () => unary(client, Buffer.alloc(3_000_000))))
    expect(new Set(outcomes.map(({ code }) => code))).toEqual(new Set([status.UNAUTHENTICATED]))
    expect((await unary(client, 'x')).code).toBe(status.OK)
  })

  test('that stalls is ended', async () => {
    const stream = rawCall(rawSession((await serve(ECHO, { limits: { requestStallMs: 40 } })).port))
    stream.write(frame('abc').subarray(0, 6))
    expect(await rawOutcome(stream)).toMatchObject({
      code: status.DEADLINE_EXCEEDED,
      message: 'the client sent nothing for 40 ms',
    })
  })
})

describe('a failure', () => {
  test.each<[string, CallHandler]>([
    ['thrown', { kind: 'unary', handle: refuse }],
    ['rejected', { kind: 'unary', handle: async () => refuse() }],
    ['thrown by a server stream', { kind: 'server-stream', handle: refuse }],
    ['thrown by a client stream', { kind: 'client-stream', handle: refuse }],
    ['thrown by a duplex stream', { kind: 'duplex', handle: refuse }],
  ])('%s becomes a status', async (_how, handler) => {
    const { port, ended } = await serve(handler)
    expect(await unary(grpcClient(port), 'x')).toMatchObject({ code: status.UNAUTHENTICATED, details: 'who is there?' })
    expect(ended).toEqual([status.UNAUTHENTICATED])
  })

  test('keeps its text, details and trailers', async () => {
    const failure = { code: status.NOT_FOUND, message: ' 100% naïve\n🌿 ', details: Buffer.from([0, 255, 7, 9]) }
    const route = (call: { setTrailer(name: string, value: string): void }): never => {
      call.setTrailer('x-request-id', '7')
      refuse()
    }
    const outcome = await unary(grpcClient((await serve(route, { toStatus: () => failure })).port), 'x')
    expect(outcome).toMatchObject({ code: failure.code, details: failure.message })
    expect(outcome.metadata.getMap()).toMatchObject({ 'grpc-status-details-bin': failure.details, 'x-request-id': '7' })
  })

  test.each([
    ['throws', refuse],
    ['says OK', () => ({ code: 0, message: '' })],
    ['gives no code', () => ({ code: Number.NaN, message: '' })],
  ])('is INTERNAL if toStatus %s', async (_fault, toStatus) => {
    expect((await unary(grpcClient((await serve(refuse, { toStatus })).port), 'x')).code).toBe(status.INTERNAL)
  })

  test('in `ended` does not change the reply', async () => {
    const server = new GrpcServer({ route: () => ({ ...ECHO, ended: refuse }), toStatus: refuse })
    const { port } = await server.listen({ host: '127.0.0.1', port: 0 })
    const outcome = await unary(grpcClient(port), 'x')
    await server.close(0)
    expect(outcome.code).toBe(status.OK)
  })
})

describe('a deadline', () => {
  test.each(['200m', '1200m'])('of %s ends a waiting handler and aborts its signal', async (timeout) => {
    const { port, calls, ended } = await serve(HANG)
    const outcome = await rawOutcome(rawCall(rawSession(port), { 'grpc-timeout': timeout }).end(frame('x')))
    expect(outcome.code).toBe(status.DEADLINE_EXCEEDED)
    expect(calls[0].signal.reason).toMatchObject({ code: 'deadline_exceeded' })
    expect(ended).toEqual([status.DEADLINE_EXCEEDED])
  })

  test('ends a call whose body never comes', async () => {
    const outcome = await rawOutcome(rawCall(rawSession((await serve(ECHO)).port), { 'grpc-timeout': '20m' }))
    expect(outcome.message).toBe('the deadline passed before the call finished')
  })

  test('too far off for a timer does not fire', async () => {
    const { opened, open } = gate()
    const { port } = await serve({ kind: 'unary', handle: (request) => opened.then(() => request) })
    const session = rawSession(port)
    const outcome = rawOutcome(rawCall(session, { 'grpc-timeout': '99999999H' }).end(frame('x')))
    await roundTrips(session, 100)
    open()
    expect((await outcome).code).toBe(status.OK)
  })
})

describe('a cancelled call', () => {
  test.each([constants.NGHTTP2_CANCEL, constants.NGHTTP2_NO_ERROR, constants.NGHTTP2_INTERNAL_ERROR])(
    'aborts its signal and drops a late reply, reset code %i',
    async (code) => {
      const { opened, open } = gate()
      const { port, calls, ended } = await serve({ kind: 'unary', handle: (request) => opened.then(() => request) })
      const session = rawSession(port)
      const stream = rawCall(session).end(frame('x'))
      await roundTrips(session)
      const { signal } = calls[0]
      stream.close(code)
      await eventually(() => expect(signal.reason).toMatchObject({ code: 'cancelled' }))
      open()
      await roundTrips(session)
      expect(ended).toEqual([status.CANCELLED])
    },
  )
})
