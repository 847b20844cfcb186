// Relationships live exactly as long as their object, under the example rules and the cluster's real controllers.
import { describe, expect, test } from 'vitest'
import { everythingIn, NAMESPACES, named, RULES, SCHEMA, SOON, storedIn } from '../../kube/support.js'
import { times } from '../../support/seeded.js'
import {
  APPLY,
  configMap,
  made,
  namesIn,
  newNamespace,
  pod,
  proxyFor,
  ruleFileOf,
  useCluster,
  watch,
} from './support.js'

const shared = useCluster({ controllers: true })
const BOB = 'user:bob=40example=2Ecom'
const statusOf = async (client, ...request) => (await client.call(...request)).status
const about = async (db, text) => (await everythingIn(db)).filter((line) => line.includes(text))

async function withPod(metadata = {}, rules = RULES) {
  const world = await proxyFor(shared.cluster, { rules })
  const namespace = await newNamespace(world.ann)
  await made(world.ann, `${namespace.path}/pods`, pod('web', metadata))
  const id = `pod:${namespace.name}/web`
  await world.db.write({ touch: [`${id}#creator@${BOB}`] })
  return { ...world, namespace, id, pods: `${namespace.path}/pods`, web: `${namespace.path}/pods/web` }
}

test('they stay while a finalizer holds the object, and go with it', async () => {
  const { bob, db, web, namespace } = await withPod({ finalizers: ['test.example/hold'] })
  expect(await statusOf(bob, `DELETE ${web}`)).toBe(200)
  expect((await bob.call(`GET ${web}`)).body.metadata.deletionTimestamp).toBeDefined()
  expect(await statusOf(bob, `PATCH ${web}`, { metadata: { finalizers: null } })).toBe(200)
  await expect.poll(() => about(db, `${namespace.name}/web`), SOON).toEqual([])
  expect(await statusOf(bob, `GET ${web}`)).toBe(404)
})

test('they are gone when a delete that nothing holds up is answered', async () => {
  const { bob, db, web, namespace } = await withPod()
  expect([await statusOf(bob, `DELETE ${web}`), await about(db, `${namespace.name}/web`)]).toEqual([200, []])
})

test('they go when the cluster deletes the object, however many there are', async () => {
  const { ann, admin, db, pods, namespace, kubectl } = await withPod()
  const owner = await made(admin, `${namespace.path}/configmaps`, configMap('owner'))
  const ownerReferences = [{ apiVersion: 'v1', kind: 'ConfigMap', name: 'owner', uid: owner.metadata.uid }]
  await made(ann, pods, pod('owned', { ownerReferences }))
  await admin.call(`DELETE ${namespace.path}/configmaps/owner`)
  await expect.poll(() => about(db, `${namespace.name}/owned`), SOON).toEqual([])

  await db.import(times(2500, (n) => `namespace:${namespace.name}#viewer@user:u${n}`))
  const { seen } = await watch(ann, `${pods}?watch=1`)
  expect(await kubectl('ann', `delete namespace ${namespace.name}`)).toMatchObject({ code: 0, stderr: '' })
  await expect.poll(() => about(db, namespace.name), SOON).toEqual([])
  expect([seen[0], seen.at(-1), new Set(seen.slice(1, -1)).has('DELETED web')]).toEqual([
    'ADDED web',
    'DELETED web',
    false,
  ])
})

test('a later object inherits none, even if the proxy was not running', async () => {
  const { admin, db, pods, web, id, proxy, startProxy, namespace } = await withPod()
  await made(admin, pods, pod('adopted'))
  await db.write({
    touch: [`pod:${namespace.name}/adopted#creator@${BOB}`, `pod:${namespace.name}/not-yet#creator@${BOB}`],
  })
  await expect.poll(() => about(db, `pods/${namespace.name}/adopted`), SOON).toHaveLength(1)
  await proxy.stop('SIGKILL')
  for (const name of ['web', 'adopted']) await admin.call(`DELETE ${pods}/${name}`)
  await made(admin, pods, pod('web'))
  const { bob } = await startProxy()
  expect([await statusOf(bob, `PATCH ${web}`, {}), namesIn((await bob.call(`GET ${pods}`)).body)]).toEqual([401, []])
  expect((await storedIn(db)).filter((line) => line.startsWith(`pod:${namespace.name}/`))).toEqual([
    id.replace('web', `not-yet#creator@${BOB}`),
  ])
})

