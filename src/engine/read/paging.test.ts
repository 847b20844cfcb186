import { join } from 'node:path'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { all, remove, testEngine, touch } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { tempFolder } from '../../../test/support/temp.js'
import { RESULTS_PER_RUN } from '../../evaluate/lookup/result-list.js'
import { openSqliteStore } from '../../store/sqlite/open.js'
import { CursorCodec } from '../cursor.js'
import { TokenCodec } from '../zed-token.js'

const SCHEMA = `use expiration
definition user {}
definition doc { relation viewer: user | user:* | user with expiration }`
const IDS = times(7, (n) => `n${n}`)
const EXPIRING = '[expiration:2030-01-01T00:00:01Z]'
const LINES = IDS.flatMap((id) => [`doc:${id}#viewer@user:ann${EXPIRING}`, `doc:hub#viewer@user:${id}${EXPIRING}`])
const ann = { type: 'user', id: 'ann', relation: '' }
const hub = { resource: { type: 'doc', id: 'hub' }, permission: 'viewer', subjectType: 'user', subjectRelation: '' }

async function page(batches) {
  const found = await all(batches)
  const last = found.at(-1)
  const ids = found.flatMap(({ items }) => items.map((item) => item.id ?? item.resourceId))
  return { ids, cursor: last?.cursorAfter(last.items.at(-1)) }
}

describe.each([
  ['read', (engine, paging) => engine.read({ subjectType: 'user', subjectId: 'ann' }, paging)],
  [
    'resources',
    (engine, paging) => engine.lookupResources({ resourceType: 'doc', permission: 'viewer', subject: ann }, paging),
  ],
  ['subjects', (engine, paging) => engine.lookupSubjects(hub, paging)],
])('paging through %s', (_, call) => {
  test('keeps its revision and clock across writes, expiry and a restart', async () => {
    const path = join(tempFolder(), 'test.db')
    const before = await testEngine(SCHEMA, LINES, { store: await openSqliteStore(path) })
    const first = await page(call(before.engine, { limit: 3 }))
    await before.write(remove(LINES.slice(8, 14)), touch(['doc:n9#viewer@user:ann', 'doc:hub#viewer@user:n9']))
    before.clock.nowMs += 5000
    const second = await page(call(before.engine, { limit: 3, cursor: first.cursor }))
    await before.engine.close()
    const after = await testEngine('', [], { store: await openSqliteStore(path) })
    after.clock.nowMs += 5000
    const third = await page(call(after.engine, { limit: 3, cursor: second.cursor }))
    const fourth = await page(call(after.engine, { limit: 3, cursor: third.cursor }))
    expect([first, second, third, fourth].map(({ ids }) => ids)).toEqual([
      IDS.slice(0, 3),
      IDS.slice(3, 6),
      IDS.slice(6),
      [],
    ])
  })

  test('refuses a cursor that is garbled, moved back, from elsewhere or too old', async () => {
    const { engine, clock } = await testEngine(SCHEMA, LINES, { gcWindowMs: 60_000 })
    const other = await testEngine(SCHEMA, LINES)
    const { cursor } = await page(call(engine, { limit: 3 }))
    const attempts = [
      call(engine, { limit: 3, cursor: 'garbled' }),
      call(engine, { limit: 3, cursor: btoa(atob(cursor).replace(/^1 /, '0 ')) }),
      call(engine, { limit: 4, cursor }),
      call(engine, { limit: 3, cursor, consistency: { mode: 'fully_consistent' } }),
      call(other.engine, { limit: 3, cursor }),
    ]
    for (const attempt of attempts) await expect(all(attempt)).rejects.toMatchObject({ code: 'invalid_cursor' })
    clock.nowMs += 60_001
    await expect(all(call(engine, { limit: 3, cursor }))).rejects.toMatchObject({ code: 'revision_out_of_range' })
  })
})

test('the wildcard comes once, first, outside the limit, and can be left out', async () => {
  const { engine } = await testEngine(SCHEMA, [...LINES, 'doc:hub#viewer@user:*'])
  const first = await page(engine.lookupSubjects(hub, { limit: 2 }))
  expect(first.ids).toEqual(['*', 'n0', 'n1'])
  expect((await page(engine.lookupSubjects(hub, { limit: 2, cursor: first.cursor }))).ids).toEqual(['n2', 'n3'])
  expect((await page(engine.lookupSubjects({ ...hub, withoutWildcard: true }))).ids).toEqual(IDS)
})

test('a listing that is long enough to be packed pages like a short one', async () => {
  const ids = times(2 * RESULTS_PER_RUN + 5, (n) => `n${n}`)
  const { engine, write } = await testEngine(SCHEMA, ['doc:hub#viewer@user:*'])
  for (let at = 0; at < ids.length; at += 1000)
    await write(touch(ids.slice(at, at + 1000).map((id) => `doc:hub#viewer@user:${id}`)))
  const pages = [await page(engine.lookupSubjects(hub, { limit: 999 }))]
  while (pages.at(-1).cursor)
    pages.push(await page(engine.lookupSubjects(hub, { limit: 999, cursor: pages.at(-1).cursor })))
  expect(pages.map((each) => each.ids.length)).toEqual([1000, 999, 999, 999, 105, 0])
  expect(pages.flatMap((each) => each.ids)).toEqual(['*', ...ids.toSorted()])
})

test('a cursor does not depend on the order of the keys in a context', () => {
  const view = { revision: 3, mark: 1, nowMs: 5 }
  const cursor = new CursorCodec('secret', { context: { a: 1, b: { c: 2, d: 3 } } }).encoderFor(view)('here')
  expect(new CursorCodec('secret', { context: { b: { d: 3, c: 2 }, a: 1 } }).decode(cursor)).toEqual({
    view,
    position: 'here',
  })
})

test('tokens and cursors survive a round trip, and any other text gets a clear answer', () => {
  const damaged = (text) =>
    fc
      .tuple(fc.nat(text.length), fc.nat(4), fc.string())
      .map(([at, cut, insert]) => text.slice(0, at) + insert + text.slice(at + cut))
  const outcome = (read) => {
    try {
      return read()
    } catch (error) {
      return error.code
    }
  }
  const cursors = new CursorCodec('secret', [])
  const view = { revision: 7, mark: 1, nowMs: 9 }
  fc.assert(
    fc.property(
      fc.maxSafeNat(),
      fc.oneof(fc.base64String(), damaged(new TokenCodec('abcdefgh').encode(view))),
      fc.oneof(fc.base64String(), damaged(cursors.encoderFor(view)('here'))),
      (revision, token, cursor) => {
        expect(new TokenCodec('abcdefgh').decode(new TokenCodec('abcdefgh').encode({ revision, mark: 5 }))).toEqual({
          revision,
          mark: 5,
        })
        expect(['number', 'undefined', 'invalid_argument']).toContain(
          outcome(() => typeof new TokenCodec('abcdefgh').decode(token)?.revision),
        )
        expect([view, 'invalid_cursor']).toContainEqual(outcome(() => cursors.decode(cursor).view))
      },
    ),
    { seed: 1, numRuns: 2000 },
  )
})
