import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { CloveError, open } from '../../src/client/index.js'
import { Cluster, Unanswered } from '../../src/integrations/kube/cluster.js'
import { DualWriter } from '../../src/integrations/kube/write/dual-writer.js'
import { openJournal } from '../../src/integrations/kube/write/journal.js'
import { closedAtEnd } from '../library/clients.js'
import { all } from '../support/engine.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'
import { NAMESPACES, named, prepare, RULES, SCHEMA, SOON, storedIn } from './support.js'

const QUIET = { info() {}, warn() {} }
const CREATOR = 'namespace:x#creator@user:ann'
const viewer = (id) => ({ resource: 'namespace:x', relation: 'viewer', subject: `user:${id}` })
const REQUESTS = {
  create: ['POST', NAMESPACES, named('x')],
  patch: ['PATCH', `${NAMESPACES}/x`, [{ op: 'add', path: '/note', value: 'new' }]],
  delete: ['DELETE', `${NAMESPACES}/x`],
}

function planOf(verb, pessimistic) {
  const [method, url, body] = REQUESTS[verb]
  return {
    ...{ verb, pessimistic, subresource: '', objectPath: `${NAMESPACES}/x`, request: { method, url, headers: {} } },
    body: { base64: body ? btoa(JSON.stringify(body)) : '' },
    wanted: { create: [viewer('new')], touch: [viewer('plain'), viewer('limited')], delete: [viewer('absent')] },
    deleteFilters: [{ resourceType: 'namespace', subjectType: 'user', subjectId: 'leaving' }],
    preconditions: [],
  }
}

const BEFORE = [
  { ...viewer('leaving'), expiresAt: '2999-01-01T00:00:00Z' },
  { ...viewer('limited'), caveat: { name: 'when', context: { on: true } } },
  viewer('plain'),
]
const AFTER = ['limited', 'new', 'plain'].map(viewer)

describe.each(
  ['create', 'patch', 'delete'].flatMap((verb) => [
    [verb, true],
    [verb, false],
  ]),
)('a %s, pessimistic: %s', (verb, pessimistic) => {
  test.each(['crash', 'request lost', 'reply lost'])(
    '%s at each step leaves both changed, or neither',
    async (fault) => {
      const { cluster: api, cwd } = await prepare({ embedded: true })
      const cluster = closedAtEnd(await Cluster.open(join(cwd, 'backend'), false))
      const db = closedAtEnd(await open())
      await db.writeSchema(
        `${SCHEMA.replace('viewer: user', 'viewer: user with when | user with expiration | user')} caveat when(on bool) { on }`,
      )
      const outcomes = new Set()
      for (let failAt = 0, steps = 1; failAt <= steps; failAt++) {
        await db.delete({ resourceType: 'namespace' })
        await db.write({ touch: BEFORE })
        api.objects.clear()
        if (verb !== 'create') api.commit('ADDED', 'namespaces', named('x'))
        const entries = new Map()
        const journal = {
          save: (entry) => entries.set(entry.id, JSON.stringify(entry)),
          remove: (id) => entries.delete(id),
          entries: () => [...entries.values()].map((text) => JSON.parse(text)),
        }
        steps = 0
        const { promise: crashed, resolve: crash } = withResolvers()
        const failing =
          (call, error) =>
          async (...args) => {
            if (steps++ !== failAt) return call(...args)
            if (fault !== 'request lost') await call(...args)
            if (fault !== 'crash') throw error
            crash()
            return new Promise(() => {})
          }
        const flaky = {
          db: { ...db, write: failing(db.write, new CloveError('unavailable', 'lost')) },
          cluster: { send: failing((request) => cluster.send(request), new Unanswered('lost', true)) },
        }
        const reply = await Promise.race([
          new DualWriter({ ...flaky, journal, logger: QUIET })
            .write(planOf(verb, pessimistic))
            .catch(() => ({ status: 502 })),
          crashed,
        ])
        const resumed = new DualWriter({ db, cluster, journal, logger: QUIET })
        await expect.poll(() => resumed.pending, SOON).toBe(0)

        const object = api.objects.get('namespaces//x')
        const happened = { create: object, patch: object?.note, delete: !object }[verb]
        expect([await all(db.export()), entries.size], `step ${failAt}`).toEqual([happened ? AFTER : BEFORE, 0])
        if (reply) expect(reply.status < 300).toBe(Boolean(happened))
        outcomes.add(Boolean(happened))
        steps = Math.max(steps, 5)
      }
      expect(outcomes.size).toBe(2)
    },
  )
})

