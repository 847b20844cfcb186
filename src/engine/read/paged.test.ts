import { expect, test } from 'vitest'
import { parseQuery, remove, testEngine, touch } from '../../../test/support/engine.js'
import { gate } from '../../../test/support/grpc-harness.js'
import { seeded, times } from '../../../test/support/seeded.js'
import { openMemoryStore } from '../../store/sqlite/open.js'

const SCHEMA = `definition user {}
definition group { relation member: user | group#member }
definition folder {
  relation viewer: user | group#member
  relation banned: user
  permission view = viewer - banned
}
definition doc {
  relation parent: folder
  relation viewer: user | user:* | group#member
  permission view = viewer + parent->view
  permission view_all = parent.all(view)
}`

/** An engine in paged mode, which counts its queries and lets a test step in after each. */
async function paged(lines, memoryBudgetBytes = 50_000_000) {
  const inner = await openMemoryStore()
  const spy = { queries: 0, rows: 0, after: async () => {} }
  const readEach = async (...values) => {
    const lists = await inner.readEach(...values)
    spy.queries++
    spy.rows += lists.flat().length
    await spy.after()
    return lists
  }
  return { spy, ...(await testEngine(SCHEMA, lines, { store: { ...inner, readEach }, memoryBudgetBytes })) }
}

const folders = (width, ...relations) =>
  times(width, (n) => [
    `doc:a#parent@folder:f${n}`,
    ...relations.map((relation) => `folder:f${n}#${relation}@user:ann`),
  ]).flat()

test.for([
  {
    name: 'groups',
    lines: (width) => times(width, (n) => [`doc:a#viewer@group:g${n}#member`, `group:x${n}#member@user:ann`]).flat(),
    ask: ({ check }) => check('doc:a#view@user:ann'),
    expected: () => 'no',
  },
  {
    name: 'exclusions',
    lines: (width) => folders(width, 'viewer', 'banned'),
    ask: ({ check }) => check('doc:a#view@user:ann'),
    expected: () => 'no',
  },
  {
    name: '`.all`',
    lines: (width) => folders(width, 'viewer'),
    ask: ({ check }) => check('doc:a#view_all@user:ann'),
    expected: () => 'yes',
  },
  {
    name: 'resources',
    lines: (width) => folders(width, 'viewer'),
    ask: async ({ resources }) => (await resources('folder:x#view@user:ann')).length,
    expected: (width) => width,
  },
  {
    name: 'subjects',
    lines: (width) => times(width, (n) => [`doc:a#parent@folder:f${n}`, `folder:f${n}#viewer@user:u${n}`]).flat(),
    ask: async ({ subjects }) => (await subjects('doc:a#view@user:x')).length,
    expected: (width) => width,
  },
])('a wide fan-out of $name takes few queries, and none once it is cached', async ({ lines, ask, expected }) => {
  for (const width of [20, 400]) {
    const subject = await paged(lines(width))
    expect(await ask(subject)).toBe(expected(width))
    const { queries } = subject.spy
    expect(queries).toBeLessThanOrEqual(12)
    expect(await ask(subject)).toBe(expected(width))
    expect(subject.spy.queries).toBe(queries)
  }
})

test('membership of a huge group does not fetch the group, and listing it gives all of it', async () => {
  const { check, subjects, spy } = await paged(times(17_000, (n) => `group:all#member@user:u${n}`))
  expect([await check('group:all#member@user:u9999'), await check('group:all#member@user:x')]).toEqual(['yes', 'no'])
  expect(spy.rows).toBeLessThan(200)
  expect(await subjects('group:all#member@user:x')).toHaveLength(17_000)
})

test('writes keep the cache current with no further query', async () => {
  const line = 'doc:a#viewer@user:ann'
  const { check, write, spy } = await paged([line])
  const before = await write()
  await check(line)
  const { queries } = spy
  for (let round = 0; round < 40; round++) {
    await write(remove(line))
    expect(await check(line)).toBe('no')
    await write(touch(line))
    expect(await check(line)).toBe('yes')
  }
  expect(spy.queries).toBe(queries)
  await write(remove(line))
  expect(await check(line, { consistency: { mode: 'at_exact_snapshot', token: before } })).toBe('yes')
})

test('a list that was revoked while it was being fetched does not enter the cache', async () => {
  const line = 'doc:a#viewer@user:ann'
  const { check, write, spy } = await paged([line])
  const [fetched, revoked] = [gate(), gate()]
  spy.after = () => {
    fetched.open()
    return revoked.opened
  }
  const early = check(line)
  await fetched.opened
  await write(remove(line))
  revoked.open()
  expect([await early, await check(line)]).toEqual(['yes', 'no'])
})

test('the cache stays within its budget, under reads and under writes to what it holds', async () => {
  const { engine, write } = await paged(
    times(600, (n) => `doc:d${n}#viewer@user:u${n % 50}`),
    30_000,
  )
  const below = seeded(1)
  for (let round = 0; round < 200; round++) {
    const [doc, user] = [below(600), below(50)]
    expect((await engine.check(parseQuery(`doc:d${doc}#view@user:u${user}`))).value.kind).toBe(
      doc % 50 === user ? 'yes' : 'no',
    )
    await write(touch(times(10, (n) => `doc:new${round}_${n}#viewer@user:u${user}`)))
    expect(engine.size.cacheBytes).toBeLessThanOrEqual(30_000)
  }
  expect(engine.size.cacheBytes).toBeGreaterThan(10_000)
})

test('a budget that the heap cannot hold is refused', async () => {
  await expect(paged([], 1e13)).rejects.toThrow('--max-old-space-size')
})

test('a resident graph says when it is outgrowing memory', async () => {
  const warnings = []
  const lines = times(11_000, (n) => `doc:d${n}#viewer@user:ann`)
  await testEngine(SCHEMA, lines, { onWarning: (message) => warnings.push(message), memoryLimitBytes: () => 1e15 })
  expect(warnings).toEqual([])
  await testEngine(SCHEMA, lines, { onWarning: (message) => warnings.push(message), memoryLimitBytes: () => 1e7 })
  expect(warnings).toEqual([expect.stringMatching(/outgrowing memory.*set a memory budget/)])
})
