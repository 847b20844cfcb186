// Relationships keep following their objects when a resource changes or hangs, when the cluster restarts,
// and whatever the objects are called.
import { expect, test, vi } from 'vitest'
import { everythingIn, NAMESPACES, named, SOON, storedIn } from '../../kube/support.js'
import { times } from '../../support/seeded.js'
import { startRelay } from './relay.js'
import {
  BOB,
  createObject,
  namesIn,
  pod,
  proxyFor,
  statusOf,
  toRuleFile,
  useCluster,
  watch,
  withExamplePod,
} from './support.js'

const shared = useCluster()
const DEFINITIONS = '/apis/apiextensions.k8s.io/v1/customresourcedefinitions'
const ROLES = '/apis/rbac.authorization.k8s.io/v1/clusterroles'

/** Guards a resource by the example schema's `pod`, in each of the versions. */
function rulesFor(resource, ...apiVersions) {
  const on = (...verbs) => apiVersions.map((apiVersion) => ({ apiVersion, resource, verbs }))
  const prefilter = [
    {
      fromObjectIDNameExpr: '{{split_name(resourceId)}}',
      fromObjectIDNamespaceExpr: '{{split_namespace(resourceId)}}',
      lookupMatchingResources: { tpl: 'pod:$#view@user:{{user.name}}' },
    },
  ]
  return [
    { match: on('create'), update: { touches: [{ tpl: 'pod:{{namespacedName}}#creator@user:{{user.name}}' }] } },
    { match: on('get', 'list', 'watch', 'delete'), prefilter },
  ]
}

/**
 * Installs or changes the resource `things` in a group. Returns the path of its collection, and a function that builds
 * its objects.
 */
async function install(group, served, scope = 'Cluster') {
  const { admin } = shared.cluster
  const schema = { openAPIV3Schema: { type: 'object' } }
  const versions = ['v1beta1', 'v1'].map((name) => ({
    name,
    served: served.includes(name),
    storage: name === 'v1',
    schema,
  }))
  const spec = { group, scope, names: { plural: 'things', kind: 'Thing' }, versions }
  if ((await statusOf(admin, `PATCH ${DEFINITIONS}/things.${group}`, { spec })) === 404)
    await createObject(admin, DEFINITIONS, { ...named(`things.${group}`), spec })
  for (const { name, served } of versions)
    await vi.waitUntil(
      async () => (await statusOf(admin, `GET /apis/${group}/${name}/things`)) === (served ? 200 : 404),
      SOON,
    )
  return {
    things: `/apis/${group}/v1/things`,
    thing: (name) => ({ apiVersion: `${group}/v1`, kind: 'Thing', ...named(name) }),
  }
}

const recorded = (db, name) =>
  expect.poll(async () => (await everythingIn(db)).join(), SOON).toMatch(new RegExp(`workflow:object/[^#]*/${name}#`))

test.each([
  ['before the proxy starts', 'before.example', ['v1']],
  ['while it runs', 'while.example', ['v1beta1', 'v1']],
])('a version that the rules name is retired %s', async (_, group, servedAtStart) => {
  await install(group, servedAtStart)
  const rules = toRuleFile(rulesFor('things', `${group}/v1beta1`, `${group}/v1`))
  const { ann, bob, admin, db } = await proxyFor(shared.cluster, { rules })
  const { things, thing } = await install(group, ['v1'])
  for (let round = 0; round < 2; round++) {
    await createObject(ann, things, thing('anns'))
    expect(await statusOf(ann, `DELETE ${things}/anns`)).toBe(200)
  }
  await createObject(admin, things, thing('shared'))
  await db.write({ touch: [`pod:shared#creator@${BOB}`] })
  await recorded(db, 'shared')
  await admin.call(`DELETE ${things}/shared`)
  await createObject(admin, things, thing('shared'))
  expect([await statusOf(bob, `GET ${things}/shared`), namesIn((await bob.call(`GET ${things}`)).body)]).toEqual([
    404,
    [],
  ])
  await expect.poll(() => storedIn(db), SOON).toEqual([])
})

test('a watch from before the start is refused, though the rules also name a version that is not served', async () => {
  const { things } = await install('resumed.example', ['v1'])
  const { resourceVersion } = (await shared.cluster.admin.call(`GET ${things}`)).body.metadata
  const rules = toRuleFile(rulesFor('things', 'resumed.example/v1', 'resumed.example/v1beta1'))
  const { ann } = await proxyFor(shared.cluster, { rules })
  const { seen } = await watch(ann, `${things}?watch=1&resourceVersion=${resourceVersion}`)
  await expect.poll(() => seen, SOON).toEqual(['ERROR 410'])
})

