// The library's `connect()`, and the integrations that are built on it, against the real SpiceDB.
import { describe, expect, test } from 'vitest'
import { connect } from '../../src/client/index.js'
import { createAuthorizer } from '../../src/integrations/rag/index.js'
import { closedAtEnd, failure } from '../library/clients.js'
import { KEY } from '../support/clove.js'
import { all } from '../support/engine.js'
import { RELATIONSHIPS, SCHEMA } from './support/documents.js'
import { startServer, stored, textOf } from './support/servers.js'

const spicedb = (options?) => startServer('SpiceDB', options)
const ids = async (results) => (await all(results)).map(({ id }) => id).sort()
const verdicts = async (results) => (await all(results)).map(({ id, result }) => `${id}: ${result}`)
const authored = (id) => `doc:${id}#author@user:zoe`
const numbered = (count) => Array.from({ length: count }, (_, at) => `d${at}`).sort()
const updatesOf = ({ updates }) => updates.map(({ operation, relationship }) => `${operation} ${textOf(relationship)}`)

async function allPages(list, limit) {
  const results = []
  for (let page = await all(list({ limit })); ; page = await all(list({ limit, cursor: page.at(-1).cursor }))) {
    results.push(...page)
    if (page.length < limit) return results
  }
}

describe('queries', () => {
  test.for([false, true])('checks, alone and in bulk (TLS: %s)', async (tls) => {
    const { db } = await spicedb({ tls })
    expect(await db.readSchema()).toBe(SCHEMA)
    expect(await db.can('doc:plan', 'view', 'user:bo')).toBe(true)
    expect(await db.can('doc:plan', 'view', 'team:eng#member')).toBe(true)
    expect(await db.can('doc:menu', 'view', 'user:bo')).toBe(false)
    expect(await db.check('doc:lab', 'view', 'user:cy')).toMatchObject({ result: 'conditional', missing: ['badge'] })
    const ask = (resource, subject, more?) => ({ resource, permission: 'view', subject, ...more })
    const queries = [
      ask('doc:lab', 'user:cy'),
      ask('doc:lab', 'user:cy', { context: { badge: 3 } }),
      ask('nope:a', 'user:cy'),
      ask('doc:lab', 'user:*'),
      ask('doc:lab', 'user:cy'),
    ]
    const results = await db.checkMany(queries, { context: { badge: 2 } })
    expect(results.map(({ result, error }) => error?.code ?? result)).toEqual([
      'yes',
      'no',
      'unknown_definition',
      'wildcard_not_allowed',
      'yes',
    ])
    expect(await db.checkMany([])).toEqual([])
  })

  test('`explain` shows the path, and the caveat that the answer depends on', async () => {
    const { db } = await spicedb()
    const granting = ({ resource, permission, result, steps }) =>
      result === 'yes' ? [`${resource}#${permission}`, ...steps.flatMap(granting)] : []
    expect(granting(await db.explain('doc:plan', 'view', 'user:bo'))).toEqual([
      'doc:plan#view',
      'doc:plan#viewer',
      'team:eng#member',
    ])
    expect(await db.explain('doc:lab', 'view', 'user:cy')).toMatchObject({
      result: 'conditional',
      missing: ['badge'],
      caveats: ['on_site'],
    })
    expect(await db.explain('doc:lab', 'view', 'user:cy', { context: { badge: 3 } })).toMatchObject({ result: 'no' })
  })

  test("every query sees the client's own writes, though SpiceDB's default reads would be an hour old", async () => {
    const { db, token } = await spicedb({ flags: ['--datastore-revision-quantization-interval=1h'] })
    const seen = async () => [
      await ids(db.lookupResources('doc', 'edit', 'user:zoe')),
      (await all(db.read({ resourceType: 'doc', subjectType: 'user', subjectId: 'zoe' }))).length,
      await db.can('doc:a', 'edit', 'user:zoe'),
      await ids(db.lookupSubjects('doc:a', 'edit', 'user')),
      (await all(db.export())).length - RELATIONSHIPS.length,
    ]
    expect(await seen()).toEqual([[], 0, false, [], 0])
    const written = await db.write({ touch: [authored('a')] })
    expect(await seen()).toEqual([['a'], 1, true, ['zoe'], 1])
    await db.import([authored('b')])
    expect(await seen()).toEqual([['a', 'b'], 2, true, ['zoe'], 2])
    await Promise.all([db.write({ delete: [authored('a')] }), db.write({ touch: [authored('c')] })])
    expect(await seen()).toEqual([['b', 'c'], 2, false, [], 2])
    await db.delete({ resourceType: 'doc', subjectType: 'user', subjectId: 'zoe' })
    expect(await seen()).toEqual([[], 0, false, [], 0])

    const at = (consistency) => db.can('doc:a', 'edit', 'user:zoe', { consistency })
    expect(await at({ atExactSnapshot: token })).toBe(false)
    expect(await at({ atExactSnapshot: written.token })).toBe(true)
    expect(await at('fully_consistent')).toBe(false)
  })
})

