import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { constants } from 'node:http2'
import { connect as connectTls } from 'node:tls'
import { status } from '@grpc/grpc-js'
import { describe, expect, test, vi } from 'vitest'
import { FIRST_CERTIFICATE, SECOND_CERTIFICATE } from '../../../test/support/grpc-certificates.js'
import {
  closing,
  ECHO,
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
  unary,
} from '../../../test/support/grpc-harness.js'
import type { CallHandler } from '../transport/handler.js'
import { GrpcServer } from './server.js'

const HANG: CallHandler = { kind: 'unary', handle: never }
const TRANSPORTS = [
  { name: 'plain', tls: undefined },
  { name: 'TLS', tls: FIRST_CERTIFICATE },
]

test('listening on a port in use rejects', async () => {
  const { port } = await serve(ECHO)
  const second = new GrpcServer({ route: vi.fn(), toStatus: vi.fn() })
  await expect(second.listen({ host: '127.0.0.1', port })).rejects.toMatchObject({ code: 'EADDRINUSE' })
  await second.close(0)
})

describe.each(TRANSPORTS)('a $name server', ({ tls }) => {
  test.each([
    ['HTTP/1.1', Buffer.from('GET / HTTP/1.1\r\nHost: localhost\r\n\r\n')],
    ['garbage', Buffer.alloc(1000, 'garbage')],
    ['garbage after a preface', Buffer.from(`PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${'garbage'.repeat(100)}`)],
  ])('hangs up on %s and goes on', async (_what, bytes) => {
    const { port } = await serve(ECHO, { tls })
    const socket = await rawSocket(port)
    socket.resume().write(bytes)
    await closing(socket)
    expect((await unary(grpcClient(port, {}, tls?.cert), 'x')).code).toBe(status.OK)
  })

  test('hangs up on a client that never finishes its handshake', async () => {
    const socket = await rawSocket((await serve(ECHO, { tls, limits: { handshakeTimeoutMs: 40 } })).port)
    await closing(socket.resume())
    expect(socket.destroyed).toBe(true)
  })

  test('lets calls finish when it closes, and takes no more', async () => {
    const { opened, open } = gate()
    const { server, port, calls } = await serve({ kind: 'unary', handle: (bytes) => opened.then(() => bytes) }, { tls })
    const request = randomBytes(2_000_000)
    const outcome = unary(grpcClient(port, {}, tls?.cert), request)
    await eventually(() => expect(calls).toHaveLength(1))
    const closed = server.close(600_000)
    expect((await unary(grpcClient(port, {}, tls?.cert), 'x')).code).toBe(status.UNAVAILABLE)
    open()
    expect((await outcome).reply?.equals(request)).toBe(true)
    await closed
  })

  test('ends the calls that outlast the grace, and cuts silent sockets', async () => {
    const { server, port, calls, ended } = await serve(HANG, { tls, limits: { handshakeTimeoutMs: 600_000 } })
    const silent = await rawSocket(port)
    const outcome = unary(grpcClient(port, {}, tls?.cert), 'x')
    await eventually(() => expect(calls).toHaveLength(1))
    await server.close(10)
    expect(ended).toEqual([status.UNAVAILABLE])
    expect(calls[0].signal.reason).toMatchObject({ code: 'unavailable' })
    expect(await outcome).toMatchObject({ code: status.UNAVAILABLE, details: 'the server is shutting down' })
    if (!silent.destroyed) await closing(silent.resume())
  })
})

describe('TLS', () => {
  test('takes a new certificate, keeps old connections, and refuses a mismatched pair', async () => {
    const { server, port } = await serve(ECHO, { tls: FIRST_CERTIFICATE })
    const early = grpcClient(port, {}, FIRST_CERTIFICATE.cert)
    expect((await unary(early, 'x')).code).toBe(status.OK)
    server.replaceCertificate(SECOND_CERTIFICATE)
    expect(() => server.replaceCertificate({ ...FIRST_CERTIFICATE, key: SECOND_CERTIFICATE.key })).toThrow()
    expect((await unary(early, 'x')).code).toBe(status.OK)
    expect((await unary(grpcClient(port, {}, SECOND_CERTIFICATE.cert), 'x')).code).toBe(status.OK)
    expect((await unary(grpcClient(port, {}, FIRST_CERTIFICATE.cert), 'x')).code).toBe(status.UNAVAILABLE)
  })

  test.each([[undefined], [['http/1.1']]])('hangs up on a client that offers %j', async (ALPNProtocols) => {
    const { port } = await serve(ECHO, { tls: FIRST_CERTIFICATE })
    const socket = connectTls({ host: '127.0.0.1', port, ca: FIRST_CERTIFICATE.cert, ALPNProtocols })
    const received = vi.fn()
    await closing(socket.on('error', () => {}).on('data', received))
    expect(received).not.toHaveBeenCalled()
  })
})

