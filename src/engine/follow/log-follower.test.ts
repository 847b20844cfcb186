// A node whose graph falls behind a healthy store. Two engines share one store, and the test holds back the log of one.
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { rel, remove, testEngine, touch } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { openMemoryStore } from '../../store/sqlite/open.js'
import { plainStore } from '../../store/store.js'

const SCHEMA = 'definition user {} definition doc { relation viewer: user }'
const [ann, bob, imported] = ['doc:a#viewer@user:ann', 'doc:a#viewer@user:bob', 'doc:d2999#viewer@user:u']
const BOUND_MS = 5000

beforeEach(() => void vi.useFakeTimers({ toFake: ['performance', 'Date'] }))
afterEach(() => void vi.useRealTimers())

/** Leaves `reader` in the middle of an import, after which `writer` has revoked ann's access. */
async function behindAnImport(settings = {}) {
  const store = plainStore(await openMemoryStore())
  const control = { gate: gate(), isReachable: true, poll: undefined, polls: 0 }
  const writer = await testEngine(SCHEMA, [ann], { store })
  const held = {
    ...store,
    close: async () => {},
    listen: (poll) => (control.poll = poll),
    async head() {
      if (!control.isReachable) throw new Error('no route')
      return store.head().finally(() => control.polls++)
    },
    async *log(after, through) {
      for await (const change of store.log(after, through)) {
        yield change
        if (!change.completes) await control.gate.promise
      }
    },
  }
  const reader = await testEngine(undefined, [], { store: held, maxStalenessMs: BOUND_MS, onError() {}, ...settings })
  await writer.engine.import([times(3000, (n) => rel(`doc:d${n}#viewer@user:u`))])
  const revoked = await writer.write(remove(ann))
  async function passTheBound() {
    vi.advanceTimersByTime(BOUND_MS + 1)
    // The first poll may have begun before the clock moved.
    const enough = control.polls + 3
    while (control.polls < enough) await new Promise((resolve) => setImmediate(resolve, control.poll()))
  }
  return { store, writer, reader, control, revoked, passTheBound }
}

function gate() {
  let resolve
  const promise = new Promise((settle) => (resolve = settle))
  return { promise, resolve }
}

test.each([
  ['resident', {}],
  ['paged', { memoryBudgetBytes: 1 << 20 }],
])('a %s node that is applying a large revision goes on answering, and within its bound', async (_, settings) => {
  const { reader, control, passTheBound } = await behindAnImport(settings)
  await passTheBound()
  expect([reader.engine.isCurrent, reader.engine.isServing]).toEqual([false, true])
  expect([await reader.check(ann), await reader.check(imported)]).toEqual(['no', 'yes'])
  expect(await reader.subjects(ann)).toEqual([])
  expect(await reader.read({ resourceType: 'doc', resourceId: 'd2999' })).toEqual([imported])

  control.gate.resolve()
  await vi.waitUntil(() => reader.engine.isCurrent, 60_000)
  expect([await reader.check(ann), await reader.check(imported)]).toEqual(['no', 'yes'])
})

test.each(['fully_consistent', 'at_least_as_fresh', 'at_exact_snapshot'])(
  'it answers %s meanwhile, and never goes back to before that answer',
  async (mode) => {
    const { reader, revoked } = await behindAnImport()
    expect(await reader.check(ann)).toBe('yes')
    expect(await reader.check(ann, { consistency: { mode, token: revoked } })).toBe('no')
    expect(await reader.check(ann)).toBe('no')
  },
)

test('it takes writes meanwhile, and reads them', async () => {
  const { reader } = await behindAnImport()
  await reader.write(touch(bob))
  expect([await reader.check(bob), await reader.check(ann), reader.engine.isCurrent]).toEqual(['yes', 'no', false])
})

