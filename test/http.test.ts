import { expect, test } from 'vitest'
import { ANY_PORT, KEY, serve } from './support/clove.js'

const SCHEMA = `
use expiration
definition user {}
caveat weekday(day int, last map<int>) { day <= last["__proto__"] }
definition doc {
  relation viewer: user | user with weekday and expiration
  permission view = viewer
}`

const doc = (objectId) => ({ objectType: 'doc', objectId })
const user = (objectId) => ({ object: { objectType: 'user', objectId } })
const viewer = (docId, userId) => ({ resource: doc(docId), relation: 'viewer', subject: user(userId) })
const view = (docId, userId) => ({ resource: doc(docId), permission: 'view', subject: user(userId) })

test('a whole flow over HTTP', async () => {
  const server = await serve(['--http-enabled', '--http-addr', ANY_PORT])
  const origin = `http://${server.addressOf('HTTP')}`
  const send = (path, body = '', headers = {}) =>
    fetch(`${origin}/v1/${path}`, { method: 'POST', body, headers: { Authorization: `Bearer ${KEY}`, ...headers } })
  const call = async (path, request) => (await send(path, JSON.stringify(request))).json()
  const results = async (path, request) => {
    const text = await (await send(path, JSON.stringify(request))).text()
    return text
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line).result)
  }
  const check = async (request) => (await call('permissions/check', request)).permissionship

  expect(await (await fetch(`${origin}/healthz`)).json()).toEqual({ status: 'SERVING' })
  const keyless = await fetch(`${origin}/v1/schema/read`, { method: 'POST', headers: { 'X-Request-Id': 'mine' } })
  expect([keyless.status, keyless.headers.get('x-request-id')]).toEqual([401, 'mine'])
  const early = await send('schema/read', '', { 'Grpc-Metadata-io.spicedb.requestversion': '1' })
  expect(early.status).toBe(404)
  expect(early.headers.get('grpc-metadata-io.spicedb.debug.version')).toMatch(/^v1\./)
  expect(early.headers.get('x-request-id')).toMatch(/\w{8}/)

  const { writtenAt } = await call('schema/write', { schema: SCHEMA })
  const watch = await send('watch', JSON.stringify({ optional_start_cursor: writtenAt }))
  const caveated = {
    ...viewer('plan', 'ana'),
    optionalCaveat: { caveatName: 'weekday', context: JSON.parse('{"last":{"__proto__":5}}') },
    optionalExpiresAt: '2999-01-01T00:00:00.500Z',
  }
  const update = { operation: 'OPERATION_TOUCH', relationship: caveated }
  expect(await call('relationships/write', { updates: [update] })).toEqual({ writtenAt: { token: expect.any(String) } })
  let watched = ''
  for await (const text of watch.body.pipeThrough(new TextDecoderStream())) {
    watched += text
    if (watched.includes('\n')) break
  }
  expect(JSON.parse(watched.split('\n')[0]).result.updates).toMatchObject([update])
  expect(watched).toContain('"context":{"last":{"__proto__":5}}')

  expect(await check(view('plan', 'ana'))).toBe('PERMISSIONSHIP_CONDITIONAL_PERMISSION')
  expect(await check({ ...view('plan', 'ana'), context: { day: 2 } })).toBe('PERMISSIONSHIP_HAS_PERMISSION')
  const traced = await call('permissions/check', { ...view('plan', 'ana'), withTracing: true })
  expect(traced.debugTrace.check.permission).toBe('view')
  const items = [view('plan', 'bo'), { ...view('plan', 'bo'), permission: 'missing' }]
  expect((await call('permissions/checkbulk', { items })).pairs).toMatchObject([
    { item: { permissionship: 'PERMISSIONSHIP_NO_PERMISSION' } },
    { error: { code: 9, details: [{ '@type': 'type.googleapis.com/google.rpc.ErrorInfo' }] } },
  ])

  const batches = ['a', 'b'].map((id) => JSON.stringify({ relationships: [viewer(id, 'bo')] })).join('')
  expect((await send('relationships/importbulk', batches.slice(0, -1))).status).toBe(400)
  const malformed = await send('relationships/importbulk', batches.replace('"b"', '"b b"'))
  const elements = [
    { fieldName: 'relationships', index: '0', keyType: null },
    { fieldName: 'resource' },
    { fieldName: 'object_id' },
  ]
  expect((await malformed.json()).details).toMatchObject([
    {
      '@type': 'type.googleapis.com/buf.validate.Violations',
      violations: [{ field: { elements }, ruleId: 'string.pattern' }],
    },
  ])
  expect(await check(view('a', 'bo'))).toBe('PERMISSIONSHIP_NO_PERMISSION')
  expect(await (await send('relationships/importbulk', batches)).json()).toEqual({ numLoaded: '2' })
  expect((await send('relationships/importbulk', batches)).status).toBe(409)

  const found = await results('permissions/resources', { ...view('', 'bo'), resourceObjectType: 'doc' })
  expect(found.map(({ resourceObjectId }) => resourceObjectId)).toEqual(['a', 'b'])
  const pages = await results('relationships/exportbulk', { optionalLimit: '2' })
  expect(pages.map(({ relationships }) => relationships.length)).toEqual([2, 1])

  const open = await send('watch')
  const [{ code }, last] = await Promise.all([server.stop(), open.text()])
  expect([code, JSON.parse(last).error.code]).toEqual([0, 14])
})
