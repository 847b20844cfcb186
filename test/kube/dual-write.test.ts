import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { CloveError, open } from '../../src/client/index.js'
import { Cluster, NoReplyError } from '../../src/integrations/kube/cluster.js'
import { DualWriter } from '../../src/integrations/kube/write/dual-writer.js'
import { openJournal } from '../../src/integrations/kube/write/journal.js'
import { closedAtEnd } from '../library/clients.js'
import { all } from '../support/engine.js'
import { tempFolder } from '../support/temp.js'
import { NAMESPACES, named, prepare, SCHEMA, SOON } from './support.js'

const QUIET = { info() {}, warn() {} }
const viewer = (id) => ({ resource: 'namespace:x', relation: 'viewer', subject: `user:${id}` })
const REQUESTS = {
  create: ['POST', NAMESPACES, named('x')],
  patch: ['PATCH', `${NAMESPACES}/x`, [{ op: 'add', path: '/note', value: 'new' }]],
  delete: ['DELETE', `${NAMESPACES}/x`],
}

function buildPlan(verb, pessimistic) {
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
    async (failure) => {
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
        const journal = journalInMemory()
        steps = 0
        const { promise: crashed, resolve: crash } = withResolvers()
        const failing =
          (call, error) =>
          async (...args) => {
            if (steps++ !== failAt) return call(...args)
            if (failure !== 'request lost') await call(...args)
            if (failure !== 'crash') throw error
            crash()
            return new Promise(() => {})
          }
        const flaky = {
          db: { ...db, write: failing(db.write, new CloveError('unavailable', 'lost')) },
          cluster: { send: failing((request) => cluster.send(request), new NoReplyError('lost', true)) },
        }
        const reply = await Promise.race([
          new DualWriter({ ...flaky, journal, logger: QUIET })
            .write(buildPlan(verb, pessimistic))
            .catch(() => ({ status: 502 })),
          crashed,
        ])
        const resumed = new DualWriter({ db, cluster, journal, logger: QUIET })
        await expect.poll(() => resumed.pending, SOON).toBe(0)

        const object = api.objects.get('namespaces//x')
        const happened = { create: object, patch: object?.note, delete: !object }[verb]
        expect([await all(db.export()), journal.entries().length], `step ${failAt}`).toEqual([
          happened ? AFTER : BEFORE,
          0,
        ])
        if (reply) expect(reply.status < 300).toBe(Boolean(happened))
        outcomes.add(Boolean(happened))
        steps = Math.max(steps, 5)
      }
      expect(outcomes.size).toBe(2)
    },
  )
})

describe('a create with a generated name', () => {
  /** Runs the plan until the proxy crashes, just before or just after one of its three database writes. */
  async function crashAt(writeNumber, moment) {
    const { cluster: api, cwd } = await prepare({ embedded: true })
    api.commit('ADDED', 'namespaces', named('x'))
    const cluster = closedAtEnd(await Cluster.open(join(cwd, 'backend'), false))
    const db = closedAtEnd(await open())
    await db.writeSchema(SCHEMA)
    const journal = journalInMemory()
    const { promise: crashed, resolve: crash } = withResolvers()
    let writes = 0
    async function write(changes) {
      if (++writes !== writeNumber) return db.write(changes)
      if (moment === 'after') await db.write(changes)
      crash()
      return new Promise(() => {})
    }
    void new DualWriter({ db: { ...db, write }, cluster, journal, logger: QUIET }).write({
      ...buildPlan('create', true),
      request: undefined,
      wanted: { create: [viewer('new')], touch: [], delete: [] },
    })
    await crashed

    async function restart(logger = QUIET) {
      const resumed = new DualWriter({ db, cluster, journal, logger })
      await expect.poll(() => resumed.pending, SOON).toBe(0)
      expect(journal.entries()).toEqual([])
      return all(db.export())
    }
    return { db, restart }
  }

  test.each([1, 2, 3].flatMap((writeNumber) => ['before', 'after'].map((moment) => [moment, writeNumber])))(
    'gets its relationships after a crash %s database write %i',
    async (moment, writeNumber) => {
      const { restart } = await crashAt(writeNumber, moment)
      expect(await restart()).toEqual([viewer('new')])
    },
  )

  test.each([
    ['after', 2],
    ['before', 3],
    ['after', 3],
  ])('keeps a revocation that follows a crash %s database write %i', async (moment, writeNumber) => {
    const { db, restart } = await crashAt(writeNumber, moment)
    await db.write({ delete: [viewer('new')] })
    expect(await restart()).toEqual([])
  })

  test('is logged if its relationships are rejected after a restart', async () => {
    const { db, restart } = await crashAt(1, 'after')
    await db.write({ touch: [viewer('new')] })
    const warnings = []
    await restart({ ...QUIET, warn: ({ path }, message) => warnings.push([path, message]) })
    expect(warnings).toEqual([[`${NAMESPACES}/x`, 'a resumed dual write failed']])
  })
})

function journalInMemory() {
  const entries = new Map()
  return {
    save: (entry) => entries.set(entry.id, JSON.stringify(entry)),
    remove: (id) => entries.delete(id),
    entries: () => [...entries.values()].map((text) => JSON.parse(text)),
  }
}

function withResolvers() {
  const parts = {}
  parts.promise = new Promise((resolve) => (parts.resolve = resolve))
  return parts
}

test('the journal keeps nothing of a write that has ended, and can be opened again', () => {
  const folder = tempFolder()
  const journal = openJournal(join(folder, 'journal.db'))
  for (const id of ['secret', 'open']) journal.save({ id, plan: {} })
  journal.remove('secret')
  expect(readdirSync(folder).filter((name) => readFileSync(join(folder, name)).includes('secret'))).toEqual([])
  journal.close()
  expect(closedAtEnd(openJournal(join(folder, 'journal.db'))).entries()).toEqual([{ id: 'open', plan: {} }])
})
