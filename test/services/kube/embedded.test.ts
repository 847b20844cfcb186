import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { open } from '../../../src/client/index.js'
import { createKubeProxy } from '../../../src/integrations/kube/index.js'
import { NAMESPACES, named, RULES, SCHEMA_PATH, SOON } from '../../kube/support.js'
import { closedAtEnd } from '../../library/clients.js'
import { ANY_PORT, start } from '../../support/clove.js'
import { blocksIn, commandsIn } from '../../support/docs.js'
import { installedProgram } from '../../support/installed.js'
import { tempFolder } from '../../support/temp.js'
import { namesIn, pod, useCluster } from './support.js'

const shared = useCluster()

async function embedded(options = {}) {
  const db = closedAtEnd(await open())
  await db.writeSchema(readFileSync(SCHEMA_PATH, 'utf8'))
  const proxy = closedAtEnd(
    await createKubeProxy({ db, rules: RULES, kubeconfig: shared.cluster.kubeconfig, journal: 'memory', ...options }),
  )
  const call = (user, path, body?, more = {}) =>
    proxy.fetch(path, {
      method: body ? 'POST' : 'GET',
      body: body && JSON.stringify(body),
      ...more,
      headers: { 'x-remote-user': user, 'content-type': 'application/json', ...more.headers },
    })
  return { db, proxy, call }
}

test('a program sends requests and watches through the proxy, with no listener', async () => {
  const { db, proxy, call } = await embedded()
  const annotations = { big: 'word '.repeat(40_000) }
  expect((await call('ann', NAMESPACES, named('a'))).status).toBe(201)
  expect((await call('ann', `${NAMESPACES}/a/pods`, pod('web', { annotations }))).status).toBe(201)
  const listOf = async (user) =>
    namesIn(await (await call(user, '/api/v1/pods', undefined, { headers: { 'accept-encoding': 'gzip' } })).json())
  expect([await listOf('ann'), await listOf('bob'), (await proxy.fetch('/api/v1/pods')).status]).toEqual([
    ['web'],
    [],
    401,
  ])
  const headers = { 'x-remote-group': 'ops, dev', 'x-remote-extra-scope': 'read' }
  expect(
    (await (await call('ann', '/apis/authentication.k8s.io/v1/selfsubjectreviews', {}, { headers })).json()).status
      .userInfo,
  ).toEqual({
    username: 'ann',
    groups: ['ops', 'dev', 'system:authenticated'],
    extra: { scope: ['read'] },
  })

  const leaving = new AbortController()
  const [left, cut] = await Promise.all(
    [leaving.signal, undefined].map(async (signal) =>
      (await call('bob', `${NAMESPACES}?watch=1`, undefined, { signal })).body.getReader(),
    ),
  )
  await db.write({ touch: ['namespace:a#viewer@user:bob'] })
  for (const events of [left, cut])
    expect(JSON.parse(Buffer.from((await events.read()).value))).toMatchObject({ type: 'ADDED', object: named('a') })
  leaving.abort()
  await expect(left.read()).rejects.toThrow()
  const watchers = async () =>
    /^apiserver_longrunning_requests\{.*resource="namespaces".*WATCH.*\} (\d+)/m.exec(
      (await shared.cluster.admin.call('GET /metrics')).bytes,
    )[1]
  const before = Number(await watchers())
  await proxy.close()
  await expect(cut.read()).rejects.toThrow()
  await expect.poll(async () => Number(await watchers()), SOON).toBeLessThanOrEqual(before - 2)
})

test("on the program's own server, only `authenticate` names the user", async () => {
  const { proxy, call } = await embedded({ authenticate: ({ headers }) => headers.cookie && { name: headers.cookie } })
  await call('ann', NAMESPACES, named('b'))
  const server = createServer(proxy.onRequest).on('upgrade', proxy.onUpgrade)
  await once(closedAtEnd(server).listen(0, '127.0.0.1'), 'listening')
  const statusWith = async (headers) =>
    (await fetch(`http://127.0.0.1:${server.address().port}${NAMESPACES}/b`, { headers })).status
  const claimed = { 'x-remote-user': 'ann' }
  expect([
    await statusWith({ cookie: 'ann' }),
    await statusWith(claimed),
    await statusWith({ cookie: 'bob', ...claimed }),
  ]).toEqual([200, 401, 404])
})

test('wrong options are refused by name', async () => {
  await expect(embedded({ rule: '' })).rejects.toThrow('`rule`')
  await expect(embedded({ rules: 'match: []' })).rejects.toThrow('line 1')
  await expect(embedded({ kubeconfig: 'none' })).rejects.toThrow('no such file')
})

test("the Kubernetes page's examples run", async () => {
  const [page, cwd, { kubeconfig }] = ['docs/kubernetes.md', tempFolder(), shared.cluster]
  const env = { KUBECONFIG: kubeconfig }
  const program = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', blocksIn(page, 'js')[0]], {
    env,
  })
  expect(program).toEqual({ stdout: "[ 'default' ]\n", stderr: '' })

  copyFileSync(kubeconfig, join(cwd, 'admin.kubeconfig'))
  writeFileSync(join(cwd, 'tokens.csv'), 'a-secret,ann,1\n')
  const local = [
    '--secure-port=0',
    '--bind-address=127.0.0.1',
    `--metrics-addr=${ANY_PORT}`,
    '--override-upstream=false',
  ]
  const proxy = await start([...commandsIn(page)[1], ...local], { cwd })
  const line = /^kubectl (.*)$/m
    .exec(blocksIn(page, 'sh')[0])[1]
    .replace('localhost:6444', proxy.addressOf('HTTPS'))
    .replace('TOKEN', 'a-secret')
  const made = await promisify(execFile)(installedProgram('kubernetes', 'kubectl'), line.split(' '), {
    cwd,
    env: { HOME: cwd },
  })
  expect(made.stdout).toBe('namespace/anns created\n')
})
