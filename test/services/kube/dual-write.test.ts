// An object and its relationships change together or not at all, on a real cluster whose connection fails.
import { once } from 'node:events'
import { createServer } from 'node:https'
import { json } from 'node:stream/consumers'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { NAMESPACES, named, RULES, SCHEMA, SOON, storedIn } from '../../kube/support.js'
import { closedAtEnd } from '../../library/clients.js'
import { times } from '../../support/seeded.js'
import { startRelay } from './relay.js'
import {
  APPLY,
  createObject,
  namesIn,
  newNamespace,
  pod,
  proxyFor,
  statusOf,
  toRuleFile,
  useCluster,
  withExamplePod,
} from './support.js'

const shared = useCluster()
const withRelay = async (rules = RULES) => proxyFor(await startRelay(shared.cluster), { rules })
const withPod = async (rules?) => withExamplePod(await startRelay(shared.cluster), {}, rules)
const creatorOf = (namespace) => `namespace:${namespace}#creator@user:ann`

describe('a lost message', () => {
  /** Each write leaves a relationship that names its object and its verb. */
  const rulesWith = (lock) =>
    toRuleFile([
      {
        lock,
        match: [{ apiVersion: 'v1', resource: 'pods', verbs: ['create', 'update', 'patch'] }],
        update: { touches: [{ tpl: 'pod:{{namespacedName}}#creator@user:{{request.verb}}' }] },
      },
      {
        lock,
        match: [{ apiVersion: 'v1', resource: 'pods', verbs: ['delete'] }],
        update: { touches: [{ tpl: 'team:{{name}}#member@user:{{request.verb}}' }] },
      },
    ])

  /** The cluster adds defaults and tolerations to this, and rewrites its quantity. */
  function changed(name) {
    const containers = [{ name: 'c', image: 'new', resources: { requests: { cpu: '0.5' } } }]
    return { ...pod(name, { labels: { changed: 'yes' } }), spec: { containers } }
  }
  const labels = { metadata: { labels: { changed: 'yes' } } }
  const as = (type) => ({ 'content-type': `application/${type}` })
  /**
   * For each kind of write: the verb that it is authorized as, and a function that builds its request from the stored
   * object.
   */
  const WRITES = {
    create: ['create', (pods, name) => [`POST ${pods}`, changed(name)]],
    'create-by-apply': ['create', (pods, name) => [`PATCH ${pods}/${name}?fieldManager=m`, changed(name), APPLY]],
    update: [
      'update',
      (pods, name, old) => [`PUT ${pods}/${name}`, { ...old, metadata: { ...old.metadata, ...labels.metadata } }],
    ],
    apply: ['patch', (pods, name) => [`PATCH ${pods}/${name}?fieldManager=m`, pod(name, labels.metadata), APPLY]],
    'merge-patch': ['patch', (pods, name) => [`PATCH ${pods}/${name}`, labels]],
    'strategic-patch': [
      'patch',
      (pods, name) => [
        `PATCH ${pods}/${name}`,
        {
          ...labels,
          spec: { '$setElementOrder/containers': [{ name: 'c' }], containers: [{ name: 'c', image: 'new' }] },
        },
        as('strategic-merge-patch+json'),
      ],
    ],
    'json-patch': [
      'patch',
      (pods, name) => [
        `PATCH ${pods}/${name}`,
        [{ op: 'add', path: '/metadata/labels', value: labels.metadata.labels }],
        as('json-patch+json'),
      ],
    ],
    delete: ['delete', (pods, name) => [`DELETE ${pods}/${name}`]],
  }

  test.each([
    ['Pessimistic', 'mute', true],
    ['Pessimistic', 'drop', true],
    ['Optimistic', 'mute', true],
    ['Optimistic', 'drop', false],
  ])('under the lock %s, each kind of write after a %s takes effect: %s', async (lock, action, happens) => {
    const { ann, admin, db, cluster } = await withRelay(rulesWith(lock))
    const pods = `${(await newNamespace(admin)).path}/pods`
    for (const [name, [verb, buildRequest]] of Object.entries(WRITES)) {
      const request = buildRequest(pods, name, verb !== 'create' && (await createObject(admin, pods, pod(name))))
      cluster.requests.length = 0
      cluster.next(request[0].split(' ')[0], action)
      const status = await statusOf(ann, ...request)
      const stored = await admin.call(`GET ${pods}/${name}`)
      expect(
        {
          status,
          isChanged: verb === 'delete' ? stored.status === 404 : stored.body.metadata.labels?.changed === 'yes',
          isRelated: (await storedIn(db)).some((line) => new RegExp(`[:/]${name}#\\w+@user:${verb}$`).test(line)),
          sent: cluster.requests.length,
        },
        name,
      ).toEqual({
        status: happens ? (verb === 'create' ? 201 : 200) : 502,
        isChanged: happens,
        isRelated: happens,
        sent: action === 'drop' && happens ? 2 : 1,
      })
    }
  })

  test("kubectl's create in protobuf keeps its relationships after a lost reply", async () => {
    const { kubectl, db, cluster } = await withRelay()
    let type
    cluster.next('POST', ({ headers }) => {
      type = headers['content-type']
      return 'mute'
    })
    expect(await kubectl('ann', 'create namespace muted')).toMatchObject({ code: 0, stdout: 'namespace/muted created' })
    expect([type, await storedIn(db)]).toEqual(['application/vnd.kubernetes.protobuf', [creatorOf('muted')]])
  })

  test('a request that is lost, and then fails, leaves no relationship', async () => {
    const { ann, db, cluster } = await withRelay()
    const orders = ['drop', [500, {}]]
    cluster.intercept = ({ method }) => (method === 'POST' ? orders.shift() : undefined)
    expect([await statusOf(ann, `POST ${NAMESPACES}`, named('failed')), await storedIn(db), orders]).toEqual([
      500,
      [],
      [],
    ])
  })
})