test('nor does it if the proxy may not watch the cluster', async () => {
  const { admin } = shared.cluster
  const rbac = '/apis/rbac.authorization.k8s.io/v1'
  const rules = [{ apiGroups: [''], resources: ['pods', 'namespaces'], verbs: ['get', 'create', 'patch', 'delete'] }]
  await made(admin, `${rbac}/clusterroles`, { ...named('no-watch'), rules })
  await made(admin, `${rbac}/clusterrolebindings`, {
    ...named('no-watch'),
    roleRef: { kind: 'ClusterRole', name: 'no-watch' },
    subjects: [{ kind: 'User', name: 'no-watch' }],
  })
  const { write, startProxy, proxy, db, pods, web, id, kubectl } = await withPod()
  await proxy.stop()
  write('backend', shared.cluster.kubeconfigFor({ token: shared.cluster.token, as: 'no-watch' }))
  const limited = await startProxy()
  await expect.poll(() => limited.proxy.output.stderr, SOON).toContain('cannot follow deletions')
  for (const line of [`GET ${web}`, `PATCH ${web}`, `GET ${web}/exec`]) {
    await admin.call(`DELETE ${web}`)
    await made(limited.ann, pods, pod('web'))
    await db.write({ touch: [`${id}#creator@${BOB}`] })
    await admin.call(`DELETE ${web}`)
    await made(admin, pods, pod('web'))
    expect([await statusOf(limited.bob, line, {}), await about(db, `${id}#`)], line).toEqual([
      expect.toBeOneOf([401, 404]),
      [],
    ])
  }
  expect((await kubectl('ann', 'auth can-i list namespaces')).stdout).toBe('no')
})

test("a name's new owner sees nothing of its earlier object, in a watch or an old list", async () => {
  const { ann, bob, admin, db, pods, web, namespace } = await withPod({ annotations: { note: 'secret' } })
  await db.delete({ resourceType: 'pod', relation: 'creator' })
  const { resourceVersion } = (await admin.call(`GET ${pods}`)).body.metadata
  await ann.call(`PATCH ${web}`, { metadata: { labels: { a: 'secret' } } })
  await admin.call(`DELETE ${namespace.path}`)
  await expect.poll(() => statusOf(admin, `GET ${namespace.path}`), SOON).toBe(404)
  await made(bob, NAMESPACES, named(namespace.name))
  await made(bob, pods, pod('web'))
  const { seen, events } = await watch(bob, `${pods}?watch=1&resourceVersion=${resourceVersion}`)
  await expect.poll(() => seen, SOON).toEqual(['ADDED web'])
  expect(JSON.stringify(events)).not.toContain('secret')
  expect(
    namesIn((await bob.call(`GET ${pods}?resourceVersion=${resourceVersion}&resourceVersionMatch=Exact`)).body),
  ).toEqual([])
  expect(await statusOf(ann, `GET ${web}`)).toBe(404)
})

test('two proxies that make and delete one name never remove what belongs to the living object', async () => {
  const { ann, admin, db, pods, web, id, startProxy } = await withPod()
  const second = await startProxy('--workflow-database-path=second.db')
  for (let round = 0; round < 15; round++) {
    await [admin, ann, second.ann][round % 3].call(`DELETE ${web}`)
    await made([ann, second.ann][round % 2], pods, pod('web'))
    expect([await statusOf(ann, `GET ${web}`), await statusOf(second.ann, `GET ${web}`)]).toEqual([200, 200])
  }
  const patches = times(8, (n) =>
    statusOf([ann, second.ann][n % 2], `PATCH ${web}`, { metadata: { labels: { [`l${n}`]: '1' } } }),
  )
  expect([await Promise.all(patches), await about(db, `${id}#`)]).toEqual([
    times(8, () => 200),
    [expect.stringContaining('#namespace@')],
  ])
})

test('ids without a namespace are kept while another namespace has the name', async () => {
  const rules = ruleFileOf([
    {
      match: [{ apiVersion: 'v1', resource: 'pods', verbs: ['create'] }],
      update: { touches: [{ tpl: 'pod:{{name}}#creator@user:{{user.name}}' }] },
    },
  ])
  const { ann, admin, db } = await proxyFor(shared.cluster, { rules, schema: SCHEMA })
  const [one, two] = [await newNamespace(admin), await newNamespace(admin)]
  for (const { path } of [one, two]) await made(ann, `${path}/pods`, pod('twin'))
  await admin.call(`DELETE ${one.path}/pods/twin`)
  await expect.poll(() => about(db, `${one.name}/twin`), SOON).toEqual([])
  expect(await storedIn(db)).toEqual(['pod:twin#creator@user:ann'])
  await admin.call(`DELETE ${two.path}/pods/twin`)
  await expect.poll(() => storedIn(db), SOON).toEqual([])
})

