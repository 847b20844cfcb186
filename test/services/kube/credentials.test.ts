// Tests each way in which the proxy can authenticate to a cluster, by asking the real cluster who it takes the proxy to
// be.

import { once } from 'node:events'
import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { Cluster } from '../../../src/integrations/kube/cluster.js'
import { inClusterConfig } from '../../../src/integrations/kube/credentials/kubeconfig.js'
import { parseBody } from '../../../src/integrations/kube/request/body.js'
import { NAMESPACES, named } from '../../kube/support.js'
import { closedAtEnd } from '../../library/clients.js'
import { createCertificate } from '../../support/kube-cluster.js'
import { tempFolder } from '../../support/temp.js'
import { createObject, installWidgets, useCluster } from './support.js'

const shared = useCluster()
const ACCOUNTS = `${NAMESPACES}/default/serviceaccounts`

async function whoAmI(cluster) {
  const url = '/apis/authentication.k8s.io/v1/selfsubjectreviews'
  const { status, body } = await cluster.send({
    method: 'POST',
    url,
    headers: { 'content-type': 'application/json' },
    body: Buffer.from('{}'),
  })
  return status === 201 ? JSON.parse(body).status.userInfo : { username: status }
}
const currentUsername = async (cluster) => (await whoAmI(cluster)).username

function folderWith(files) {
  const folder = tempFolder()
  const write = (name, content) => writeFileSync(join(folder, name), content)
  for (const entry of Object.entries(files)) write(...entry)
  return { folder, write }
}

async function connectAs(user, files = {}, more = {}) {
  const place = folderWith({ ...files, config: shared.cluster.kubeconfigFor(user, more) })
  return { ...place, cluster: closedAtEnd(await Cluster.open(join(place.folder, 'config'), false)) }
}

async function createAccountToken(account) {
  const { admin } = shared.cluster
  await createObject(admin, ACCOUNTS, named(account))
  return (await createObject(admin, `${ACCOUNTS}/${account}/token`, { spec: {} })).status.token
}

/** Moves the proxy's clock past the time for which it caches a file's content. */
function advanceOneMinute() {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60_000 })
  onTestFinished(() => void vi.useRealTimers())
}

test('a token file, which is read again when it is rotated', async () => {
  const { cluster, write } = await connectAs(
    { tokenFile: 'token' },
    { token: `${await createAccountToken('first')}\r\n` },
  )
  expect(await currentUsername(cluster)).toBe('system:serviceaccount:default:first')
  write('token', await createAccountToken('second'))
  advanceOneMinute()
  expect(await currentUsername(cluster)).toBe('system:serviceaccount:default:second')
})

test("a pod's service account, whose new token is used as soon as the old one is refused", async () => {
  const { folder, write } = folderWith({ 'ca.crt': shared.cluster.ca, token: 'expired' })
  vi.stubEnv('KUBERNETES_SERVICE_HOST', '127.0.0.1')
  vi.stubEnv('KUBERNETES_SERVICE_PORT', new URL(shared.cluster.url).port)
  onTestFinished(() => void vi.unstubAllEnvs())
  const cluster = closedAtEnd(await Cluster.fromConfig(inClusterConfig(folder)))
  expect(await currentUsername(cluster)).toBe(401)
  write('token', await createAccountToken('pod'))
  expect(await currentUsername(cluster)).toBe('system:serviceaccount:default:pod')
})

test('a client certificate, as data or in files that are rotated', async () => {
  const [first, second] = await Promise.all(
    ['first', 'second'].map((name) => createCertificate(name, { ca: shared.cluster.authority })),
  )
  const inline = await connectAs({ 'client-certificate-data': btoa(first.cert), 'client-key-data': btoa(first.key) })
  const { cluster, write } = await connectAs({ 'client-certificate': 'cert', 'client-key': 'key' }, first)
  expect([await currentUsername(inline.cluster), await currentUsername(cluster)]).toEqual(['first', 'first'])
  for (const entry of Object.entries(second)) write(...entry)
  advanceOneMinute()
  expect(await currentUsername(cluster)).toBe('second')
})

test('an authority in a file that is rotated', async () => {
  const place = { 'certificate-authority-data': undefined, 'certificate-authority': 'ca' }
  const { cluster, write } = await connectAs(
    { token: shared.cluster.token },
    { ca: (await createCertificate('old')).cert },
    place,
  )
  await expect(currentUsername(cluster)).rejects.toThrow('the cluster did not answer')
  write('ca', shared.cluster.ca)
  advanceOneMinute()
  expect(await currentUsername(cluster)).toBe('admin')
})

