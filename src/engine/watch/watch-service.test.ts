import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { create, rel, remove, testEngine, touch } from '../../../test/support/engine.js'
import { seeded, times } from '../../../test/support/seeded.js'
import { tempFolder } from '../../../test/support/temp.js'
import { formatRelationship } from '../../model/relationship-text.js'
import { openSqliteStore } from '../../store/sqlite/open.js'
import { TokenCodec } from '../zed-token.js'

const SCHEMA = `use expiration
caveat note(text string) { text != "" }
definition user {}
definition team { relation member: user }
definition doc { relation viewer: user | user with note | user with expiration }`
const ann = 'doc:a#viewer@user:ann'

const show = (event) =>
  event.updates?.map(({ operation, relationship }) => `${operation} ${formatRelationship(relationship)}`) ?? event.kind

async function watching(engine, request = {}) {
  const leaving = new AbortController()
  const batches = engine.watch(request, leaving)[Symbol.asyncIterator]()
  const waiting = [...(await batches.next()).value]
  const stop = () => {
    leaving.abort()
    return batches.return()
  }
  onTestFinished(stop)
  async function next() {
    while (waiting.length === 0) waiting.push(...(await batches.next()).value)
    return waiting.shift()
  }
  async function take(count) {
    const events = []
    while (events.length < count) events.push(await next())
    return events
  }
  return { next, take, stop, leaving }
}

test('gives what really changed, revision by revision, live and from a cursor alike', async () => {
  const { engine, write, clock } = await testEngine(SCHEMA)
  const after = await write()
  const live = await watching(engine, { schemaEvents: true })
  const expiring = 'doc:e#viewer@user:eve[expiration:2030-01-01T00:00:01Z]'
  const created = await engine.write({ updates: create([ann, expiring]), metadata: { by: 'test' } })
  await write(touch(ann), remove('doc:never#viewer@user:ann'))
  await engine.writeSchema(SCHEMA.replaceAll('\n', '\n\n'))
  await write(touch(`${ann}[note:{"text":"hi"}]`))
  clock.nowMs += 1000
  await engine.delete({ filter: { resourceType: 'doc' } })
  const last = await engine.writeSchema(`${SCHEMA} definition extra {}`)

  for (const { take } of [live, await watching(engine, { after, schemaEvents: true })]) {
    const events = await take(4)
    expect(events.map(show)).toEqual([
      [`touch ${ann}`, `touch ${expiring}`],
      [`touch ${ann}[note:{"text":"hi"}]`],
      [`delete ${ann}[note:{"text":"hi"}]`],
      'schema',
    ])
    expect([events[0].token, events[0].metadata, events[1].metadata, events[3].token]).toEqual([
      created,
      { by: 'test' },
      undefined,
      last,
    ])
  }
})

test('filters are ORed, and a checkpoint covers what they leave out', async () => {
  const { engine, write } = await testEngine(SCHEMA, [], { watchHeartbeatMs: 1 })
  const after = await write()
  await write(touch([ann, 'doc:b#viewer@user:bob', 'team:x#member@user:bob']))
  const last = await write(touch('doc:c#viewer@user:cat'))
  const { take } = await watching(engine, {
    after,
    checkpoints: true,
    filters: [{ resourceType: 'team' }, { resourceIdPrefix: 'a' }],
  })
  const events = await take(3)
  expect(events.map(show)).toEqual([[`touch ${ann}`, 'touch team:x#member@user:bob'], 'checkpoint', 'checkpoint'])
  expect(events.slice(1).map(({ token }) => token)).toEqual([last, last])
})

test('each change arrives once and in order, wherever the watcher stops, and across a restart', async () => {
  const path = join(tempFolder(), 'test.db')
  const first = await testEngine(SCHEMA, [], { store: await openSqliteStore(path) })
  const after = await first.write()
  const many = times(11_000, (n) => `doc:d${n}#viewer@user:ann`)
  const heavy = times(300, (n) => `doc:h${n}#viewer@user:ann[note:{"text":"${'x'.repeat(20_000)}"}]`)
  await first.engine.bootstrap(
    { schema: `${SCHEMA} definition extra {}`, relationships: many.map(rel) },
    { overwrite: true },
  )
  await first.write(touch(heavy))
  await first.engine.delete({ filter: { resourceIdPrefix: 'd' } })
  await first.write(touch(ann))
  await first.engine.close()

  const { engine } = await testEngine('', [], { store: await openSqliteStore(path) })
  const seen = []
  let events = 0
  for (let token = after; seen.at(-1) !== `touch ${ann}`; events++) {
    const { next, stop } = await watching(engine, { after: token, schemaEvents: true })
    const event = await next()
    await stop()
    seen.push(...[show(event)].flat())
    token = event.token
  }
  const as = (operation, lines) => lines.map((line) => `${operation} ${line}`)
  expect(
    seen.join() ===
      [...as('touch', many), 'schema', ...as('touch', heavy), ...as('delete', many), `touch ${ann}`].join(),
  ).toBe(true)
  expect(events).toBe(3 + 1 + 2 + 3 + 1)
})

test('a watcher that does not read holds up nobody, and misses nothing', async () => {
  const { engine, write } = await testEngine(SCHEMA)
  const [slow, quick] = [await watching(engine), await watching(engine)]
  const below = seeded(1)
  const lines = times(600, (n) => `doc:d${n}#viewer@user:ann[note:{"text":"${'x'.repeat(below(24_000))}y"}]`)
  const followed = quick.take(1200)
  await Promise.all(lines.flatMap((line) => [write(touch(line)), write(remove(line))]))
  const expected = lines.flatMap((line) => [`touch ${line}`, `delete ${line}`]).join()
  for (const events of [await followed, await slow.take(1200)])
    expect(events.flatMap(show).join() === expected).toBe(true)
})

test('a cursor or a watcher older than the window gets an error, never a gap', async () => {
  const { engine, write, clock } = await testEngine(SCHEMA, [], { gcWindowMs: 1000 })
  const after = await write()
  await write(touch(ann))
  const behind = await watching(engine, { after })
  await write(remove(ann))
  clock.nowMs += 1001
  await expect(watching(engine, { after })).rejects.toMatchObject({ code: 'revision_out_of_range' })
  await engine.collect()
  await expect(behind.next()).rejects.toMatchObject({ code: 'revision_out_of_range' })
})

test.each([
  [{ after: 'garbled!' }, 'invalid_argument'],
  [{ after: new TokenCodec('12345678').encode({ revision: 1, mark: 1 }) }, 'foreign_token'],
  [{ filters: [{}] }, 'invalid_filter'],
  [{ filters: [{ resourceType: 'nope' }] }, 'unknown_definition'],
])('refuses %j', async (request, code) => {
  await expect(watching((await testEngine(SCHEMA)).engine, request)).rejects.toMatchObject({ code })
})

test('a waiting watch ends when its caller leaves, or the engine closes', async () => {
  const { engine } = await testEngine(SCHEMA)
  const [left, closed] = [await watching(engine), await watching(engine)]
  const outcomes = Promise.allSettled([left.next(), closed.next()])
  left.leaving.abort()
  await engine.close()
  expect((await outcomes).map(({ reason }) => reason.code)).toEqual(['cancelled', 'unavailable'])
})