describe('lookups', () => {
  test('give each id once, with the verdict of a check', async () => {
    const { db } = await spicedb()
    const options = { includeConditional: true }
    expect(await ids(db.lookupResources('doc', 'view', 'user:ann'))).toEqual(['menu', 'plan'])
    expect(await ids(db.lookupResources('doc', 'view', 'user:cy'))).toEqual(['menu', 'plan'])
    expect((await verdicts(db.lookupResources('doc', 'view', 'user:cy', options))).sort()).toEqual([
      'lab: conditional',
      'menu: yes',
      'plan: yes',
    ])
    expect(await ids(db.lookupSubjects('doc:plan', 'view', 'user'))).toEqual(['ann', 'bo', 'cy'])
    expect(await ids(db.lookupSubjects('doc:plan', 'view', 'team#member'))).toEqual(['eng'])
    expect(await all(db.lookupSubjects('doc:menu', 'view', 'user'))).toMatchObject([
      { id: '*', result: 'yes', excluded: [{ id: 'bo', result: 'yes' }] },
    ])
  })

  test('report a second path to an id: a yes after a conditional, or more missing parameters', async () => {
    const { db } = await spicedb()
    await db.writeSchema(SCHEMA.replace('permission edit', 'permission open = viewer + folder->view\npermission edit'))
    await db.write({ touch: ['doc:lab#folder@folder:lab', 'folder:lab#viewer@user:cy[tagged]'] })
    const lookUp = (more?) => all(db.lookupResources('doc', 'open', 'user:cy', { includeConditional: true, ...more }))
    expect((await lookUp({ limit: 100 })).findLast(({ id }) => id === 'plan').result).toBe('yes')
    expect((await lookUp()).filter(({ id }) => id === 'lab')).toEqual([
      { id: 'lab', result: 'conditional', missing: expect.arrayContaining(['badge', 'tag']) },
    ])
  })

  test('pages cover one revision, are full despite repeats, and may be larger than the server allows', async () => {
    const { db } = await spicedb()
    const expected = numbered(1300)
    await db.import(expected.flatMap((id) => [authored(id), `doc:${id}#viewer@user:zoe`]))
    const resources = (paging) => db.lookupResources('doc', 'view', 'user:zoe', paging)
    expect(await ids(resources({ limit: 1100 }))).toHaveLength(1100)
    const read = (paging) => db.read({ resourceType: 'doc', resourceIdPrefix: 'd', relation: 'author' }, paging)
    const first = await all(read({ limit: 1100 }))
    const found = await allPages(resources, 700)
    await db.delete({ resourceType: 'doc', resourceIdPrefix: 'd' })
    const rest = await all(read({ limit: 1100, cursor: first.at(-1).cursor }))
    expect([...first, ...rest].map(({ resource }) => resource.slice(4)).sort()).toEqual(expected)
    expect([...new Set(found.map(({ id }) => id))].sort()).toEqual([...expected, 'menu'])
  })
})

