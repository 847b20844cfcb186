// How the proxy authorizes requests under the example rules, with real clients and a real cluster.

import { CoreV1Api, KubeConfig, Watch } from '@kubernetes/client-node'
import { describe, expect, onTestFinished, test } from 'vitest'
import { NAMESPACES, named, prepare, RULES, SOON, storedIn } from '../../kube/support.js'
import { times } from '../../support/seeded.js'
import {
  APPLY,
  BOB,
  createObject,
  namesIn,
  newNamespace,
  pod,
  statusOf,
  TABLE,
  toRuleFile,
  useCluster,
  withExamplePod,
} from './support.js'

const shared = useCluster()
const withPod = (...options) => withExamplePod(shared.cluster, ...options)

test('through the official client, two users each have their own objects, also after a restart', async () => {
  const { startProxy } = await prepare({ embedded: true, real: shared.cluster })
  const clientOf = (proxy, user) => {
    const config = new KubeConfig()
    config.loadFromString(proxy.kubeconfig(user))
    return { config, api: config.makeApiClient(CoreV1Api) }
  }
  const first = await startProxy()
  const seen = []
  const watch = await new Watch(clientOf(first, 'bob').config).watch(
    '/api/v1/pods',
    {},
    (type, object) => seen.push(`${type} ${object.metadata.name}`),
    () => {},
  )
  onTestFinished(() => watch.abort())
  for (const user of ['ann', 'bob']) {
    const { api } = clientOf(first, user)
    await api.createNamespace({ body: named(user) })
    await api.createNamespacedPod({ namespace: user, body: pod(`${user}-pod`) })
  }
  await expect.poll(() => seen, SOON).toEqual(['ADDED bob-pod'])
  await first.stop('SIGKILL')

  const second = await startProxy()
  const { api } = clientOf(second, 'ann')
  expect([namesIn(await api.listNamespace()), namesIn(await api.listPodForAllNamespaces())]).toEqual([
    ['ann'],
    ['ann-pod'],
  ])
  await expect(api.readNamespacedPod({ namespace: 'bob', name: 'bob-pod' })).rejects.toMatchObject({ code: 401 })
  await expect(api.createNamespacedPod({ namespace: 'bob', body: named('x') })).rejects.toMatchObject({ code: 401 })
  await expect(api.deleteNamespace({ name: 'bob' })).rejects.toMatchObject({ code: 404 })
  await api.deleteNamespacedPod({ namespace: 'ann', name: 'ann-pod' })
  expect(namesIn(await api.listPodForAllNamespaces())).toEqual([])
  const metrics = await (await fetch(`http://${second.addressOf('metrics')}/metrics`)).text()
  expect(metrics).toContain('clove_kube_request_seconds_count{route="get v1 pods",code="401"} 1')
  expect((await second.stop()).code).toBe(0)
})

describe('a verb is interpreted as Kubernetes interprets it', () => {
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

  test('an update that creates is a create, and an update or apply needs its own verb too', async () => {
    const lease = (verbs, permission) => ({
      match: [{ apiVersion: 'coordination.k8s.io/v1', resource: 'leases', verbs }],
      check: [{ tpl: `namespace:{{namespace}}#${permission}@user:{{user.name}}` }],
    })
    const rules = toRuleFile([lease(['create'], 'edit'), lease(['update'], 'view'), lease(['patch'], 'viewer')])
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
    const { metadata } = await createObject(ann, pods, pod(undefined, { generateName: 'web-' }))
    expect(await statusOf(ann, `PATCH ${pods}/${metadata.name}`, {})).toBe(200)
    const table = await ann.call(`POST ${pods}?includeObject=None`, pod(undefined, { generateName: 'web-' }), {
      accept: TABLE,
    })
    expect(await statusOf(ann, `PATCH ${pods}/${table.body.rows[0].cells[0]}`, {})).toBe(200)
  })
})