test('a watch that starts meanwhile gets exactly what follows its start', async () => {
  const { writer, reader, control, passTheBound } = await behindAnImport()
  await passTheBound()
  const batches = reader.engine.watch({})[Symbol.asyncIterator]()
  await batches.next()
  await writer.write(touch(bob))
  control.gate.resolve()
  expect((await batches.next()).value).toMatchObject([{ updates: touch(bob) }])
  await batches.return()
})

test('it refuses a token that is not in the history', async () => {
  const { reader, revoked } = await behindAnImport()
  const { tokens } = reader.engine
  const point = tokens.positionOf(revoked)
  for (const lost of [
    { ...point, mark: point.mark ^ 1 },
    { ...point, revision: point.revision + 1 },
  ]) {
    const consistency = { mode: 'at_least_as_fresh', token: tokens.of(lost) }
    await expect(reader.check(ann, { consistency })).rejects.toMatchObject({ code: 'revision_out_of_range' })
  }
})

test('it answers at_least_as_fresh for a token whose revision has been collected', async () => {
  const { store, writer, reader, revoked, passTheBound } = await behindAnImport()
  await passTheBound()
  await writer.write(touch(bob))
  const head = await store.head()
  await store.collect(writer.clock.nowMs + 1000, head.revision)
  expect(await store.commit(head.revision - 1)).toBeUndefined()
  expect(await reader.check(ann, { consistency: { mode: 'at_least_as_fresh', token: revoked } })).toBe('no')
  await expect(reader.check(ann, { consistency: { mode: 'at_exact_snapshot', token: revoked } })).rejects.toThrow(
    'older than the garbage collection window',
  )
})

test('it refuses a lost token whose revision has been collected, if the graph still has that mark', async () => {
  const { store, writer, reader, passTheBound } = await behindAnImport()
  await passTheBound()
  const first = await store.commit(1)
  await store.collect(writer.clock.nowMs + 1000, (await store.head()).revision)
  expect(await store.commit(1)).toBeUndefined()
  const consistency = { mode: 'at_least_as_fresh', token: reader.engine.tokens.of({ ...first, mark: first.mark ^ 1 }) }
  await expect(reader.check(ann, { consistency })).rejects.toThrow('not in this datastore')
})

test('it refuses a token that a failover lost, although its graph still has that revision', async () => {
  const [primary, promoted] = [plainStore(await openMemoryStore()), plainStore(await openMemoryStore())]
  const survivor = await testEngine(SCHEMA, [ann], { store: promoted })
  await survivor.write(touch(bob))
  await survivor.write(remove(bob))
  const store = { ...primary, listen() {} }
  const node = await testEngine(SCHEMA, [ann], { store, onError() {}, onWarning() {} })
  const revoked = await node.write(remove(ann))

  // The node sees the promoted store's later head. The log, which would show that the history differs, is held back.
  const slowLog = gate()
  const { head, commit, marks, load, schemaAt, read, readEach } = promoted
  Object.assign(store, { head, commit, marks, load, schemaAt, read, readEach })
  store.log = async function* (after, through) {
    await slowLog.promise
    yield* promoted.log(after, through)
  }
  expect(await node.check(ann, { consistency: { mode: 'fully_consistent' } })).toBe('yes')
  for (const mode of ['at_least_as_fresh', 'at_exact_snapshot'])
    await expect(node.check(ann, { consistency: { mode, token: revoked } })).rejects.toThrow('not in this datastore')
  const token = node.engine.tokens.of(await promoted.commit(2))
  for (const mode of ['at_least_as_fresh', 'at_exact_snapshot'])
    expect(await node.check(ann, { consistency: { mode, token } })).toBe('yes')
  slowLog.resolve()
})

test('it stops answering if it loses the store too', async () => {
  const { reader, control, passTheBound } = await behindAnImport()
  await passTheBound()
  control.isReachable = false
  vi.advanceTimersByTime(BOUND_MS + 1)
  expect(reader.engine.isServing).toBe(false)
  await expect(reader.check(ann)).rejects.toThrow('no route')
})