describe('changes', () => {
  test('writes and deletes keep their conditions, and what is read is what was written', async () => {
    const server = await spicedb()
    const { db } = server
    expect(await stored(server)).toEqual(RELATIONSHIPS)
    const touch = [authored('a'), authored('b'), authored('c')]
    const plan = { resourceType: 'doc', resourceId: 'plan' }
    await expect(db.write({ touch, create: [RELATIONSHIPS[0]] })).rejects.toMatchObject(failure('already_exists'))
    await expect(db.write({ touch, preconditions: [{ mustNotMatch: plan }] })).rejects.toMatchObject(
      failure('precondition_failed'),
    )
    expect(await stored(server)).toEqual(RELATIONSHIPS)
    await db.write({ touch, preconditions: [{ mustMatch: plan }] })
    const zoes = { resourceType: 'doc', subjectType: 'user', subjectId: 'zoe' }
    await expect(db.delete(zoes, { limit: 2 })).rejects.toMatchObject(failure('too_many_to_delete'))
    expect(await db.delete(zoes, { limit: 2, allowPartial: true })).toMatchObject({ count: 2, partial: true })
    expect(await db.delete(zoes)).toMatchObject({ count: 1, partial: false })
    expect(await stored(server)).toEqual(RELATIONSHIPS)
  })

  test('an import fails whole, skips or touches, and one that is interrupted leaves nothing', async () => {
    const server = await spicedb()
    const { db } = server
    async function* lines(atEnd) {
      yield* numbered(2500).map(authored)
      atEnd()
    }
    const broken = lines(() => {
      throw new Error('the disk went away')
    })
    await expect(db.import(broken)).rejects.toThrow('the disk went away')
    const controller = new AbortController()
    const aborted = lines(() => controller.abort())
    await expect(db.import(aborted, { signal: controller.signal })).rejects.toMatchObject(failure('cancelled'))
    const incoming = [authored('a'), 'doc:lab#viewer@user:cy', authored('b')]
    await expect(db.import(incoming)).rejects.toMatchObject(failure('already_exists'))
    expect(await stored(server)).toEqual(RELATIONSHIPS)

    expect(await db.import(incoming, { onConflict: 'skip' })).toEqual({ written: 2, skipped: 1 })
    expect(await db.can('doc:lab', 'view', 'user:cy')).toBe(false)
    expect(await db.import(incoming, { onConflict: 'touch' })).toEqual({ written: 3, skipped: 0 })
    expect(await db.can('doc:lab', 'view', 'user:cy')).toBe(true)
    expect(await db.import(lines(() => {}))).toEqual({ written: 2500, skipped: 0 })
    expect(await stored(server)).toHaveLength(RELATIONSHIPS.length + 2502)

    await db.write({ touch: ['doc:old#viewer@user:zoe[expiration:2020-01-01T00:00:00Z]'] })
    expect(await db.import(['doc:old#viewer@user:zoe'], { onConflict: 'skip' })).toEqual({ written: 0, skipped: 1 })
  })

  test('a watch starts before any schema, and gives each change once across a restart', async () => {
    // Without its heartbeat, SpiceDB sends an idle watch no checkpoint to start from.
    const { db, endpoint, process } = await spicedb({ empty: true, flags: ['--enable-revision-heartbeat=false'] })
    const changes = db.watch()[Symbol.asyncIterator]()
    const next = async () => (await changes.next()).value
    await db.writeSchema(SCHEMA)
    const { token } = await db.write({ touch: [RELATIONSHIPS[2]], metadata: { by: 'ann' } })
    const first = next()
    await db.write({ touch: [authored('a')] })
    expect(await first).toMatchObject({ schemaChanged: true, updates: [] })
    const second = await next()
    expect([updatesOf(second), second.metadata]).toEqual([[`touch ${RELATIONSHIPS[2]}`], { by: 'ann' }])
    expect(updatesOf(await next())).toEqual([`touch ${authored('a')}`])

    for (const [signal, id] of [
      ['SIGKILL', 'b'],
      ['SIGTERM', 'c'],
    ]) {
      const waiting = next()
      await process.stop(signal)
      await process.start()
      await closedAtEnd(connect({ endpoint, token: KEY })).write({ touch: [authored(id)] })
      expect(updatesOf(await waiting)).toEqual([`touch ${authored(id)}`])
    }

    for await (const change of db.watch({ after: token, filters: [{ resourceType: 'doc', resourceId: 'b' }] })) {
      expect(updatesOf(change)).toEqual([`touch ${authored('b')}`])
      break
    }
  })
})