test('a resource that is installed again with another scope leaves no relationships', async () => {
  const { things, thing } = await install('scope.example', ['v1'], 'Namespaced')
  const rules = toRuleFile(rulesFor('things', 'scope.example/v1'))
  const { ann, admin, db, proxy, startProxy } = await proxyFor(shared.cluster, { rules })
  await createObject(ann, things.replace('/things', '/namespaces/default/things'), thing('old'))
  await proxy.stop()
  await admin.call(`DELETE ${DEFINITIONS}/things.scope.example`)
  await expect.poll(() => statusOf(admin, `GET ${DEFINITIONS}/things.scope.example`), SOON).toBe(404)
  await install('scope.example', ['v1'])
  await createObject(admin, things, thing('new'))
  await startProxy()
  await recorded(db, 'new')
  expect(await storedIn(db)).toEqual([])
})

test('a resource whose list hangs holds up no request for another', async () => {
  const { things } = await install('slow.example', ['v1'])
  const relay = await startRelay(shared.cluster)
  relay.intercept = ({ url }) => (url.startsWith(things) ? new Promise(() => {}) : undefined)
  const rules = toRuleFile([...rulesFor('things', 'slow.example/v1'), ...rulesFor('namespaces', 'v1')])
  const { ann, proxy } = await proxyFor(relay, { rules })
  expect([
    await statusOf(ann, `POST ${NAMESPACES}`, named('quick')),
    await statusOf(ann, `GET ${NAMESPACES}/quick`),
    await statusOf(ann, 'GET /readyz'),
  ]).toEqual([201, 200, 200])
  // So those requests did not wait for the proxy to give up on the list.
  expect(proxy.output.stderr).not.toContain('cannot follow deletions')
})

/** The reply of an API server that is starting, and has not loaded its roles yet. */
const STARTING = () => [403, { kind: 'Status', code: 403, reason: 'Forbidden' }]

test.each(['the proxy starts', 'the proxy runs'])(
  'no request is served on old rights if the cluster starts while %s',
  async (when) => {
    const relay = await startRelay(shared.cluster)
    const world = await withExamplePod(relay)
    const { admin, db, pods, web, id } = world
    if (when === 'the proxy starts') await world.proxy.stop()
    relay.intercept = STARTING
    relay.dropConnections()
    await admin.call(`DELETE ${web}`)
    await createObject(admin, pods, pod('web'))
    const { ann, proxy } = when === 'the proxy starts' ? await world.startProxy() : world
    await expect.poll(() => proxy.output.stderr, SOON).toMatch(/cannot follow deletions/)
    // Each of these requests fails and makes the proxy retry, so that its backoff grows long.
    for (let tries = 0; tries < 8; tries++) await ann.call(`GET ${NAMESPACES}`)

    relay.intercept = () => undefined
    expect(await statusOf(ann, `GET ${NAMESPACES}`)).toBe(200)
    const stored = await everythingIn(db)
    expect(stored.filter((line) => line.startsWith(id) || line.includes('/unknown/'))).toEqual([])
  },
)

test('an event is one object in both of its API groups', async () => {
  const rules = toRuleFile(rulesFor('events', 'v1', 'events.k8s.io/v1'))
  const { ann, db } = await proxyFor(shared.cluster, { rules })
  const events = `${NAMESPACES}/default/events`
  const names = times(20, (n) => `e${10 + n}`)
  const create = (name) => createObject(ann, events, { ...named(name), involvedObject: { namespace: 'default' } })
  await Promise.all(names.map(create))
  await Promise.all(names.map((name) => ann.call(`DELETE ${events}/${name}`).then(() => create(name))))
  for (const path of [events, '/apis/events.k8s.io/v1/events'])
    expect(namesIn((await ann.call(`GET ${path}`)).body)).toEqual(names)
  expect((await everythingIn(db)).filter((line) => /^workflow:object.*\/e10#/.test(line))).toHaveLength(1)
})

test('a name that the cluster writes with escapes is followed and hidden like any other', async () => {
  const rules = toRuleFile(rulesFor('clusterroles', 'rbac.authorization.k8s.io/v1'))
  const { ann, bob, admin, db, proxy, startProxy } = await proxyFor(shared.cluster, { rules })
  const names = ['r&d', '<"é">', 'no\u00a0break\u2028', 'tag\u{e0041}']
  const pathOf = (name) => `${ROLES}/${encodeURIComponent(name)}`
  async function repliesTo(client) {
    const lines = names.flatMap((name) => [`GET ${pathOf(name)}`, `DELETE ${pathOf(name)}`])
    return Promise.all(lines.map(async (line) => String((await client.call(line)).bytes)))
  }
  const whenMissing = await repliesTo(admin)
  expect(await repliesTo(bob)).toEqual(whenMissing)
  for (const name of names) await createObject(ann, ROLES, named(name))
  expect(await repliesTo(bob)).toEqual(whenMissing)

  expect(await statusOf(ann, `DELETE ${pathOf(names[0])}`)).toBe(200)
  await createObject(ann, ROLES, named(names[0]))
  await proxy.stop()
  for (const name of names) await admin.call(`DELETE ${pathOf(name)}`)
  await startProxy()
  await expect.poll(() => storedIn(db), SOON).toEqual([])
})
