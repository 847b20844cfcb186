// Relationships live exactly as long as their object, under the example rules and the cluster's real controllers.
import { expect, test } from 'vitest'
import { everythingIn, NAMESPACES, named, RULES, SCHEMA, SOON, storedIn } from '../../kube/support.js'
import { times } from '../../support/seeded.js'
import {
  BOB,
  configMap,
  createObject,
  namesIn,
  newNamespace,
  pod,
  proxyFor,
  statusOf,
  toRuleFile,
  useCluster,
  watch,
  withExamplePod,
} from './support.js'

const shared = useCluster({ controllers: true })
const relationshipsMentioning = async (db, text) => (await everythingIn(db)).filter((line) => line.includes(text))

const withPod = (...options) => withExamplePod(shared.cluster, ...options)

test('relationships stay while a finalizer holds the object, and are removed with it', async () => {
  const { bob, db, web, namespace } = await withPod({ finalizers: ['test.example/hold'] })
  expect(await statusOf(bob, `DELETE ${web}`)).toBe(200)
  expect((await bob.call(`GET ${web}`)).body.metadata.deletionTimestamp).toBeDefined()
  expect(await statusOf(bob, `PATCH ${web}`, { metadata: { finalizers: null } })).toBe(200)
  await expect.poll(() => relationshipsMentioning(db, `${namespace.name}/web`), SOON).toEqual([])
  expect(await statusOf(bob, `GET ${web}`)).toBe(404)
})

test('relationships are gone by the time that an immediate delete is answered', async () => {
  const { bob, db, web, namespace } = await withPod()
  expect([await statusOf(bob, `DELETE ${web}`), await relationshipsMentioning(db, `${namespace.name}/web`)]).toEqual([
    200,
    [],
  ])
})

test('relationships are removed when the cluster deletes the object, however many there are', async () => {
  const { ann, admin, db, pods, namespace, kubectl } = await withPod()
  const owner = await createObject(admin, `${namespace.path}/configmaps`, configMap('owner'))
  const ownerReferences = [{ apiVersion: 'v1', kind: 'ConfigMap', name: 'owner', uid: owner.metadata.uid }]
  await createObject(ann, pods, pod('owned', { ownerReferences }))
  await admin.call(`DELETE ${namespace.path}/configmaps/owner`)
  await expect.poll(() => relationshipsMentioning(db, `${namespace.name}/owned`), SOON).toEqual([])

  await db.import(times(2500, (n) => `namespace:${namespace.name}#viewer@user:u${n}`))
  const { seen } = await watch(ann, `${pods}?watch=1`)
  expect(await kubectl('ann', `delete namespace ${namespace.name}`)).toMatchObject({ code: 0, stderr: '' })
  await expect.poll(() => relationshipsMentioning(db, namespace.name), SOON).toEqual([])
  expect([seen[0], seen.at(-1), new Set(seen.slice(1, -1)).has('DELETED web')]).toEqual([
    'ADDED web',
    'DELETED web',
    false,
  ])
})

test('a later object inherits no relationships, even if the proxy was not running', async () => {
  const { admin, db, pods, web, id, proxy, startProxy, namespace } = await withPod()
  await createObject(admin, pods, pod('adopted'))
  await db.write({
    touch: [`pod:${namespace.name}/adopted#creator@${BOB}`, `pod:${namespace.name}/not-yet#creator@${BOB}`],
  })
  await expect.poll(() => relationshipsMentioning(db, `pods/${namespace.name}/adopted`), SOON).toHaveLength(1)
  await proxy.stop('SIGKILL')
  for (const name of ['web', 'adopted']) await admin.call(`DELETE ${pods}/${name}`)
  await createObject(admin, pods, pod('web'))
  const { bob } = await startProxy()
  expect([await statusOf(bob, `PATCH ${web}`, {}), namesIn((await bob.call(`GET ${pods}`)).body)]).toEqual([401, []])
  expect((await storedIn(db)).filter((line) => line.startsWith(`pod:${namespace.name}/`))).toEqual([
    id.replace('web', `not-yet#creator@${BOB}`),
  ])
})

