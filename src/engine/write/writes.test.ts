import { describe, expect, test } from 'vitest'
import { create, rel, remove, testEngine, touch } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { CloveError } from '../../model/errors.js'
import { openMemoryStore } from '../../store/sqlite/open.js'

const schemaWith = (viewer) => `use expiration
caveat over(floor int) { floor > 1 }
definition user {}
definition doc {
  relation viewer: ${viewer}
  permission view = viewer
}`
const SCHEMA = schemaWith('user | user with over | user with expiration | user with over and expiration')
const ann = 'doc:a#viewer@user:ann'
const docs = { resourceType: 'doc' }
const EXPIRING = '[expiration:2030-01-01T00:00:10Z]'

describe('updates', () => {
  test('TOUCH replaces caveat and expiry', async () => {
    const { write, read, check } = await testEngine(SCHEMA)
    for (const [traits, answer] of [
      [`[over:{"floor":2}]${EXPIRING}`, 'yes'],
      [`[over:{"floor":0}]${EXPIRING}`, 'no'],
      ['[over]', 'conditional'],
      ['[expiration:2020-01-01T00:00:00Z]', 'no'],
      ['', 'yes'],
    ]) {
      await write(touch(ann + traits))
      expect(await check(ann), traits).toBe(answer)
      expect(await read(docs)).toEqual(traits.includes('2020') ? [] : [ann + traits])
    }
  })

  test('TOUCH after delete brings a relationship back', async () => {
    const { write, check, read } = await testEngine(SCHEMA, [ann])
    await write(remove(ann))
    expect(await check(ann)).toBe('no')
    await write(touch(ann))
    expect([await check(ann), await read(docs)]).toEqual(['yes', [ann]])
  })

  test('a TOUCH that changes nothing stores nothing', async () => {
    const { engine, write } = await testEngine(SCHEMA, [`${ann}[over:{"floor":2}]`])
    await write(touch(`${ann}[over:{"floor":2}]`))
    expect(engine.size.relationships).toBe(1)
  })

  test('CREATE fails on a live relationship and succeeds on an expired one', async () => {
    const { write, clock, read } = await testEngine(SCHEMA, [ann + EXPIRING])
    await expect(write(touch('doc:b#viewer@user:bob'), create(ann))).rejects.toMatchObject({ code: 'already_exists' })
    clock.nowMs += 10_000
    await write(create(ann))
    expect(await read(docs)).toEqual([ann])
  })

  test('ids that differ in case, or that JavaScript objects treat specially, are ordinary', async () => {
    const ids = ['Plan', '__proto__', 'constructor', 'plan', 'toString']
    const { check, resources, subjects, read, write } = await testEngine(SCHEMA)
    await write(create(ids.map((id) => `doc:${id}#viewer@user:${id}`)))
    for (const id of ids) {
      for (const other of ids) expect(await check(`doc:${id}#view@user:${other}`)).toBe(id === other ? 'yes' : 'no')
      expect([await resources(`doc:any#view@user:${id}`), await subjects(`doc:${id}#view@user:any`)]).toEqual([
        [id],
        [id],
      ])
      expect(await read({ resourceId: id })).toEqual([`doc:${id}#viewer@user:${id}`])
    }
    expect(await check('doc:PLAN#view@user:plan')).toBe('no')
  })

  test('`_` in a prefix is plain text, and `%` is refused', async () => {
    const { engine, read } = await testEngine(SCHEMA, ['doc:a_1#viewer@user:ann', 'doc:ab1#viewer@user:ann'])
    await expect(engine.delete({ filter: { resourceIdPrefix: 'a%' } })).rejects.toMatchObject({
      code: 'invalid_argument',
    })
    await engine.delete({ filter: { resourceIdPrefix: 'a_' } })
    expect(await read(docs)).toEqual(['doc:ab1#viewer@user:ann'])
  })
})