test.each([
  ['while it looks at the object', 'looking', 'GET', 'drop', 404, false],
  ['before the cluster acts', 'unsent', 'POST', 'drop', 200, true],
  ['after the cluster has acted', 'sent', 'POST', 'mute', 200, true],
  ['before someone else takes the name', 'taken', 'POST', 'drop', 200, false],
])('a proxy that is killed %s ends the write at its next start', async (_, name, method, action, status, isRelated) => {
  const { ann, admin, proxy, cluster, db, startProxy } = await withRelay()
  cluster.intercept = async (request) =>
    request.method === method && (method === 'POST' || request.url.endsWith(`/${name}`))
      ? proxy.stop('SIGKILL').then(() => action)
      : undefined
  await expect(ann.call(`POST ${NAMESPACES}`, named(name))).rejects.toThrow()
  await proxy.exited
  cluster.intercept = () => undefined
  if (name === 'taken') await createObject(admin, `${NAMESPACES}?fieldManager=someone-else`, named(name))
  if (action === 'mute') await expect.poll(() => statusOf(admin, `GET ${NAMESPACES}/${name}`), SOON).toBe(200)
  expect((await storedIn(db)).join()).toContain('lock:')
  await startProxy()
  await expect.poll(() => storedIn(db), SOON).toEqual(isRelated ? [creatorOf(name)] : [])
  expect(await statusOf(admin, `GET ${NAMESPACES}/${name}`)).toBe(status)
})

test('creating what exists gives no rights, not even for a moment, and a rejected create is rolled back', async () => {
  const { db, startProxy, ...one } = await withRelay()
  const two = await startProxy('--workflow-database-path=second.db')
  const { token: after } = await db.write({ touch: ['team:t#member@user:x'] })
  const changes = db.watch({ after, filters: [{ resourceType: 'namespace' }] })[Symbol.asyncIterator]()
  expect((await one.bob.call(`POST ${NAMESPACES}`, named('default'))).body).toMatchObject({
    code: 409,
    reason: 'AlreadyExists',
  })
  const racers = await Promise.all(
    times(8, (n) => statusOf([one, two][n % 2][n < 4 ? 'ann' : 'bob'], `POST ${NAMESPACES}`, named('raced'))),
  )
  expect(racers.sort()).toEqual([201, ...times(7, () => 409)])
  expect(await statusOf(one.ann, `POST ${NAMESPACES}`, named('Bad'))).toBe(422)
  const history = []
  while (history.length < 3)
    history.push(
      ...(await changes.next()).value.updates.map((each) => `${each.operation} ${each.relationship.resource}`),
    )
  expect(history).toEqual(['touch namespace:raced', 'touch namespace:Bad', 'delete namespace:Bad'])
})

