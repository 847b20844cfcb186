import { gzipSync } from 'node:zlib'
import { v1 } from '@authzed/authzed-node'
import { expect, onTestFinished, test } from 'vitest'
import { closing, eventually, gate, never, rawSocket } from '../../../test/support/grpc-harness.js'
import { statusCodec, toStatus } from '../../api/status.js'
import { CloveError } from '../../model/errors.js'
import { HttpServer } from './server.js'

const [UNARY, STREAM, IMPORT] = ['/v1/schema/write', '/v1/permissions/resources', '/v1/relationships/importbulk']
const NOTHING = new Uint8Array()
const GZIP = { 'Content-Encoding': 'gzip' }
const CHUNKED = 'Transfer-Encoding: chunked'
const unary = (handle = () => NOTHING) => ({ kind: 'unary', handle })
const stream = (handle) => ({ kind: 'server-stream', handle })
const found = (resourceObjectId) =>
  v1.LookupResourcesResponse.toBinary(v1.LookupResourcesResponse.create({ resourceObjectId }))
const linesOf = async (response) => (await response.text()).trimEnd().split('\n').map(JSON.parse)
const head = (path, ...headers) => [`POST ${path} HTTP/1.1`, 'Host: localhost', ...headers, '', ''].join('\r\n')
const chunk = (text) => `${text.length.toString(16)}\r\n${text}\r\n`
const refuse = (code) => () => {
  throw code ? new CloveError(code, 'refused') : new Error('a secret')
}

async function serve(handler, options = {}) {
  const [calls, ended] = [[], []]
  const router = {
    route(call) {
      calls.push(call)
      return { ...(typeof handler === 'function' ? handler(call) : handler), ended: (code) => ended.push(code) }
    },
    toStatus: (error) => ({ ...toStatus(error), details: statusCodec.encode(toStatus(error)) }),
  }
  const server = new HttpServer({ router, isReady: () => true, ...options })
  const { port } = await server.listen({ host: '127.0.0.1', port: 0 })
  onTestFinished(() => server.close(0))
  const send = (path, init?) => fetch(`http://127.0.0.1:${port}${path}`, init)
  const post = (path, body?, headers?) => send(path, { method: 'POST', body, headers })
  async function raw(text) {
    const socket = await rawSocket(port)
    const client = { socket, text: '', closed: closing(socket) }
    socket.on('data', (data) => (client.text += data)).write(text)
    return Object.assign(client, { sees: (part) => eventually(() => expect(client.text).toContain(part)) })
  }
  return { server, port, calls, ended, send, post, raw }
}

/** Swallows the failure of its requests, as no handler should. */
function importer() {
  const seen = []
  async function handle(requests) {
    try {
      for await (const _ of requests) seen.push('request')
      seen.push('end')
    } catch {
      seen.push('thrown')
    }
    return NOTHING
  }
  return { kind: 'client-stream', handle, seen }
}

test.each([
  ['', {}, ''],
  ['\ufeff {"schema":"é"}\n', {}, 'é'],
  [gzipSync('{"schema":"zipped"}'), GZIP, 'zipped'],
])('a body reaches its method as protobuf: %#', async (body, headers, schema) => {
  const requests = []
  const { post, calls, ended } = await serve(unary((bytes) => requests.push(bytes) && NOTHING))
  const response = await post(`${UNARY}?ignored`, body, headers)
  expect(await response.json()).toEqual({ writtenAt: null })
  expect(response.headers.get('x-content-type-options')).toBe('nosniff')
  expect(v1.WriteSchemaRequest.fromBinary(requests[0])).toEqual({ schema })
  expect([calls[0].path, ended]).toEqual(['/authzed.api.v1.SchemaService/WriteSchema', [0]])
})

test.each([
  ['two objects', '{}{}', {}, 400],
  ['too large a body', ' '.repeat(1001), {}, 429],
  ['too much once unzipped', gzipSync(' '.repeat(1e5)), GZIP, 429],
  ['too much as protobuf', JSON.stringify({ context: { a: Array(200).fill(1) } }), {}, 429],
  ['cut gzip', gzipSync('{}').subarray(0, -3), GZIP, 400],
  ['gzip with a tail', Buffer.concat([gzipSync('{}'), Buffer.from('\0{}')]), GZIP, 400],
  ['another encoding', '{}', { 'Content-Encoding': 'br' }, 501],
  ['a bad timeout', '{}', { 'Grpc-Timeout': 'soon' }, 400],
  ['a deadline that passes', '{}', { 'Grpc-Timeout': '20m' }, 504],
])('%s fails the call', async (_name, body, headers, status) => {
  const { post, ended } = await serve(unary(never), { limits: { maxRequestBytes: 1000 } })
  const response = await post('/v1/permissions/check', body, headers)
  expect(response.status).toBe(status)
  expect(ended).toEqual([(await response.json()).code])
})