describe('failures', () => {
  test("have the library's codes", async () => {
    const { db, endpoint } = await spicedb({ empty: true })
    await expect(db.readSchema()).rejects.toMatchObject(failure('no_schema'))
    await db.writeSchema(SCHEMA)
    await db.write({ touch: [...RELATIONSHIPS, 'team:x#member@team:y#member', 'team:y#member@team:x#member'] })
    const [{ cursor }] = await all(db.read({ resourceType: 'doc' }, { limit: 1 }))
    const calls = {
      cannot_update_permission: () => db.write({ touch: ['doc:a#view@user:ann'] }),
      caveat_parameter: () => db.can('doc:lab', 'view', 'user:cy', { context: { badge: 'x' } }),
      depth_exceeded: () => db.can('team:x', 'member', 'user:ann'),
      duplicate_update: () => db.write({ touch: [authored('a')], delete: [authored('a')] }),
      // SpiceDB gives this bad input the status UNKNOWN.
      internal: () => db.write({ touch: ['doc:a#viewer@user:ann[on_site:{"floor":"x"}]'] }),
      invalid_argument: () => db.can('doc:a', 'view', 'user:ann', { consistency: { atLeastAsFresh: 'junk' } }),
      invalid_cursor: () => all(db.read({ resourceType: 'team' }, { limit: 1, cursor })),
      invalid_subject_type: () => db.write({ touch: ['doc:a#author@team:eng'] }),
      limit_too_large: () => db.delete({ resourceType: 'doc' }, { limit: 5000 }),
      permission_denied: () => closedAtEnd(connect({ endpoint, token: 'wrong' })).readSchema(),
      schema_in_use: () => db.writeSchema('definition user {}'),
      schema_parse: () => db.writeSchema('definition user {'),
      schema_type: () => db.writeSchema('definition doc {\nrelation author: usr\n}'),
      too_many_updates: () => db.write({ touch: numbered(1001).map(authored) }),
      unknown_definition: () => all(db.watch({ filters: [{ resourceType: 'nope' }] })),
      unknown_relation: () => all(db.lookupResources('doc', 'nope', 'user:ann')),
      wildcard_not_allowed: () => db.can('doc:a', 'view', 'user:*'),
    }
    for (const [code, call] of Object.entries(calls))
      await expect.soft(call(), code).rejects.toMatchObject(failure(code))
  })

  test('say what needs Clove', async () => {
    const server = await spicedb()
    const { db } = server
    const assuming = ['doc:plan#banned@user:ann']
    const calls = [
      () => db.can('doc:plan', 'view', 'user:ann', { assuming }),
      () => db.checkMany([{ resource: 'doc:plan', permission: 'view', subject: 'user:ann' }], { assuming }),
      () => db.explain('doc:plan', 'view', 'user:ann', { assuming }),
      () => db.permissions('doc:plan', 'user:ann'),
      () => db.deleteObject('doc:plan'),
      () => all(db.lookupResources('doc', 'view', 'user:ann', { assuming })),
      () => all(db.lookupResources('doc', 'view', 'user:ann', { within: 'folder:work' })),
      () => all(db.lookupSubjects('doc:plan', 'view', 'user', { assuming })),
      () => all(db.lookupSubjects('doc:plan', 'view', 'user', { limit: 2 })),
    ]
    for (const call of calls) await expect(call()).rejects.toMatchObject(failure('unimplemented', /a Clove server/))
    expect(await stored(server)).toEqual(RELATIONSHIPS)
  })
})

test('`clovedb/rag` keeps only what the user may see, before or after the search', async () => {
  const { db, process } = await spicedb()
  const authorizer = createAuthorizer({ client: db, resourceType: 'doc', logger: { error() {}, debug() {} } })
  const corpus = ['lab', 'plan', 'secret', 'menu', 'plan'].map((id) => ({ metadata: { resource_id: id } }))
  const search = ({ limit, ids }) =>
    corpus.filter((each) => ids?.includes(each.metadata.resource_id) ?? true).slice(0, limit)
  const allowed = [corpus[1], corpus[3], corpus[4]]
  expect(await authorizer.filter(corpus, 'cy')).toMatchObject({
    authorizedDocuments: allowed,
    deniedResourceIds: ['lab', 'secret'],
  })
  expect([...(await authorizer.allowedIds('cy', { context: { badge: 2, floor: 2 } }))].sort()).toEqual([
    'lab',
    'menu',
    'plan',
  ])
  for (const strategy of ['pre', 'post', 'auto'])
    expect((await authorizer.retrieve(search, 'cy', { k: 3, strategy })).authorizedDocuments).toEqual(allowed)
  await process.stop('SIGKILL')
  await expect(authorizer.filter(corpus, 'cy')).rejects.toMatchObject(failure('unavailable'))
})
