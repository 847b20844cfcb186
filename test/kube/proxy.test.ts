import { once } from 'node:events'
import { connect } from 'node:tls'
import { expect, test } from 'vitest'
import { CLUSTER_TOKEN } from './api-server.js'
import { NAMESPACES, named, prepare, SOON } from './support.js'

const PODS = `${NAMESPACES}/a/pods`

async function withPods() {
  const world = await prepare()
  const proxy = await world.startProxy()
  for (const [user, namespace] of [
    ['ann', 'a'],
    ['bob', 'b'],
  ]) {
    await proxy.call(user, `POST ${NAMESPACES}`, named(namespace))
    expect((await proxy.call(user, `POST ${NAMESPACES}/${namespace}/pods`, named(`${user}.1`))).status).toBe(201)
  }
  world.cluster.requests.length = 0
  return { ...world, ...proxy }
}

test('what is authorized is what is forwarded', async () => {
  const { call, cluster } = await withPods()
  for (const [status, line, body] of [
    ...[
      '..%2F..%2Fb%2Fpods%2Fbob.1',
      '../../b/pods/bob.1',
      '%2e%2e/secrets',
      './ann.1',
      '/ann.1',
      'ann.1%252Flog',
      'a%5Cb',
      '%zz',
      'a%00',
    ].map((rest) => [400, `GET ${PODS}/${rest}`]),
    [400, 'GET //api/v1/pods'],
    [400, 'GET /openapi/v3/../../api/v1/pods'],
    [400, `GET ${cluster.url}/api/v1/pods`],
    [400, `GET ${PODS}?watch=false&watch=true`],
    ...[
      'GET /api/v1/secrets',
      'GET /metrics',
      'POST /api',
      `GET ${PODS}/ann.1/log`,
      `DELETE ${PODS}`,
      `OPTIONS ${PODS}`,
      `POST ${PODS}/ann.1`,
    ].map((line) => [401, line]),
    [401, `PATCH ${NAMESPACES}/b/pods/bob.1`, named('ann.1', { namespace: 'a' })],
    [400, `GET ${PODS}?limit=1&limit=500`],
    [400, `POST ${NAMESPACES}/b/pods`, named('x', { namespace: 'a' })],
    [400, `POST ${NAMESPACES}`, '{"metadata":{"name":"b"},"metadata":{"name":"c"}}'],
    [400, `POST ${NAMESPACES}`, named('b/pods/bob.1')],
    [400, `POST ${NAMESPACES}`, '['.repeat(100_000)],
    [400, `DELETE ${NAMESPACES}/a?dryRun=All`, { kind: 'DeleteOptions' }],
    [413, `POST ${NAMESPACES}`, named('x'.repeat(3_200_000))],
  ])
    expect((await call('ann', line, body)).body, line).toMatchObject({
      kind: 'Status',
      status: 'Failure',
      code: status,
    })
  expect([(await call('', 'GET /api')).status, (await call('eve', 'GET /api')).status]).toEqual([401, 401])
  for (const path of ['livez', 'readyz', 'healthz']) expect((await call('', `GET /${path}`)).text).toBe('OK')
  for (const name of ['user', 'group', 'uid', 'extra-scope'])
    expect((await call('ann', `GET ${PODS}`, undefined, { headers: { [`impersonate-${name}`]: 'root' } })).status).toBe(
      403,
    )
  expect(cluster.requests).toEqual([])

  const headers = {
    'x-remote-user': 'root',
    cookie: 'a=b',
    'accept-encoding': 'gzip',
    accept: 'application/cbor',
  }
  expect(
    (await call('ann', 'GET /api/v1/%6eamespaces/a/pods/%61nn.1/?watch=1&a=b;watch=1', undefined, { headers })).status,
  ).toBe(200)
  const own = {
    accept: 'application/json',
    authorization: `Bearer ${CLUSTER_TOKEN}`,
    connection: 'keep-alive',
    host: expect.any(String),
  }
  expect(cluster.requests).toEqual([{ line: `GET ${PODS}/ann.1?a=b%3Bwatch%3D1`, headers: own, body: '' }])
})

test('what cannot be filtered is not forwarded, and what passes keeps its 64-bit integers', async () => {
  const { call, cluster } = await withPods()
  for (const reply of [
    [200, 'k8s\0secret'],
    [200, { kind: 'PodList', secret: [] }],
    [302, { items: ['secret'] }],
  ]) {
    cluster.intercept = () => reply
    for (const path of [PODS, `${PODS}/ann.1`])
      expect(await call('ann', `GET ${path}`)).toMatchObject({
        status: 502,
        text: expect.not.stringContaining('secret'),
      })
  }
  const { uid } = cluster.objects.get('pods/a/ann.1').metadata
  const own = `{"metadata":{"name":"ann.1","namespace":"a","uid":"${uid}"},"n":9007199254740993,"s":"\\\\\\"],"}`
  cluster.intercept = () => [200, `{"items": [ {"secret":1}, ${own} ,null], "kind":"PodList"}`]
  expect((await call('ann', `GET ${PODS}`)).text).toBe(`{"items": [${own}], "kind":"PodList"}`)
})

test('exec is tunnelled only under its own rule, and only once the cluster has agreed', async () => {
  const { begin, call, cluster } = await withPods()
  const headers = {
    connection: 'Upgrade',
    upgrade: 'websocket',
    'sec-websocket-protocol': 'v5.channel.k8s.io, base64url.bearer.authorization.k8s.io.abc',
  }
  const [, socket, head] = await once(begin('ann', `GET ${PODS}/ann.1/exec?command=ls`, { headers }).end(), 'upgrade')
  let echoed = String(head)
  socket.on('data', (bytes) => (echoed += bytes)).write('there')
  await expect.poll(() => echoed, SOON).toBe('hello there')
  socket.destroy()
  expect(cluster.requests[0].headers['sec-websocket-protocol']).toBe('v5.channel.k8s.io')
  const statusOf = async (user, path) => (await call(user, `GET ${path}`, undefined, { headers })).status
  expect([
    await statusOf('bob', `${PODS}/ann.1/exec`),
    await statusOf('ann', `${PODS}?watch=1`),
    await statusOf('ann', '/api'),
  ]).toEqual([401, 401, 401])
  expect(await statusOf('ann', `${PODS}/ann.1/exec?refuse`)).toBe(400)
})

test('an upgrade behind an unanswered request ends only its own connection', async () => {
  const { url, ca, call } = await (await prepare()).startProxy()
  const socket = connect({ host: '127.0.0.1', port: new URL(url).port, ca }).on('error', () => {})
  socket
    .resume()
    .write(
      'GET /readyz HTTP/1.1\r\nHost: a\r\n\r\nGET /api HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n',
    )
  await new Promise((resolve) => socket.on('close', resolve))
  expect((await call('', 'GET /livez')).text).toBe('OK')
})