test('each failure has its HTTP status, and a bug reveals no details', async () => {
  const { post } = await serve((call) => unary(refuse(call.header('fail'))))
  const statuses = { schema_type: 400, unauthenticated: 401, permission_denied: 403, no_schema: 404, read_only: 503 }
  for (const [code, status] of Object.entries({ ...statuses, already_exists: 409, '': 500 })) {
    const response = await post(UNARY, '{}', { 'Grpc-Metadata-Fail': code })
    expect([response.status, await response.text()]).toEqual([status, expect.not.stringContaining('secret')])
  }
})

test('health, the OpenAPI document and wrong routes never reach the router', async () => {
  let ready = false
  const { send, post, calls } = await serve(unary(), { isReady: () => ready })
  expect((await send('/healthz')).status).toBe(503)
  ready = true
  expect(await (await send('/healthz')).json()).toEqual({ status: 'SERVING' })
  expect(await (await send('/openapi.json')).json()).toMatchObject({ openapi: '3.0.3' })
  expect(await (await post('/v1/nothing', '{}')).json()).toMatchObject({ code: 5, details: [] })
  const wrong = await send(UNARY)
  expect([wrong.status, wrong.headers.get('allow'), calls]).toEqual([405, 'POST', []])
})

test.each([
  [undefined, 405, null],
  [['https://other.example'], 204, null],
  [['https://app.example'], 204, 'https://app.example'],
  [['*'], 204, '*'],
])('CORS for %j', async (corsOrigins, status, allowed) => {
  const { send, post } = await serve(unary(), { corsOrigins })
  const headers = { Origin: 'https://app.example', 'Access-Control-Request-Method': 'POST' }
  const responses = [await send(UNARY, { method: 'OPTIONS', headers }), await post(UNARY, '', headers)]
  expect(responses[0].status).toBe(status)
  for (const response of responses) expect(response.headers.get('access-control-allow-origin')).toBe(allowed)
})

test('metadata is prefixed, and trailers go only to a client that asks', async () => {
  const { raw } = await serve((call) => {
    call.setHeader('early', 'a\r\nb')
    call.setTrailer('late', '2')
    return unary()
  })
  const asking = await raw(head(UNARY, 'TE: trailers'))
  await asking.sees('0\r\nGrpc-Trailer-late: 2\r\n')
  expect(asking.text).toContain('Grpc-Metadata-early: a%0D%0Ab\r\n')
  for (const request of [head(UNARY), head(UNARY, 'TE: trailers').replace('1.1', '1.0')]) {
    const plain = await raw(request)
    await plain.sees('{"writtenAt":null}')
    expect(plain.text).not.toContain('Trailer')
  }
})

test.each([
  [[], 503],
  [['a', 'b'], 200],
])('a stream that fails after %j has status %i', async (ids, status) => {
  const { post, ended } = await serve(
    stream(async function* () {
      for (const id of ids) yield [found(id)]
      refuse('unavailable')()
    }),
  )
  const response = await post(STREAM)
  const results = ids.map((resourceObjectId) => ({ result: { resourceObjectId } }))
  expect(await linesOf(response)).toMatchObject([...results, { error: { code: 14, message: 'refused' } }])
  expect([response.status, ended]).toEqual([status, [14]])
})

const SILENT = stream(async function* () {
  yield []
  await never()
})

test('a silent stream outlasts every time limit, and ends when its client leaves', async () => {
  const limits = { handshakeTimeoutMs: 300, idleTimeoutMs: 40, requestStallMs: 40, responseStallMs: 40 }
  const { raw, calls, ended } = await serve(SILENT, { limits })
  const watcher = await raw(head(STREAM))
  await watcher.sees('200 OK')
  for (const text of ['', 'POST /v1/sch', head('/nowhere')]) await (await raw(text)).closed
  expect(ended).toEqual([])
  watcher.socket.destroy()
  await eventually(() => expect(ended).toEqual([1]))
  expect(calls[0].signal.reason.code).toBe('cancelled')
})

test('a stream is pulled only as it is read, and a stalled reader is cut off', async () => {
  const released = gate()
  const batch = [found('x'.repeat(1e6))]
  const handler = stream(async function* () {
    try {
      for (let count = 0; count < 1000; count++) yield batch
    } finally {
      released.open()
    }
  })
  const { port, ended } = await serve(handler, { limits: { responseStallMs: 50 } })
  ;(await rawSocket(port)).write(head(STREAM))
  await released.opened
  await eventually(() => expect(ended).toEqual([8]))
})

test('a huge reply arrives whole, though the server is closing', async () => {
  const subjects = Array.from({ length: 50_000 }, (_, id) => ({ object: { objectId: `é${id}` } }))
  const type = v1.ExpandPermissionTreeResponse
  const reply = type.toBinary(type.create({ treeRoot: { treeType: { oneofKind: 'leaf', leaf: { subjects } } } }))
  const { server, post } = await serve(unary(() => reply))
  const response = await post('/v1/permissions/expand')
  const closed = server.close(Number.POSITIVE_INFINITY)
  const received = (await response.json()).treeRoot.leaf.subjects
  expect(received.map(({ object }) => object.objectId)).toEqual(subjects.map(({ object }) => object.objectId))
  await closed
})