test('a later object inherits no relationships, even if the proxy may not watch the cluster', async () => {
  const { admin } = shared.cluster
  const rbac = '/apis/rbac.authorization.k8s.io/v1'
  const rules = [{ apiGroups: [''], resources: ['pods', 'namespaces'], verbs: ['get', 'create', 'patch', 'delete'] }]
  await createObject(admin, `${rbac}/clusterroles`, { ...named('no-watch'), rules })
  await createObject(admin, `${rbac}/clusterrolebindings`, {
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
    await createObject(limited.ann, pods, pod('web'))
    await db.write({ touch: [`${id}#creator@${BOB}`] })
    await admin.call(`DELETE ${web}`)
    await createObject(admin, pods, pod('web'))
    expect([await statusOf(limited.bob, line, {}), await relationshipsMentioning(db, `${id}#`)], line).toEqual([
      expect.toBeOneOf([401, 404]),
      [],
    ])
  }
  expect((await kubectl('ann', 'auth can-i list namespaces')).stdout).toBe('no')
})

const CHECKED_SECRETS = {
  match: [{ apiVersion: 'v1', resource: 'secrets', verbs: ['list', 'watch'] }],
  check: [{ tpl: 'namespace:{{namespace}}#view@user:{{user.name}}' }],
}

test("a name's new owner sees nothing of its earlier object, in a watch or an old list", async () => {
  const { ann, bob, admin, db, pods, web, namespace } = await withPod(
    { annotations: { note: 'secret' } },
    `${RULES}---\n${toRuleFile([CHECKED_SECRETS])}`,
  )
  const secrets = `${namespace.path}/secrets`
  await createObject(admin, secrets, named('anns'))
  await db.delete({ resourceType: 'pod', relation: 'creator' })
  const { resourceVersion } = (await admin.call(`GET ${pods}`)).body.metadata
  await ann.call(`PATCH ${web}`, { metadata: { labels: { a: 'secret' } } })
  await admin.call(`DELETE ${namespace.path}`)
  await expect.poll(() => statusOf(admin, `GET ${namespace.path}`), SOON).toBe(404)
  await createObject(bob, NAMESPACES, named(namespace.name))
  await createObject(bob, pods, pod('web'))
  const { seen, events } = await watch(bob, `${pods}?watch=1&resourceVersion=${resourceVersion}`)
  await expect.poll(() => seen, SOON).toEqual(['ADDED web'])
  expect(JSON.stringify(events)).not.toContain('secret')
  expect(
    namesIn((await bob.call(`GET ${pods}?resourceVersion=${resourceVersion}&resourceVersionMatch=Exact`)).body),
  ).toEqual([])
  expect(await statusOf(ann, `GET ${web}`)).toBe(404)

  await createObject(admin, secrets, named('bobs'))
  const checked = await watch(bob, `${secrets}?watch=1&resourceVersion=${resourceVersion}`)
  await expect.poll(() => checked.seen, SOON).toEqual(['ADDED bobs'])
  expect(namesIn((await bob.call(`GET ${secrets}?resourceVersion=${resourceVersion}&limit=9`)).body)).toEqual([])
})

test('two proxies that make and delete one name never remove what belongs to the living object', async () => {
  const { ann, admin, db, pods, web, id, startProxy } = await withPod()
  const second = await startProxy('--workflow-database-path=second.db')
  for (let round = 0; round < 15; round++) {
    await [admin, ann, second.ann][round % 3].call(`DELETE ${web}`)
    await createObject([ann, second.ann][round % 2], pods, pod('web'))
    expect([await statusOf(ann, `GET ${web}`), await statusOf(second.ann, `GET ${web}`)]).toEqual([200, 200])
  }
  const patches = times(8, (n) =>
    statusOf([ann, second.ann][n % 2], `PATCH ${web}`, { metadata: { labels: { [`l${n}`]: '1' } } }),
  )
  expect([await Promise.all(patches), await relationshipsMentioning(db, `${id}#`)]).toEqual([
    times(8, () => 200),
    [expect.stringContaining('#namespace@')],
  ])
})

test('ids without a namespace are kept while another namespace has the name', async () => {
  const rules = toRuleFile([
    {
      match: [{ apiVersion: 'v1', resource: 'pods', verbs: ['create'] }],
      update: { touches: [{ tpl: 'pod:{{name}}#creator@user:{{user.name}}' }] },
    },
  ])
  const { ann, admin, db } = await proxyFor(shared.cluster, { rules, schema: SCHEMA })
  const [one, two] = [await newNamespace(admin), await newNamespace(admin)]
  for (const { path } of [one, two]) await createObject(ann, `${path}/pods`, pod('twin'))
  await admin.call(`DELETE ${one.path}/pods/twin`)
  await expect.poll(() => relationshipsMentioning(db, `${one.name}/twin`), SOON).toEqual([])
  expect(await storedIn(db)).toEqual(['pod:twin#creator@user:ann'])
  await admin.call(`DELETE ${two.path}/pods/twin`)
  await expect.poll(() => storedIn(db), SOON).toEqual([])
})

test('without rules that write relationships, the owner of a name still sees nothing of its earlier object', async () => {
  const rules = RULES.split('---').find((rule) => rule.includes('read-pods'))
  const { bob, admin, db } = await proxyFor(shared.cluster, { rules })
  const { name, path } = await newNamespace(admin)
  const { resourceVersion } = (await admin.call(`GET ${path}/pods`)).body.metadata
  await createObject(admin, `${path}/pods`, pod('web', { annotations: { note: 'secret' } }))
  await admin.call(`DELETE ${path}/pods/web`)
  await createObject(admin, `${path}/pods`, pod('web'))
  await db.write({ touch: [`pod:${name}/web#creator@${BOB}`] })
  const { seen, events } = await watch(bob, `${path}/pods?watch=1&resourceVersion=${resourceVersion}`)
  await expect.poll(() => seen, SOON).toEqual(['ADDED web'])
  expect(JSON.stringify(events)).not.toContain('secret')
  expect(await statusOf(bob, `GET ${path}/pods?resourceVersion=${resourceVersion}&resourceVersionMatch=Exact`)).toBe(
    400,
  )
})