test.each(['Pessimistic', 'Optimistic'])('preconditions hold under the lock %s', async (lock) => {
  const { ann, bob, admin, db } = await withRelay(`lock: ${lock}
match: [{ apiVersion: v1, resource: pods, verbs: [create] }]
update:
  preconditionExists: [tpl: 'team:$resourceID#member@user:{{user.name}}']
  preconditionDoesNotExist: [tpl: 'pod:$resourceID#creator@user:{{user.name}}']
  creates: [tpl: 'pod:{{name}}#creator@user:{{user.name}}']`)
  const pods = `${(await newNamespace(admin)).path}/pods`
  await db.write({ touch: ['team:t#member@user:ann'] })
  const statuses = await Promise.all([bob, ann, ann].map((user, n) => statusOf(user, `POST ${pods}`, pod(`p${n}`))))
  const winner = `p${statuses.indexOf(201)}`
  expect([statuses.toSorted(), namesIn((await admin.call(`GET ${pods}`)).body), await storedIn(db)]).toEqual([
    [201, 409, 409],
    [winner],
    [`pod:${winner}#creator@user:ann`, 'team:t#member@user:ann'],
  ])
})

test('a path of the wrong scope, a dry run, and an error after the write cannot leave an object and its relationships out of step', async () => {
  const { ann, bob, admin, db, cluster } = await withRelay(`${RULES}---
match: [{ apiVersion: v1, resource: nodes, verbs: [create] }]
update: { creates: [tpl: 'namespace:{{name}}#creator@user:{{user.name}}'] }
---
match: [{ apiVersion: v1, resource: namespaces, verbs: [patch] }, { apiVersion: v1, resource: pods/eviction, verbs: [create] }]
update:
  preconditionExists: [tpl: 'namespace:x#creator@user:{{user.name}}']
  deletes: [tpl: 'namespace:x#creator@user:{{user.name}}']
  deleteByFilter: [tpl: 'namespace:x#viewer@$subjectType:$subjectID']`)
  const x = `${NAMESPACES}/x`
  await createObject(ann, NAMESPACES, named('x'))
  await createObject(admin, `${x}/pods`, pod('p'))
  cluster.requests.length = 0
  expect([
    await statusOf(bob, `POST ${NAMESPACES}/none/namespaces`, named('x')),
    await statusOf(bob, `POST ${NAMESPACES}/none/nodes`, named('x')),
    await statusOf(bob, `PATCH ${x}?dryRun=All`, {}),
    cluster.requests,
  ]).toEqual([400, 404, 409, []])
  const eviction = { apiVersion: 'policy/v1', kind: 'Eviction', ...named('p'), deleteOptions: { dryRun: ['All'] } }
  expect([await statusOf(ann, `POST ${x}/pods/p/eviction`, eviction), await storedIn(db)]).toEqual([
    201,
    [creatorOf('x')],
  ])

  // The rollback skips relationships that the schema no longer allows.
  await db.write({ touch: ['namespace:x#viewer@team:t#member'] })
  cluster.next('PATCH', () => db.writeSchema(SCHEMA.replace(' | team#member', '')).then(() => undefined))
  expect([await statusOf(ann, `PATCH ${x}`, named('x', { labels: { 'not a key': '' } })), await storedIn(db)]).toEqual([
    422,
    [creatorOf('x')],
  ])

  const asList = { accept: 'application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1' }
  expect([
    await statusOf(ann, `DELETE ${x}`, undefined, asList),
    await statusOf(ann, `DELETE ${x}?includeObject=x`),
    (await admin.call(`GET ${x}`)).body.status.phase,
  ]).toEqual([406, 400, 'Active'])

  await createObject(ann, `${x}/pods`, pod('own'))
  cluster.next('DELETE', () => admin.call(`DELETE ${x}/pods/own`).then(() => [500, {}]))
  expect([await statusOf(ann, `DELETE ${x}/pods/own`), await storedIn(db)]).toEqual([500, [creatorOf('x')]])
})