test('a plugin, which runs again only when its credentials expire or are refused', async () => {
  const plugin = `#!${process.execPath}
    const fs = require('node:fs')
    fs.appendFileSync(__dirname + '/runs', JSON.stringify([process.argv[2], process.env.NOTE, JSON.parse(process.env.KUBERNETES_EXEC_INFO)]) + '\\n')
    console.log(JSON.stringify({ status: JSON.parse(fs.readFileSync(__dirname + '/status')) }))`
  const apiVersion = 'client.authentication.k8s.io/v1'
  const exec = {
    apiVersion,
    command: './plugin.cjs',
    args: ['get'],
    env: [{ name: 'NOTE', value: 'set' }],
    provideClusterInfo: true,
  }
  const extensions = [{ name: 'client.authentication.k8s.io/exec', extension: { audience: 'a', retries: 2 } }]
  const { cluster, folder, write } = await connectAs(
    { exec },
    { 'plugin.cjs': plugin, status: '{"token":"refused"}' },
    { extensions },
  )
  chmodSync(join(folder, 'plugin.cjs'), 0o755)
  const runs = () => readFileSync(join(folder, 'runs'), 'utf8').trim().split('\n').map(JSON.parse)
  expect(await currentUsername(cluster)).toBe(401)
  const spec = {
    interactive: false,
    cluster: expect.objectContaining({ server: shared.cluster.url, config: extensions[0].extension }),
  }
  expect(runs()[0]).toEqual(['get', 'set', { kind: 'ExecCredential', apiVersion, spec }])

  write('status', JSON.stringify({ token: shared.cluster.token, expirationTimestamp: new Date(Date.now() + 50_000) }))
  expect([await currentUsername(cluster), await currentUsername(cluster), runs().length]).toEqual(['admin', 'admin', 3])
  const { cert, key } = await createCertificate('plugged', { ca: shared.cluster.authority })
  write('status', JSON.stringify({ clientCertificateData: cert, clientKeyData: key }))
  advanceOneMinute()
  expect([await Promise.all([currentUsername(cluster), currentUsername(cluster)]), runs().length]).toEqual([
    ['plugged', 'plugged'],
    4,
  ])
})

test('an OIDC provider, whose expired token is renewed', async () => {
  const [token, forms] = [await createAccountToken('renewed'), []]
  const issuer = createServer(async (request, response) => {
    for await (const form of request) forms.push(Object.fromEntries(new URLSearchParams(String(form))))
    response.end(JSON.stringify(request.method === 'GET' ? { token_endpoint: `${url}/token` } : { id_token: token }))
  })
  await once(closedAtEnd(issuer).listen(0, '127.0.0.1'), 'listening')
  const url = `http://127.0.0.1:${issuer.address().port}`
  const config = {
    'idp-issuer-url': url,
    'client-id': 'proxy',
    'refresh-token': 'r',
    'id-token': `e30.${btoa('{"exp":1}')}.x`,
  }
  const { cluster } = await connectAs({ 'auth-provider': { name: 'oidc', config } })
  expect([await currentUsername(cluster), await currentUsername(cluster)]).toEqual(
    Array(2).fill('system:serviceaccount:default:renewed'),
  )
  expect(forms).toEqual([{ grant_type: 'refresh_token', refresh_token: 'r', client_id: 'proxy' }])
})

test("a cloud's auth provider", async () => {
  const config = { 'access-token': shared.cluster.token, expiry: '2999-01-01T00:00:00Z' }
  expect(await currentUsername((await connectAs({ 'auth-provider': { name: 'gcp', config } })).cluster)).toBe('admin')
})

test('as another user', async () => {
  const as = {
    as: 'other',
    'as-uid': '7',
    'as-groups': ['a', 'b'],
    'as-user-extra': { 'test.example/key': ['x', 'y'] },
  }
  expect(await whoAmI((await connectAs({ token: shared.cluster.token, ...as })).cluster)).toEqual({
    username: 'other',
    uid: '7',
    groups: ['a', 'b', 'system:authenticated'],
    extra: { 'test.example/key': ['x', 'y'] },
  })
})

test('through a `proxy-url`', async () => {
  const tunnels = []
  const proxy = createServer().on('connect', ({ url }, socket) => {
    tunnels.push(url)
    const far = connect(new URL(shared.cluster.url).port, '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'))
    for (const [from, to] of [
      [socket, far],
      [far, socket],
    ])
      from.on('error', () => to.destroy()).pipe(to)
  })
  await once(closedAtEnd(proxy).listen(0, '127.0.0.1'), 'listening')
  const { cluster } = await connectAs(
    { token: shared.cluster.token },
    {},
    { 'proxy-url': `http://127.0.0.1:${proxy.address().port}` },
  )
  expect([await currentUsername(cluster), tunnels]).toEqual(['admin', [new URL(shared.cluster.url).host]])
})

test('rules read from YAML the values that the cluster stores', async () => {
  await installWidgets(shared.cluster)
  const scalars =
    `y N yes Off on ~ null Null nul . e5 1e5 1E+2 .5 +.5 1. 010 0o17 0O17 08 0x1F 0XFF 0b11 -0b11 1_000 _1 1__0 -1 +1 0 00 1:30 2024-01-15
    2024-01-15T10:00:00Z 1.2.3 0x 1e 1_0.5 ._5 .5_0 "yes" '010' = tRue`.split(/\s+/)
  const spec = `
  scalars: [${scalars.join(', ')}]
  tagged: [!!str 1, !!int "2", !!binary aGk=, !!float 3]
  keys: { 1: a, yes: b, 0x10: c, "<<": d }
  base: &base { a: 1, b: 1 }
  other: &other { b: 2, c: 2 }
  merged: { a: 0, <<: [*base, *other], c: 3 }
  empty:
  folded: >-
    one
    two`
  const yaml = Buffer.from(
    `apiVersion: test.example/v1\nkind: Widget\nmetadata: { name: x }\nspec:${spec}\n---\nsecond: ignored\n`,
  )
  const path = '/apis/test.example/v1/namespaces/default/widgets?dryRun=All&fieldValidation=Ignore'
  const stored = (await shared.cluster.admin.call(`POST ${path}`, yaml, { 'content-type': 'application/yaml' })).body
  expect(parseBody(yaml, 'application/yaml', { verb: 'create' }).value.spec).toEqual(stored.spec ?? stored)
})