function withResolvers() {
  const parts = {}
  parts.promise = new Promise((resolve) => (parts.resolve = resolve))
  return parts
}

test.each([
  ['while it looks at the object', 'GET', 'drop', false, []],
  ['before the cluster acts', 'POST', 'drop', false, [CREATOR]],
  ['after the cluster has acted', 'POST', 'mute', false, [CREATOR]],
  ['before someone else takes the name', 'POST', 'drop', true, []],
])('a proxy that is killed %s ends the write at its next start', async (_, method, order, taken, relationships) => {
  const { cluster, db, startProxy } = await prepare()
  const proxy = await startProxy()
  cluster.intercept = async (request) =>
    request.method === method && (method === 'POST' || request.url.endsWith('/x'))
      ? proxy.stop('SIGKILL').then(() => order)
      : undefined
  await expect(proxy.call('ann', `POST ${NAMESPACES}`, named('x'))).rejects.toThrow()
  await proxy.exited
  await new Promise(setImmediate)
  cluster.intercept = () => undefined
  if (taken) cluster.commit('ADDED', 'namespaces', named('x', { managedFields: [{ manager: 'someone-else' }] }))
  expect((await storedIn(db)).join()).toContain('lock:')
  await startProxy()
  await expect.poll(() => storedIn(db), SOON).toEqual(relationships)
  expect(cluster.objects.size).toBe(method === 'GET' ? 0 : 1)
})

test('creating what exists gives no rights, not even for a moment; refusals are rolled back', async () => {
  const { cluster, db, startProxy } = await prepare()
  const [one, two] = [await startProxy(), await startProxy('--workflow-database-path=second.db')]
  cluster.commit('ADDED', 'namespaces', named('system'))
  const changes = db.watch({ filters: [{ resourceType: 'namespace' }] })[Symbol.asyncIterator]()
  await db.write({ touch: ['team:t#member@user:x'] })
  expect((await one.call('bob', `POST ${NAMESPACES}`, named('system'))).body).toMatchObject({
    code: 409,
    reason: 'AlreadyExists',
  })
  const racers = await Promise.all(
    times(8, (n) => [one, two][n % 2].call(n < 4 ? 'ann' : 'bob', `POST ${NAMESPACES}`, named('x'))),
  )
  expect(racers.map(({ status }) => status).sort()).toEqual([201, ...times(7, () => 409)])
  expect((await one.call('ann', `POST ${NAMESPACES}`, named('bad'))).status).toBe(422)
  const history = []
  while (history.length < 3)
    history.push(
      ...(await changes.next()).value.updates.map((each) => `${each.operation} ${each.relationship.resource}`),
    )
  expect(history).toEqual(['touch namespace:x', 'touch namespace:bad', 'delete namespace:bad'])

  const before = await storedIn(db)
  const orders = ['drop', [500, {}]]
  cluster.intercept = ({ method }) => (method === 'POST' ? orders.shift() : undefined)
  expect((await one.call('ann', `POST ${NAMESPACES}`, named('y'))).status).toBe(500)
  expect([await storedIn(db), orders]).toEqual([before, []])
})