test('whoami and can-i answer for the caller, and impersonation is refused', async () => {
  const { kubectl, namespace } = await withPod()
  const kubectlOutput = async (user, line) => (await kubectl(user, `-n ${namespace.name} ${line}`)).stdout
  expect(JSON.parse(await kubectlOutput('ann', 'auth whoami -o json')).status.userInfo).toEqual({
    username: 'ann',
    uid: '1',
    groups: ['ops', 'dev', 'system:authenticated'],
  })
  const queries = {
    'create pods': 'yes no no',
    'get pods/web': 'yes yes no',
    'delete pods/web': 'yes yes no',
    'create pods/web --subresource=exec': 'yes yes no',
    'list pods': 'yes yes yes',
    'get secrets': 'no no no',
    '* *': 'no no no',
    'get /version': 'yes yes yes',
  }
  for (const [query, answers] of Object.entries(queries))
    expect(
      (await Promise.all(['ann', 'bob', 'cy'].map((user) => kubectlOutput(user, `auth can-i ${query}`)))).join(' '),
      query,
    ).toBe(answers)
  expect([await kubectlOutput('ann', 'auth can-i --list'), await kubectlOutput('cy', 'auth can-i --list')]).toEqual([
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
    await statusOf(ann, `POST ${NAMESPACES}`, { metadata: { generateName: 'kube-' } }),
  ]).toEqual([401, 401, 401])
  await createObject(ann, NAMESPACES, named('unlabelled', { labels: null }))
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
    `${RULES}---\n${toRuleFile([eviction])}`,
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

test('a dry run changes no relationship, and a refused generated name leaves no object', async () => {
  const limited = {
    match: [{ apiVersion: 'v1', resource: 'configmaps', verbs: ['create'] }],
    update: {
      preconditionDoesNotExist: [{ tpl: 'pod:$resourceID#creator@user:{{user.name}}' }],
      creates: [{ tpl: 'pod:{{namespacedName}}#creator@user:{{user.name}}' }],
    },
  }
  const { ann, admin, db, web, namespace } = await withPod({}, `${RULES}---\n${toRuleFile([limited])}`)
  const before = await storedIn(db)
  expect([
    await statusOf(ann, `POST ${NAMESPACES}?dryRun=All`, named('dry')),
    await statusOf(ann, `DELETE ${web}`, { dryRun: ['All'] }),
  ]).toEqual([201, 200])
  expect(await storedIn(db)).toEqual(before)
  const maps = `${namespace.path}/configmaps`
  const statuses = await Promise.all(
    times(4, () => statusOf(ann, `POST ${maps}`, { metadata: { generateName: 'one-' } })),
  )
  expect([statuses.sort(), (await admin.call(`GET ${maps}`)).body.items.length]).toEqual([[201, 409, 409, 409], 1])
})

test('a request for a namespace has that namespace as `request.namespace`', async () => {
  const guarded = RULES.replace('verbs: [delete] }]', `$&\nif: ['request.namespace == "spare"']`)
  const { ann, namespace } = await withPod({}, guarded)
  await createObject(ann, NAMESPACES, named('spare'))
  expect([await statusOf(ann, `DELETE ${namespace.path}`), await statusOf(ann, `DELETE ${NAMESPACES}/spare`)]).toEqual([
    401, 200,
  ])
})

test('a body cannot name an object for a `deletecollection`, and a rule that reads only `body` gets it', async () => {
  const rules = toRuleFile([
    {
      match: [{ apiVersion: 'v1', resource: 'pods', verbs: ['deletecollection'] }],
      if: ['name == "web" || has(object.metadata)'],
    },
    { match: [{ apiVersion: 'v1', resource: 'configmaps', verbs: ['create'] }], if: ['!string(body).contains("bad")'] },
  ])
  const { bob, pods, web, namespace } = await withPod({}, `${RULES}---\n${rules}`)
  expect([await statusOf(bob, `DELETE ${pods}`, named('web')), await statusOf(bob, `GET ${web}`)]).toEqual([401, 200])
  const create = (name) => statusOf(bob, `POST ${namespace.path}/configmaps`, named(name))
  expect([await create('good'), await create('bad')]).toEqual([201, 401])
})

test('a delete of what is missing gives 404, and of what the user may only view 401', async () => {
  const { cy, db, web, pods, namespace, kubectl } = await withPod()
  for (const what of ['pod none', 'namespace none'])
    expect(await kubectl('ann', `-n ${namespace.name} delete ${what} --ignore-not-found`)).toMatchObject({ code: 0 })
  await db.write({ touch: [`namespace:${namespace.name}#viewer@user:cy`] })
  expect([
    await statusOf(cy, `DELETE ${web}`),
    await statusOf(cy, `DELETE ${pods}/none`),
    await statusOf(cy, `GET ${web}`),
  ]).toEqual([401, 404, 200])
})

test('conditions and postchecks', async () => {
  const rules = `${RULES}---
match: [{ apiVersion: v1, resource: pods/status, verbs: [get] }]
if: ['"ops" in user.groups || headers["X-Why"][0] == "outage"']
postcheck: [tpl: 'pod:{{namespacedName}}#view@user:{{user.name}}']
---
match: [{ apiVersion: v1, resource: namespaces, verbs: [patch] }]
if: ['!has(object.spec)']`
  const { ann, bob, admin, web, namespace } = await withPod({}, rules)
  const other = await newNamespace(admin)
  await createObject(admin, `${other.path}/pods`, pod('web'))
  const read = (client, path, why?) => statusOf(client, `GET ${path}/status`, undefined, why && { 'x-why': why })
  expect([await read(ann, web), await read(ann, `${other.path}/pods/web`)]).toEqual([200, 401])
  expect([await read(bob, web), await read(bob, web, 'fun'), await read(bob, web, 'outage')]).toEqual([401, 401, 200])
  const patch = (...body) => statusOf(ann, `PATCH ${namespace.path}`, ...body)
  expect([
    await patch({ metadata: { labels: { note: 'yes' } } }),
    await patch({ spec: null }),
    await patch([{ op: 'remove', path: '/spec' }], { 'content-type': 'application/json-patch+json' }),
  ]).toEqual([200, 401, 415])
})