describe('a connection', () => {
  test('answers any number of pings', async () => {
    const session = rawSession((await serve(ECHO)).port)
    await roundTrips(session, 1500)
    expect((await rawOutcome(rawCall(session).end(frame('x')))).code).toBe(status.OK)
  })

  test('past the limit is closed, until another leaves', async () => {
    const { port } = await serve(ECHO, { limits: { maxConnections: 1, handshakeTimeoutMs: 600_000 } })
    const first = rawSession(port)
    await roundTrips(first)
    expect((await unary(grpcClient(port), 'x')).code).toBe(status.UNAVAILABLE)
    first.destroy()
    await eventually(async () => expect((await unary(grpcClient(port), 'x')).code).toBe(status.OK))
  })

  test('serves no streams past its limit', async () => {
    const { port, calls } = await serve(HANG, { limits: { maxStreamsPerConnection: 2 } })
    const session = rawSession(port)
    for (const message of 'abc') rawCall(session).end(frame(message))
    await roundTrips(session)
    expect(session.remoteSettings.maxConcurrentStreams).toBe(2)
    expect(calls).toHaveLength(2)
  })

  test.each([0, 5])('refuses large headers after %i round trips', async (trips) => {
    const { port, calls } = await serve(ECHO)
    const session = rawSession(port)
    if (trips > 0) await roundTrips(session, trips)
    await rawOutcome(rawCall(session, { 'x-large': 'x'.repeat(20_000) }).end(frame('x')))
    expect(calls).toEqual([])
    expect((await rawOutcome(rawCall(session, { 'x-large': 'x'.repeat(15_000) }).end(frame('x')))).code).toBe(status.OK)
  })

  test('that is idle gets a graceful GOAWAY', async () => {
    const session = rawSession((await serve(ECHO, { limits: { idleTimeoutMs: 40 } })).port)
    expect((await once(session, 'goaway'))[0]).toBe(constants.NGHTTP2_NO_ERROR)
  })

  test('with a silent call is not idle', async () => {
    const session = rawSession((await serve(HANG, { limits: { idleTimeoutMs: 500 } })).port)
    const goaway = vi.fn()
    session.on('goaway', goaway)
    rawCall(session).end(frame('x'))
    await rawOutcome(rawCall(session, { 'grpc-timeout': '1S' }).end(frame('x')))
    expect(goaway).not.toHaveBeenCalled()
  })

  test('that is too old gets a graceful GOAWAY, and its calls go on', async () => {
    const { opened, open } = gate()
    const handler: CallHandler = { kind: 'unary', handle: (request) => opened.then(() => request) }
    const session = rawSession((await serve(handler, { limits: { maxConnectionAgeMs: 500 } })).port)
    const outcome = rawOutcome(rawCall(session).end(frame('x')))
    expect((await once(session, 'goaway'))[0]).toBe(constants.NGHTTP2_NO_ERROR)
    open()
    expect((await outcome).code).toBe(status.OK)
  })

  test('that resets too many streams gets a graceful GOAWAY', async () => {
    const { port, calls } = await serve(HANG, { limits: { streamResetBurst: 5, streamResetsPerSecond: 0 } })
    const session = rawSession(port)
    const goaway = once(session, 'goaway')
    const streams = Array.from({ length: 6 }, () => rawCall(session).end(frame('x')))
    await eventually(() => expect(calls).toHaveLength(6))
    for (const stream of streams) stream.close(constants.NGHTTP2_CANCEL)
    expect((await goaway)[0]).toBe(constants.NGHTTP2_NO_ERROR)
  })

  test.each(['long', 'short'])('of a client that cancels thousands of %s lookups loses no call', async (length) => {
    const { opened, open } = gate()
    const { port, calls } = await serve(() =>
      calls.length === 1
        ? { kind: 'unary', handle: (request) => opened.then(() => request) }
        : {
            kind: 'server-stream',
            async *handle(request) {
              yield [request]
              if (length === 'long') await never()
            },
          },
    )
    const client = grpcClient(port)
    const longCall = unary(client, 'x')
    await eventually(() => expect(calls).toHaveLength(1))
    const codes = new Set<number>()
    async function cancelLookups(): Promise<void> {
      for (let index = 0; index < 150; index++) {
        const lookup = client.makeServerStreamRequest(PATH, identity, identity, Buffer.from('x'))
        lookup.on('data', () => lookup.cancel()).on('error', () => {})
        await new Promise((resolve) => lookup.on('status', ({ code }) => resolve(codes.add(code))))
      }
    }
    await Promise.all(Array.from({ length: 16 }, cancelLookups))
    open()
    codes.delete(status.OK)
    expect(codes).toEqual(new Set([status.CANCELLED]))
    expect((await longCall).code).toBe(status.OK)
  })
})