test('preconditions hold under either lock', async () => {
  const ruleOf = (lock, resource) => `lock: ${lock}
match: [{ apiVersion: v1, resource: ${resource}, verbs: [create] }]
update:
  preconditionExists: [tpl: 'team:$resourceID#member@user:{{user.name}}']
  preconditionDoesNotExist: [tpl: '${resource.slice(0, -1)}:$resourceID#creator@user:{{user.name}}']
  creates: [tpl: '${resource.slice(0, -1)}:{{name}}#creator@user:{{user.name}}']`
  const { db, startProxy, cluster } = await prepare({
    rules: `${ruleOf('Pessimistic', 'namespaces')}\n---\n${ruleOf('Optimistic', 'pods')}`,
  })
  const { call } = await startProxy()
  await db.write({ touch: ['team:t#member@user:ann'] })
  for (const path of [NAMESPACES, `${NAMESPACES}/a/pods`]) {
    const replies = await Promise.all(
      [
        ['bob', 'a'],
        ['ann', 'b'],
        ['ann', 'c'],
      ].map(([user, name]) => call(user, `POST ${path}`, named(name))),
    )
    expect(replies.map(({ status }) => status).sort()).toEqual([201, 409, 409])
  }
  expect([cluster.objects.size, (await storedIn(db)).length]).toEqual([2, 3])
})

test('a path of the wrong scope, an error after the write, and a dry run cannot part the two', async () => {
  const rules = `${RULES}---
match: [{ apiVersion: v1, resource: nodes, verbs: [create] }]
update: { creates: [tpl: 'namespace:{{name}}#creator@user:{{user.name}}'] }
---
match: [{ apiVersion: v1, resource: namespaces, verbs: [patch] }, { apiVersion: v1, resource: pods/eviction, verbs: [create] }]
update:
  preconditionExists: [tpl: 'namespace:x#creator@user:{{user.name}}']
  deletes: [tpl: 'namespace:x#creator@user:{{user.name}}']
  deleteByFilter: [tpl: 'namespace:x#viewer@$subjectType:$subjectID']`
  const { db, cluster, startProxy } = await prepare({ rules })
  const { call } = await startProxy()
  await call('ann', `POST ${NAMESPACES}`, named('x'))
  cluster.commit('ADDED', 'pods', named('p', { namespace: 'x' }))
  cluster.requests.length = 0
  const statusOf = async (...request) => (await call(...request)).status
  expect(await statusOf('bob', `POST ${NAMESPACES}/none/namespaces`, named('x'))).toBe(400)
  expect(await statusOf('bob', `POST ${NAMESPACES}/none/nodes`, named('x'))).toBe(404)
  expect(await statusOf('bob', `PATCH ${NAMESPACES}/x?dryRun=All`, {})).toBe(409)
  expect(cluster.requests.filter(({ line }) => !line.startsWith('GET'))).toEqual([])
  expect(await statusOf('ann', `POST ${NAMESPACES}/x/pods/p/eviction`, { deleteOptions: { dryRun: ['All'] } })).toBe(
    200,
  )
  expect(await storedIn(db)).toEqual([CREATOR])

  await db.write({ touch: ['namespace:x#viewer@team:t#member'] })
  cluster.intercept = ({ method }) =>
    method === 'PATCH' ? db.writeSchema(SCHEMA.replace(' | team#member', '')).then(() => [403, {}]) : undefined
  expect([await statusOf('ann', `PATCH ${NAMESPACES}/x`, {}), await storedIn(db)]).toEqual([403, [CREATOR]])
  const asList = { headers: { accept: 'application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1' } }
  expect([
    await statusOf('ann', `DELETE ${NAMESPACES}/x`, undefined, asList),
    await statusOf('ann', `DELETE ${NAMESPACES}/x?includeObject=x`),
    cluster.objects.has('namespaces//x'),
  ]).toEqual([406, 400, true])
  cluster.intercept = ({ method }) => method === 'DELETE' && cluster.objects.delete('namespaces//x') && [500, {}]
  expect([await statusOf('ann', `DELETE ${NAMESPACES}/x`), await storedIn(db)]).toEqual([500, []])
})

test('the journal keeps nothing of a write that has ended, and can be opened again', () => {
  const folder = tempFolder()
  const journal = openJournal(join(folder, 'journal.db'))
  for (const id of ['secret', 'open']) journal.save({ id, plan: {} })
  journal.remove('secret')
  expect(readdirSync(folder).filter((name) => readFileSync(join(folder, name)).includes('secret'))).toEqual([])
  journal.close()
  expect(closedAtEnd(openJournal(join(folder, 'journal.db'))).entries()).toEqual([{ id: 'open', plan: {} }])
})
