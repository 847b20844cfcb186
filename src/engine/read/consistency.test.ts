import { join } from 'node:path'
import { describe, expect, test, vi } from 'vitest'
import { all, parseQuery, remove, testEngine, touch } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { tempFolder } from '../../../test/support/temp.js'
import { openSqliteStore } from '../../store/sqlite/open.js'
import { TokenCodec } from '../zed-token.js'

const schemaWith = (view) => `use expiration
definition user {}
definition group { relation member: user | group#member }
definition doc {
  relation viewer: user | user:* | group#member | user with expiration
  relation banned: user
  permission view = ${view}
}`
const SCHEMA = schemaWith('viewer - banned')
const ann = 'doc:a#viewer@user:ann'
const exactly = (token) => ({ consistency: { mode: 'at_exact_snapshot', token } })
const atLeast = (token) => ({ consistency: { mode: 'at_least_as_fresh', token } })
const HOUR_MS = 3_600_000
const outOfRange = { code: 'revision_out_of_range' }

describe('consistency', () => {
  test('every mode but an exact snapshot sees a revocation at once', async () => {
    const { write, check } = await testEngine(SCHEMA)
    const granted = await write(touch(ann))
    await write(remove(ann))
    const modes = [{}, { consistency: { mode: 'fully_consistent' } }, atLeast(granted), exactly(granted)]
    expect(await Promise.all(modes.map((mode) => check(ann, mode)))).toEqual(['no', 'no', 'no', 'yes'])
  })

  test('a snapshot has its own schema, in memory and after a restart', async () => {
    const path = join(tempFolder(), 'test.db')
    const before = await testEngine(SCHEMA, [], { store: await openSqliteStore(path) })
    const token = await before.write(
      touch(['doc:a#viewer@group:x#member', 'group:x#member@group:y#member', 'group:y#member@user:ann']),
      touch(['doc:b#viewer@user:*', 'doc:b#banned@user:bob']),
    )
    await before.engine.writeSchema(schemaWith('banned'))
    await before.engine.delete({ filter: { resourceType: 'group' } })
    const ask = async ({ check, resources, subjects }) => [
      await check('doc:a#view@user:ann', exactly(token)),
      await check('doc:b#view@user:bob', exactly(token)),
      await resources('doc:any#view@user:ann', exactly(token)),
      await subjects('doc:b#view@user:any', exactly(token)),
      await check('doc:b#view@user:bob'),
    ]
    const expected = ['yes', 'no', ['a', 'b'], ['* - bob'], 'yes']
    expect(await ask(before)).toEqual(expected)
    await before.engine.close()
    expect(await ask(await testEngine('', [], { store: await openSqliteStore(path) }))).toEqual(expected)
  })

  test('the window alone decides what is readable, and the newest revision always is', async () => {
    const { engine, write, check, clock } = await testEngine(SCHEMA, [], { gcWindowMs: HOUR_MS })
    const old = await write(touch(ann))
    clock.nowMs += 5 * HOUR_MS
    await engine.collect()
    expect(await check(ann, exactly(old))).toBe('yes')
    await write(remove(ann))
    clock.nowMs += HOUR_MS
    expect(await check(ann, exactly(old))).toBe('yes')
    clock.nowMs += 1
    await expect(check(ann, exactly(old))).rejects.toMatchObject(outOfRange)
    expect(await check(ann, atLeast(old))).toBe('no')
  })

  test('a token from the future is out of range', async () => {
    const store = await openSqliteStore(join(tempFolder(), 'test.db'))
    const { check } = await testEngine(SCHEMA, [], { store })
    const future = new TokenCodec(store.id).encode({ revision: 2, mark: 1 })
    for (const mode of [exactly, atLeast]) await expect(check(ann, mode(future))).rejects.toMatchObject(outOfRange)
  })

  test('a foreign token is served fully consistent, unless set to be an error', async () => {
    const foreign = new TokenCodec('12345678').encode({ revision: 1797749822952767, mark: 1 })
    const { check } = await testEngine(SCHEMA, [ann])
    const strict = await testEngine(SCHEMA, [ann], { foreignTokens: 'error' })
    expect(await check(ann, atLeast(foreign))).toBe('yes')
    expect(await check(ann, atLeast(btoa('\x1a\x04\x0a\x0299')))).toBe('yes')
    await expect(check(ann, exactly(foreign))).rejects.toMatchObject({ code: 'foreign_token' })
    await expect(strict.check(ann, atLeast(foreign))).rejects.toMatchObject({ code: 'foreign_token' })
  })
})

describe('collection', () => {
  test('frees deleted and expired relationships, in the store and in memory', async () => {
    const lines = [ann, 'doc:b#viewer@user:bob', 'doc:c#viewer@user:cat[expiration:2030-01-01T00:00:01Z]']
    const { engine, write, clock, read } = await testEngine(SCHEMA, lines, { gcWindowMs: HOUR_MS })
    await write(remove(lines[1]))
    expect([await engine.collect(), engine.size]).toMatchObject([0, { relationships: 3, objects: 6 }])
    clock.nowMs += 2 * HOUR_MS
    expect([await engine.collect(), engine.size]).toMatchObject([2, { relationships: 1, objects: 2 }])
    expect(await read({ resourceType: 'doc' })).toEqual([ann])
  })

  test('runs by itself', async () => {
    const lines = [ann, 'doc:c#viewer@user:cat[expiration:2030-01-01T00:00:01Z]']
    const { engine, write, clock, check } = await testEngine(SCHEMA, lines, { residentHistoryMs: 1, gcIntervalMs: 5 })
    const granted = await write()
    await write(remove(ann))
    await vi.waitUntil(() => engine.size.relationships === 1, 60_000)
    expect(await check(ann, exactly(granted))).toBe('yes')
    clock.nowMs += 48 * HOUR_MS
    await vi.waitUntil(() => engine.size.relationships === 0, 60_000)
  })

  test('leaves a long lookup the revision that it started on', async () => {
    const lines = times(30_000, (n) => `doc:d${n}#viewer@user:ann`)
    const { engine, write, resources } = await testEngine(SCHEMA, lines, { residentHistoryMs: 0 })
    const listing = resources('doc:any#view@user:ann')
    for (let n = 0; n < 5; n++)
      await write(remove(lines.slice(n * 100, n * 100 + 100)), touch(`doc:new${n}#viewer@user:ann`))
    expect(await listing).toEqual(times(30_000, (n) => `d${n}`).sort())
    await vi.waitUntil(() => engine.size.relationships === 29_505, 60_000)
  })
})

test('a long lookup stops when its caller has gone', async () => {
  const { engine } = await testEngine(
    SCHEMA,
    times(30_000, (n) => `doc:d${n}#viewer@user:ann`),
  )
  const lookup = engine.lookupResources(
    { resourceType: 'doc', permission: 'view', subject: parseQuery(ann).subject },
    {},
    { signal: AbortSignal.abort() },
  )
  await expect(all(lookup)).rejects.toMatchObject({ code: 'cancelled' })
})