test('an import may be larger than the limit on each of its objects', async () => {
  const handler = importer()
  const { post } = await serve(handler, { limits: { maxRequestBytes: 30 } })
  const body = '{"relationships":[]}\n'.repeat(5000)
  for (const args of [[body], [gzipSync(body), GZIP]]) {
    expect(await (await post(IMPORT, ...args)).json()).toEqual({ numLoaded: '0' })
    expect(handler.seen.splice(0)).toEqual([...Array(5000).fill('request'), 'end'])
  }
})

test.each([
  ['ends inside an object', (socket) => socket.write(chunk('{"rel') + chunk('')), 3],
  ['has a bad object', (socket) => socket.write(chunk('{"relationships":1}')), 3],
  ['has too large an object', (socket) => socket.write(chunk(`{"${'a'.repeat(100)}`)), 8],
  ['has a broken chunk', (socket) => socket.write('zz\r\n'), 1],
  ['is half closed', (socket) => socket.end(), 1],
  ['is reset', (socket) => socket.resetAndDestroy(), 1],
])('an import that %s throws in its handler', async (_name, spoil, code) => {
  const handler = importer()
  const { raw, ended } = await serve(handler, { limits: { maxRequestBytes: 100 } })
  const { socket } = await raw(head(IMPORT, CHUNKED) + chunk('{}'))
  await eventually(() => expect(handler.seen).toEqual(['request']))
  spoil(socket)
  await eventually(() => expect([handler.seen, ended]).toEqual([['request', 'thrown'], [code]]))
})

test.each([
  [UNARY, 'Content-Encoding: identity'],
  [IMPORT, 'Content-Encoding: gzip'],
])('a stalled body of %s times out', async (path, encoding) => {
  const { raw, ended } = await serve(path === IMPORT ? importer() : unary(), { limits: { requestStallMs: 30 } })
  await (await raw(head(path, CHUNKED, encoding))).sees('the client sent nothing for 30 ms')
  expect(ended).toEqual([4])
})

test('a body is asked for only once its call is admitted', async () => {
  const { raw } = await serve((call) => (call.header('authorization') ? unary() : refuse('unauthenticated')()))
  const ask = (...headers) => raw(head(UNARY, 'Expect: 100-continue', ...headers))
  for (const [client, status] of [
    [await ask('Content-Length: 2'), 401],
    [await ask('Content-Length: 99999999', 'Authorization: key'), 429],
    [await ask('Content-Length: 2', 'Authorization: key'), 100],
  ]) {
    await client.sees('\r\n')
    expect(client.text).toMatch(new RegExp(`^HTTP/1.1 ${status}`))
  }
})

test('the rest of a refused body is discarded, and its connection stays usable', async () => {
  const { raw, ended } = await serve(unary(), { limits: { maxRequestBytes: 100 } })
  const client = await raw(head(UNARY, CHUNKED) + chunk(' '.repeat(2e6)) + chunk('') + head(UNARY))
  await client.sees('{"writtenAt":null}')
  expect(ended).toEqual([8, 0])
})

test('large headers, garbage, long pipelines and extra connections are refused', async () => {
  const limits = { maxHeaderBytes: 500, maxStreamsPerConnection: 2 }
  const { raw, ended } = await serve(unary(never), { limits })
  await (await raw(head(UNARY, `Large: ${'a'.repeat(600)}`))).sees('HTTP/1.1 431')
  await (await raw('\0\xff nonsense\r\n\r\n')).sees('HTTP/1.1 400')
  await (await raw(head(UNARY).repeat(3))).closed
  await eventually(() => expect(ended).toEqual([1, 1]))
  const small = await serve(unary(), { limits: { maxConnections: 1 } })
  await (await small.raw(head(UNARY))).sees('200 OK')
  await (await small.raw(head(UNARY))).closed
  expect(small.calls).toHaveLength(1)
})

test('closing lets a call finish, then ends streams as unavailable', async () => {
  const { opened, open } = gate()
  const slow = unary(() => opened.then(() => NOTHING))
  const { server, post, raw, calls, ended } = await serve(({ path }) => (path.endsWith('Schema') ? slow : SILENT))
  const [idle, watching, writing] = [await raw(''), await post(STREAM), post(UNARY)]
  await eventually(() => expect(calls).toHaveLength(2))
  const closed = server.close(Number.POSITIVE_INFINITY)
  await idle.closed
  open()
  expect((await writing).headers.get('connection')).toBe('close')
  await Promise.all([server.close(0), closed])
  expect(await linesOf(watching)).toMatchObject([{ error: { code: 14 } }])
  expect(ended).toEqual([0, 14])
})