describe('expiry', () => {
  test('takes effect at the instant, everywhere', async () => {
    const { engine, clock, check, read, resources, subjects } = await testEngine(SCHEMA, [ann + EXPIRING])
    const visibleIn = async () => [
      (await check(ann)) === 'yes',
      (await read(docs)).length > 0,
      (await resources(ann)).length > 0,
      (await subjects(ann)).length > 0,
      (await engine.expand({ resource: { type: 'doc', id: 'a' }, permission: 'viewer' })).value.subjects.length > 0,
      await engine
        .write({ updates: [], preconditions: [{ operation: 'must_match', filter: docs }] })
        .then(Boolean, () => false),
    ]
    clock.nowMs += 9999
    expect(await visibleIn()).toEqual(times(6, () => true))
    clock.nowMs += 1
    expect(await visibleIn()).toEqual(times(6, () => false))
    expect((await engine.delete({ filter: docs })).value.count).toBe(0)
  })
})

describe('deleting by filter', () => {
  const five = times(5, (n) => `doc:d${n}#viewer@user:ann`)

  test.each([
    [{}, { count: 5, partial: false }],
    [{ limit: 6 }, { count: 5, partial: false }],
    [{ limit: 5 }, { count: 5, partial: true }],
    [
      { limit: 2, allowPartial: true },
      { count: 2, partial: true },
    ],
  ])('%j', async (options, expected) => {
    const { engine, read } = await testEngine(SCHEMA, five)
    expect((await engine.delete({ filter: docs, ...options })).value).toEqual(expected)
    expect(await read(docs)).toEqual(five.slice(expected.count))
  })

  test('over the limit, or against a precondition, deletes nothing', async () => {
    const { engine, read } = await testEngine(SCHEMA, five)
    await expect(engine.delete({ filter: docs, limit: 4 })).rejects.toMatchObject({ code: 'too_many_to_delete' })
    const preconditions = [{ operation: 'must_not_match', filter: { resourceId: 'd4' } }]
    await expect(engine.delete({ filter: docs, preconditions })).rejects.toMatchObject({ code: 'precondition_failed' })
    expect(await read(docs)).toEqual(five)
  })

  test('of many pages is one revision, which no reader sees a part of', async () => {
    const { engine, resources } = await testEngine(
      SCHEMA,
      times(5000, (n) => `doc:d${n}#viewer@user:ann`),
    )
    let done = false
    const deletion = engine.delete({ filter: docs }).finally(() => (done = true))
    const counts = new Set()
    while (!done) {
      counts.add((await resources(ann)).length)
      await new Promise(setImmediate)
    }
    counts.add((await resources(ann)).length)
    expect([(await deletion).value.count, [...counts]]).toEqual([5000, [5000, 0]])
  })
})

describe('schema changes', () => {
  test('are refused while a live relationship needs the old schema', async () => {
    const { engine, clock } = await testEngine(SCHEMA, [ann, `doc:b#viewer@user:bob${EXPIRING}`])
    await expect(engine.writeSchema(schemaWith('user'))).rejects.toMatchObject({
      code: 'schema_in_use',
      details: { operation: 'remove_allowed_type', allowed_type: 'user with expiration' },
    })
    clock.nowMs += 10_000
    await engine.writeSchema(schemaWith('user'))
    expect((await engine.readSchema()).value).toContain('relation viewer: user\n')
  })

  test('are ordered with the writes that share their transaction', async () => {
    const store = await openMemoryStore()
    const { engine, write } = await testEngine(SCHEMA, [], { store })
    const narrow = () => engine.writeSchema(schemaWith('user'))
    const caveated = () => write(touch(`${ann}[over]`))
    const outcomes = []
    // While this transaction lasts, the writes queue up.
    await store.transact(async () => {
      for (const submit of [write, caveated, narrow, () => write(remove(ann)), narrow, caveated]) {
        outcomes.push(
          submit().then(
            () => 'ok',
            ({ code }) => code,
          ),
        )
        for (let turn = 0; turn < 100; turn++) await new Promise(setImmediate)
      }
    })
    expect(await Promise.all(outcomes)).toEqual(['ok', 'ok', 'schema_in_use', 'ok', 'ok', 'invalid_subject_type'])
  })
})

