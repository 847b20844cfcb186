// A node whose graph falls behind a healthy store. Two engines share one store, and the test holds back the log of one.
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { rel, remove, testEngine, touch } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { openMemoryStore } from '../../store/sqlite/open.js'
import { bindStoreMethods, revisionCollectedError } from '../../store/store.js'

const SCHEMA = 'definition user {} definition doc { relation viewer: user }'
const [ann, bob, imported] = ['doc:a#viewer@user:ann', 'doc:a#viewer@user:bob', 'doc:d2999#viewer@user:u']
const BOUND_MS = 5000

beforeEach(() => void vi.useFakeTimers({ toFake: ['performance', 'Date'] }))
afterEach(() => void vi.useRealTimers())

/** Leaves `reader` in the middle of an import, after which `writer` has revoked ann's access. */
async function behindAnImport(settings = {}) {
  const store = bindStoreMethods(await openMemoryStore())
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
    async *readLog(after, through) {
      for await (const change of store.readLog(after, through)) {
        yield change
        if (!change.endsRevision) await control.gate.promise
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
  const revisionId = tokens.decode(revoked)
  for (const lost of [
    { ...revisionId, mark: revisionId.mark ^ 1 },
    { ...revisionId, revision: revisionId.revision + 1 },
  ]) {
    const consistency = { mode: 'at_least_as_fresh', token: tokens.encode(lost) }
    await expect(reader.check(ann, { consistency })).rejects.toMatchObject({ code: 'revision_out_of_range' })
  }
})

test('it answers at_least_as_fresh for a token whose revision has been collected', async () => {
  const { store, writer, reader, revoked, passTheBound } = await behindAnImport()
  await passTheBound()
  await writer.write(touch(bob))
  const head = await store.head()
  await store.collectGarbage(writer.clock.nowMs + 1000, head.revision)
  expect(await store.findCommit(head.revision - 1)).toBeUndefined()
  expect(await reader.check(ann, { consistency: { mode: 'at_least_as_fresh', token: revoked } })).toBe('no')
  await expect(reader.check(ann, { consistency: { mode: 'at_exact_snapshot', token: revoked } })).rejects.toThrow(
    'older than the garbage collection window',
  )
})

test('it refuses a lost token whose revision has been collected, if the graph still has that mark', async () => {
  const { store, writer, reader, passTheBound } = await behindAnImport()
  await passTheBound()
  const first = await store.findCommit(1)
  await store.collectGarbage(writer.clock.nowMs + 1000, (await store.head()).revision)
  expect(await store.findCommit(1)).toBeUndefined()
  const consistency = {
    mode: 'at_least_as_fresh',
    token: reader.engine.tokens.encode({ ...first, mark: first.mark ^ 1 }),
  }
  await expect(reader.check(ann, { consistency })).rejects.toThrow('not in this datastore')
})

test('it refuses a token that a failover lost, although its graph still has that revision', async () => {
  const [primary, promoted] = [bindStoreMethods(await openMemoryStore()), bindStoreMethods(await openMemoryStore())]
  const survivor = await testEngine(SCHEMA, [ann], { store: promoted })
  await survivor.write(touch(bob))
  await survivor.write(remove(bob))
  const store = { ...primary, listen() {} }
  const node = await testEngine(SCHEMA, [ann], { store, onError() {}, onWarning() {} })
  const revoked = await node.write(remove(ann))

  // The node sees the promoted store's later head. The log, which would show that the history differs, is held back.
  const slowLog = gate()
  const { head, findCommit, readMarks, readAll, schemaAt, read, readEach } = promoted
  Object.assign(store, { head, findCommit, readMarks, readAll, schemaAt, read, readEach })
  store.readLog = async function* (after, through) {
    await slowLog.promise
    yield* promoted.readLog(after, through)
  }
  expect(await node.check(ann, { consistency: { mode: 'fully_consistent' } })).toBe('yes')
  for (const mode of ['at_least_as_fresh', 'at_exact_snapshot'])
    await expect(node.check(ann, { consistency: { mode, token: revoked } })).rejects.toThrow('not in this datastore')
  const token = node.engine.tokens.encode(await promoted.findCommit(2))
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

test('a write that commits during a reload is not missed, although the log then cannot be read', async () => {
  const shared = bindStoreMethods(await openMemoryStore())
  const other = await testEngine(SCHEMA, [ann], { store: shared })
  const store = { ...shared, close: async () => {}, listen() {} }
  const node = await testEngine(undefined, [], { store, onError() {}, onWarning() {} })
  const [loadStarted, mayLoad] = [gate(), gate()]

  // The node finds that the log no longer continues from its graph, and starts a reload, which is held back.
  await other.write(touch(bob))
  store.readLog = () => {
    throw revisionCollectedError(1)
  }
  store.readAll = async function* (at) {
    loadStarted.resolve()
    await mayLoad.promise
    yield* shared.readAll(at)
  }
  const reloading = node.check(bob, { consistency: { mode: 'fully_consistent' } }).catch(() => {})
  await loadStarted.promise

  // Both writes come after the revision that is being loaded. The first forces the node to read the log.
  await other.write(remove(bob))
  const { revision } = await shared.head()
  const revoking = node.write(remove(ann))
  await vi.waitUntil(async () => (await shared.head()).revision > revision, 60_000)
  store.readLog = () => {
    throw new Error('the log is unreadable')
  }
  mayLoad.resolve()
  await revoking

  store.readLog = shared.readLog
  expect(await node.check(ann)).toBe('no')
  await reloading
})