describe('a verb is judged as Kubernetes judges it', () => {
  test('an apply that creates is a create', async () => {
    const { ann, bob, admin, db, pods, namespace } = await withPod()
    const apply = (client, name) => statusOf(client, `PATCH ${pods}/${name}?fieldManager=m`, pod(name), APPLY)
    await db.write({ touch: [`pod:${namespace.name}/bobs#creator@${BOB}`] })
    expect([await apply(bob, 'web'), await apply(bob, 'bobs'), await statusOf(admin, `GET ${pods}/bobs`)]).toEqual([
      200, 401, 404,
    ])
    expect((await Promise.all(times(4, () => apply(ann, 'anns')))).sort()).toEqual([200, 200, 200, 201])
    expect(await statusOf(ann, `GET ${pods}/anns`)).toBe(200)
  })

  test('so is an update that creates, and each needs its own verb too', async () => {
    const lease = (verbs, permission) => ({
      match: [{ apiVersion: 'coordination.k8s.io/v1', resource: 'leases', verbs }],
      check: [{ tpl: `namespace:{{namespace}}#${permission}@user:{{user.name}}` }],
    })
    const rules = ruleFileOf([lease(['create'], 'edit'), lease(['update'], 'view'), lease(['patch'], 'viewer')])
    const { ann, bob, admin, db, namespace } = await withPod({}, `${RULES}---\n${rules}`)
    await db.write({ touch: [`namespace:${namespace.name}#viewer@${BOB}`] })
    const path = `/apis/coordination.k8s.io/v1/namespaces/${namespace.name}/leases/x`
    const body = { apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', ...named('x') }
    expect([
      await statusOf(bob, `PUT ${path}`, body),
      await statusOf(ann, `PATCH ${path}?fieldManager=m`, body, APPLY),
      await statusOf(admin, `GET ${path}`),
    ]).toEqual([404, 401, 404])
    expect(await statusOf(ann, `PUT ${path}`, body)).toBe(201)
  })

  test('a generated name gets its relationships', async () => {
    const { ann, pods } = await withPod()
    const { metadata } = await made(ann, pods, pod(undefined, { generateName: 'web-' }))
    expect(await statusOf(ann, `PATCH ${pods}/${metadata.name}`, {})).toBe(200)
  })
})

test('whoami and can-i answer for the caller, and impersonation is refused', async () => {
  const { kubectl, namespace } = await withPod()
  const said = async (user, line) => (await kubectl(user, `-n ${namespace.name} ${line}`)).stdout
  expect(JSON.parse(await said('ann', 'auth whoami -o json')).status.userInfo).toEqual({
    username: 'ann',
    uid: '1',
    groups: ['ops', 'dev', 'system:authenticated'],
  })
  const questions = {
    'create pods': 'yes no no',
    'get pods/web': 'yes yes no',
    'delete pods/web': 'yes yes no',
    'create pods/web --subresource=exec': 'yes yes no',
    'list pods': 'yes yes yes',
    'get secrets': 'no no no',
    '* *': 'no no no',
    'get /version': 'yes yes yes',
  }
  for (const [question, answers] of Object.entries(questions))
    expect(
      (await Promise.all(['ann', 'bob', 'cy'].map((user) => said(user, `auth can-i ${question}`)))).join(' '),
      question,
    ).toBe(answers)
  expect([await said('ann', 'auth can-i --list'), await said('cy', 'auth can-i --list')]).toEqual([
    expect.stringMatching(/pods .*\[create list watch\]/),
    expect.stringMatching(/pods .*\[list watch\]/),
  ])
  for (const flags of ['--as=admin', '--as=ann --as-group=system:masters'])
    expect((await kubectl('ann', `get pods ${flags}`)).stderr).toContain('does not allow impersonation')
})

test('the example rules keep out system names, and labels that would lift Pod Security', async () => {
  const { ann, kubectl } = await withPod()
  const labels = { 'pod-security.kubernetes.io/enforce': 'privileged' }
  expect([
    await statusOf(ann, `POST ${NAMESPACES}`, named('open', { labels })),
    await statusOf(ann, `POST ${NAMESPACES}`, named('kube-x')),
  ]).toEqual([401, 401])
  expect((await kubectl('ann', 'create namespace default')).stderr).toContain('namespaces "default" already exists')
  expect((await kubectl('ann', 'get namespace default')).stderr).toContain('NotFound')
})

test("an eviction that a budget puts off gets the cluster's 429, and keeps the relationships", async () => {
  const eviction = {
    match: [{ apiVersion: 'v1', resource: 'pods/eviction', verbs: ['create'] }],
    update: { deletes: [{ tpl: 'pod:{{namespacedName}}#creator@user:{{user.name}}' }] },
  }
  const { bob, admin, web, namespace, kubectl } = await withPod(
    { labels: { guarded: 'yes' } },
    `${RULES}---\n${ruleFileOf([eviction])}`,
  )
  await admin.call(`PATCH ${web}/status`, {
    status: { phase: 'Running', conditions: [{ type: 'Ready', status: 'True' }] },
  })
  await kubectl('admin', `-n ${namespace.name} create poddisruptionbudget all --selector=guarded=yes --min-available=1`)
  const evict = async (client) => {
    const { status, headers, body } = await client.call(`POST ${web}/eviction`, {
      apiVersion: 'policy/v1',
      kind: 'Eviction',
      ...named('web'),
    })
    return { status, retryAfter: headers['retry-after'], body }
  }
  expect(await evict(bob)).toEqual({ ...(await evict(admin)), status: 429 })
  expect(await statusOf(bob, `GET ${web}`)).toBe(200)
})