describe('group commit', () => {
  test('of many writers that race for one lock or one key, one wins', async () => {
    const { engine, write, read } = await testEngine(SCHEMA)
    const preconditions = [{ operation: 'must_not_match', filter: { resourceId: 'lock' } }]
    const outcomes = await Promise.allSettled(
      times(50, (n) => [
        engine.write({ updates: touch(`doc:lock#viewer@user:u${n}`), preconditions }),
        write(create(ann)),
      ]).flat(),
    )
    expect(outcomes.filter(({ status }) => status === 'fulfilled')).toHaveLength(2)
    expect(await read(docs)).toEqual([ann, 'doc:lock#viewer@user:u0'])
  })

  test('each write sees those before it, and has a revision of its own', async () => {
    const { engine, write, check } = await testEngine(SCHEMA)
    const tokens = await Promise.all([
      write(),
      write(create(ann)),
      engine.delete({ filter: docs }).then(({ token }) => token),
      write(create(ann)),
      write(remove(ann)),
    ])
    const answers = tokens.map((token) => check(ann, { consistency: { mode: 'at_exact_snapshot', token } }))
    expect(await Promise.all(answers)).toEqual(['no', 'yes', 'no', 'yes', 'no'])
  })

  test('a write whose caller has gone is not made', async () => {
    const { engine, read } = await testEngine(SCHEMA)
    const abandoned = engine.write({ updates: touch(ann) }, { signal: AbortSignal.abort() })
    await expect(abandoned).rejects.toMatchObject({ code: 'cancelled' })
    expect(await read(docs)).toEqual([])
  })

  test('closing finishes the writes that were accepted, and refuses more', async () => {
    const { engine, write } = await testEngine(SCHEMA)
    const accepted = Promise.all(times(5, (n) => write(touch(`doc:d${n}#viewer@user:ann`))))
    await engine.close()
    expect(new Set(await accepted).size).toBe(5)
    await expect(write(touch(ann))).rejects.toMatchObject({ code: 'unavailable' })
  })
})

describe('a failing store', () => {
  const outage = new CloveError('unavailable', 'the disk is full')

  test('fails the whole group, and leaves nothing in the graph', async () => {
    const store = await openMemoryStore()
    const { write, check } = await testEngine(SCHEMA, [], { store })
    const transact = store.transact.bind(store)
    store.transact = (work) => transact(async (transaction) => Promise.reject((await work(transaction)) && outage))
    const outcomes = await Promise.allSettled([write(), write(create(ann)), write(create(ann))])
    expect(outcomes.map(({ reason }) => reason)).toEqual([outage, outage, outage])
    store.transact = transact
    expect(await check(ann, { consistency: { mode: 'fully_consistent' } })).toBe('no')
    await write(create(ann))
    expect(await check(ann)).toBe('yes')
  })

  test('never lets a revoked grant be served from a graph that could not follow', async () => {
    const store = await openMemoryStore()
    const errors = []
    const { engine, check } = await testEngine(SCHEMA, [ann], { store, onError: (error) => errors.push(error) })
    const log = store.readLog.bind(store)
    store.readLog = () => {
      throw outage
    }
    // A delete by filter is read back from the log.
    await engine.delete({ filter: { resourceType: rel(ann).resourceType } })
    await expect(check(ann)).rejects.toBe(outage)
    store.readLog = log
    expect([await check(ann), errors]).toEqual(['no', [outage]])
  })
})

describe('bootstrap', () => {
  test('refuses a datastore that has a schema, unless told to replace everything', async () => {
    const { engine, read } = await testEngine(SCHEMA, [ann, 'doc:b#viewer@user:bob[over]'])
    const seed = { schema: schemaWith('user'), relationships: [rel(ann)] }
    await expect(engine.bootstrap(seed)).rejects.toMatchObject({ code: 'already_exists' })
    await engine.bootstrap(seed, { overwrite: true })
    expect(await read(docs)).toEqual([ann])
  })
})