test("the cluster's errors reach the caller as they are, also from the proxy's own requests", async () => {
  const { ann, cluster, db, pods } = await withPod()
  const before = await storedIn(db)
  const busy = { kind: 'Status', code: 429, message: 'busy' }
  cluster.requests.length = 0
  for (const method of ['GET', 'POST']) {
    cluster.intercept = (request) => (request.method === method ? [429, busy, { 'retry-after': '7' }] : undefined)
    const { status, body, headers } = await ann.call(`POST ${pods}`, pod('new'))
    expect([status, body, headers['retry-after']]).toEqual([429, busy, ['7']])
  }
  expect([cluster.requests.length, await storedIn(db)]).toEqual([1, before])
})

test('an apply whose object went just before it arrived is undone, and authorized again as a create', async () => {
  const { bob, admin, cluster, web } = await withPod()
  cluster.next('PATCH', async () => void (await admin.call(`DELETE ${web}`)))
  expect(await statusOf(bob, `PATCH ${web}?fieldManager=m`, pod('web'), APPLY)).toBe(401)
  expect(await statusOf(admin, `GET ${web}`)).toBe(404)
})

test.each([
  ['a dry run of an apply', '&dryRun=All'],
  ['an apply', ''],
])('%s neither shows nor grants an object that someone else made just before it arrived', async (_, query) => {
  const { ann, admin, cluster, db, pods } = await withPod()
  const before = await storedIn(db)
  cluster.next('PATCH', async () => void (await createObject(admin, pods, pod('new', { labels: { secret: 'yes' } }))))
  const { status, bytes } = await ann.call(`PATCH ${pods}/new?fieldManager=m${query}`, pod('new'), APPLY)
  expect([status, bytes.includes('secret'), await storedIn(db)]).toEqual([query ? 401 : 409, false, before])
})

test('an admission webhook that refuses, changes or renames a new object', async () => {
  const { ann, admin, db, pods, namespace } = await withPod()
  const patch = (path, value) => ({ patchType: 'JSONPatch', patch: btoa(JSON.stringify([{ op: 'add', path, value }])) })
  const VERDICTS = {
    refused: { allowed: false, status: { code: 403, message: 'not today' } },
    labelled: patch('/metadata/labels', { seen: 'yes' }),
    renamed: patch('/metadata/name', 'other'),
  }
  const { tls, ca } = shared.cluster
  const hook = createServer(tls, async (request, response) => {
    const { request: admission, ...review } = await json(request)
    response.setHeader('content-type', 'application/json')
    response.end(
      JSON.stringify({ ...review, response: { uid: admission.uid, allowed: true, ...VERDICTS[admission.name] } }),
    )
  })
  await once(closedAtEnd(hook).listen(0, '127.0.0.1'), 'listening')
  const HOOKS = '/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations'
  const webhook = {
    name: 'hook.test.example',
    clientConfig: { url: `https://127.0.0.1:${hook.address().port}`, caBundle: btoa(ca) },
    rules: [{ apiGroups: [''], apiVersions: ['v1'], resources: ['pods'], operations: ['CREATE'] }],
    namespaceSelector: { matchLabels: { 'kubernetes.io/metadata.name': namespace.name } },
    admissionReviewVersions: ['v1'],
    sideEffects: 'None',
  }
  await createObject(admin, HOOKS, { ...named('hook'), webhooks: [webhook] })
  onTestFinished(() => admin.call(`DELETE ${HOOKS}/hook`))
  await vi.waitUntil(async () => (await statusOf(admin, `POST ${pods}?dryRun=All`, pod('refused'))) === 403, SOON)

  const before = await storedIn(db)
  const refusal = await ann.call(`POST ${pods}`, pod('refused'))
  expect([refusal.body, await storedIn(db)]).toEqual([(await admin.call(`POST ${pods}`, pod('refused'))).body, before])
  // Relationships under the name that was asked for would go to the next object of that name.
  expect([(await createObject(ann, pods, pod('renamed'))).metadata.name, await storedIn(db)]).toEqual(['other', before])
  await createObject(ann, pods, pod('labelled'))
  expect((await ann.call(`GET ${pods}/labelled`)).body.metadata.labels).toEqual({ seen: 'yes' })
})
