// The tests of the `Store` contract (src/store/store.ts). Every implementation runs them, by calling `storeContract`.

import { randomBytes } from 'node:crypto'
import { expect, onTestFinished, test } from 'vitest'
import { matchesFilter } from '../../src/model/filter.js'
import { keyFields } from '../../src/model/relationship.js'
import { formatRelationship } from '../../src/model/relationship-text.js'
import { all, rel } from '../support/engine.js'
import { seeded, times } from '../support/seeded.js'

const texts = async (pages) => (await all(pages)).flat().map(formatRelationship)
const sortKey = (relationship) => keyFields(relationship).join(' ')
const byKey = (a, b) => (sortKey(a) < sortKey(b) ? -1 : 1)
const change = (revision, { added = [], removed = [], ...rest } = {}) => ({
  revision,
  mark: revision + 100,
  committedAtMs: revision * 1000,
  added: added.map(rel),
  removed: removed.map(rel),
  ...rest,
})

/** Declares the tests that every store must pass. `open` must return a new, empty store on each call. */
export function storeContract(open) {
  async function setUp() {
    const store = await open()
    onTestFinished(() => store.close())
    const commit = (content) =>
      store.transact(async (transaction) => {
        await transaction.append([change(transaction.head.revision + 1, content)])
        return transaction.head.revision + 1
      })
    const origin = await store.head()
    const at = (revision) => (revision === 0 ? origin : { revision, mark: revision + 100 })
    return { store, commit, at }
  }
  const ann = 'doc:plan#viewer@user:ann'
  const bob = 'doc:plan#viewer@user:bob'

  test('starts empty, at revision 0, with an id of its own', async () => {
    const [{ store, at }, { store: other }] = [await setUp(), await setUp()]
    expect((await store.head()).revision).toBe(0)
    expect(await store.schemaAt(at(0))).toBe('')
    expect(await texts(store.readAll(at(0)))).toEqual([])
    expect(store.id).not.toBe(other.id)
  })

  test('a delete leaves earlier revisions intact', async () => {
    const { store, commit, at } = await setUp()
    await commit({ added: [ann] })
    await commit({ removed: [ann], added: [bob] })
    await commit({ added: [ann] })
    for (const [revision, expected] of [[], [ann], [bob], [ann, bob]].entries()) {
      expect(await texts(store.read({}, at(revision)))).toEqual(expected)
      expect((await texts(store.readAll(at(revision)))).sort()).toEqual(expected)
      expect(await texts(await store.readEach([rel(ann), rel(bob)], at(revision), 5))).toEqual(expected)
    }
  })

  test('a revision of another history is rejected', async () => {
    const { store, commit, at } = await setUp()
    await commit({ added: [ann] })
    await commit({ added: [bob] })
    for (const lost of [{ revision: 1, mark: 7 }, at(3)]) {
      const reads = [
        store.read({}, lost),
        store.readAll(lost),
        store.readLog(at(0), lost),
        store.readLog(lost, at(2)),
      ].map(all)
      const outcomes = await Promise.allSettled([
        ...reads,
        store.schemaAt(lost),
        store.readEach([rel(ann)], lost, 1),
        store.readMarks(lost, 1),
      ])
      expect(outcomes.map(({ reason }) => reason?.code)).toEqual(times(7, () => 'revision_out_of_range'))
    }
  })

  test('readEach returns one list for each filter, cut at the limit', async () => {
    const { store, commit, at } = await setUp()
    await commit({ added: [bob, ...times(9, (n) => `doc:d${n}#viewer@user:ann`)] })
    const filters = [
      { subjectType: 'user', subjectId: 'ann' },
      { resourceType: 'doc', resourceId: 'none' },
      rel(bob),
      { subjectType: 'user', subjectId: 'bob' },
    ]
    expect(
      (await store.readEach(filters, at(1), 4)).map((list) => list.map(({ subjectId }) => subjectId).join()),
    ).toEqual(['ann,ann,ann,ann', '', 'bob', 'bob'])
  })

  test('revisions that are appended together may undo each other', async () => {
    const { store, at } = await setUp()
    const changes = [
      { added: [ann], schema: 'one' },
      { removed: [ann], added: [bob] },
      { added: [ann] },
      { removed: [ann, bob] },
    ]
    await store.transact((transaction) =>
      transaction.append(changes.map((content, index) => change(index + 1, content))),
    )
    for (const [index, expected] of [[ann], [bob], [ann, bob], []].entries())
      expect(await texts(store.read({}, at(index + 1)))).toEqual(expected)
    expect(await store.transact(async (transaction) => [transaction.schemaMark, await transaction.schema()])).toEqual([
      101,
      'one',
    ])
  })

  test('a large addition does not disturb readers, and still detects a duplicate key', async () => {
    const { store, commit, at } = await setUp()
    await commit({ added: [ann] })
    const many = times(20_000, (n) => `doc:d${n}#viewer@user:ann`)
    const byAnn = async (revision) =>
      (await texts(store.read({ subjectType: 'user', subjectId: 'ann' }, at(revision)))).length
    const add = (added) =>
      store.transact(async (transaction) => {
        await transaction.expectOnlyAdditions?.(added.length)
        await transaction.append([change(2, { added })])
        expect(await byAnn(1)).toBe(1)
      })
    await expect(add([...many, ann])).rejects.toMatchObject({ code: 'already_exists' })
    await add(many)
    expect(await byAnn(2)).toBe(20_001)
    await expect(commit({ added: [many[5]] })).rejects.toMatchObject({ code: 'already_exists' })
  })

  test('keeps the longest names', async () => {
    const { store, at } = await setUp()
    const noise = (length) => randomBytes(length).toString('base64').slice(0, length)
    const [resourceType, subjectType, resourceId, subjectId, relation, subjectRelation] = [
      128, 128, 1024, 1024, 64, 64,
    ].map(noise)
    const long = { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation }
    await store.transact((transaction) => transaction.append([{ ...change(1), added: [long] }]))
    expect((await all(store.read({}, at(1)))).flat()).toEqual([long])
  })

  test('keeps caveats, expiries, schemas and metadata exactly', async () => {
    const { store, commit, at } = await setUp()
    const awkward = 'nul \0, quote \' " \\, lone \ud800, emoji 😀'
    const context = `{"__proto__":{"a":[1.5,null,1e+300]},"text":${JSON.stringify(awkward)}}`
    const lines = [
      `doc:007#viewer@user:1e3[odd:${context}][expiration:9999-12-31T23:59:59.999999999Z]`,
      'doc:null#viewer@user:*[plain][expiration:0001-01-01T00:00:00Z]',
    ]
    await commit({ added: lines, schema: awkward, metadata: { awkward } })
    expect(await texts(store.read({}, at(1)))).toEqual(lines)
    expect(await store.schemaAt(at(1))).toBe(awkward)
    expect(await all(store.readLog(at(0), at(1)))).toEqual([
      { ...change(1, { added: lines, schema: awkward, metadata: { awkward } }), endsRevision: true },
    ])
  })

  test('a prefix is plain text, and case matters', async () => {
    const { store, commit, at } = await setUp()
    const ids = ['A_b', 'a', 'a_', 'a_b', 'a_|', 'axb']
    await commit({ added: ids.map((id) => `doc:${id}#viewer@user:ann`) })
    for (const rest of [{}, { resourceType: 'doc' }, { subjectType: 'user', subjectId: 'ann' }]) {
      const found = async (resourceIdPrefix) =>
        (await all(store.read({ ...rest, resourceIdPrefix }, at(1)))).flat().map(({ resourceId }) => resourceId)
      expect(await found('a_')).toEqual(['a_', 'a_b', 'a_|'])
      expect(await found('A')).toEqual(['A_b'])
      expect(await found('a%')).toEqual([])
      expect(await found('%')).toEqual([])
    }
  })

  test('every kind of filter gives its matches in order, from any position', async () => {
    const { store, commit, at } = await setUp()
    const randomBelow = seeded(1)
    const pick = (choices) => choices[randomBelow(choices.length)]
    const line = () =>
      `${pick(['doc', 'doc/sub', 'docs'])}:d${randomBelow(150)}#${pick(['owner', 'viewer'])}@` +
      pick([`user:u${randomBelow(12)}`, 'user:*', `team:u${randomBelow(3)}`, `team:u${randomBelow(3)}#member`])
    const written = [...new Set(times(6000, line))]
    const removed = written.filter(() => randomBelow(4) === 0)
    await commit({ added: written })
    await commit({ removed, added: removed.slice(0, 200) })
    const gone = new Set(removed.slice(200))
    const stored = written
      .filter((text) => !gone.has(text))
      .map(rel)
      .sort(byKey)

    for (let fields = 0; fields < 128; fields++) {
      const sample = pick(stored)
      const whole = { ...sample, resourceIdPrefix: sample.resourceId.slice(0, 2) }
      const filter = Object.fromEntries(Object.entries(whole).filter((_, index) => fields & (1 << index)))
      const expected = stored.filter((relationship) => matchesFilter(filter, relationship))
      const label = JSON.stringify(filter)
      expect(await texts(store.read(filter, at(2))), label).toEqual(expected.map(formatRelationship))
      const skipped = randomBelow(expected.length)
      expect(await texts(store.read(filter, at(2), expected[skipped])), label).toEqual(
        expected.slice(skipped + 1).map(formatRelationship),
      )
    }
  })

  test('resuming after a key outside the filter returns only matches', async () => {
    const { store, commit, at } = await setUp()
    await commit({ added: ['doc:a#viewer@user:ann', 'doc:b#viewer@user:ann', 'doc:c#viewer@user:ann'] })
    const pages = store.read({ resourceType: 'doc', resourceIdPrefix: 'b' }, at(1), rel('doc:0#viewer@user:ann'))
    expect(await texts(pages)).toEqual(['doc:b#viewer@user:ann'])
  })

  test('the log gives each revision once and in order, however large', async () => {
    const { store, commit, at } = await setUp()
    const many = times(9000, (n) => `doc:d${n}#viewer@user:ann`)
    const history = [
      { added: many, schema: 'one' },
      {},
      { removed: many, added: many.slice(0, 4096) },
      ...times(600, (n) => ({ removed: [many[n]], added: [many[5000 + n]] })),
    ]
    for (const content of history) await commit(content)
    for (const after of [0, 2, 290]) {
      const log = await all(store.readLog(at(after), at(history.length)))
      expect(log.filter(({ endsRevision }) => endsRevision).map(({ revision }) => revision)).toEqual(
        times(history.length - after, (n) => after + n + 1),
      )
      for (const [index, { added = [], removed = [] }] of [...history.entries()].slice(after)) {
        const parts = log.filter(({ revision }) => revision === index + 1)
        const inOrder = parts.flatMap((part) => [...part.removed, ...part.added]).map(formatRelationship)
        expect(inOrder).toEqual([...removed.filter((line) => !added.includes(line)), ...added])
      }
    }
    const [first, ...rest] = (await all(store.readLog(at(0), at(1)))).map(({ schema }) => schema)
    expect([first, new Set(rest)]).toEqual(['one', new Set([undefined])])
  })

  test('a transaction sees its own changes, and nobody else does until it commits', async () => {
    const { store, commit, at } = await setUp()
    await commit({ added: [ann] })
    await store.transact(async (transaction) => {
      await transaction.append([change(2, { removed: [ann] }), change(2, { added: [bob] })])
      expect((await transaction.find([rel(ann), rel(bob)])).map(formatRelationship)).toEqual([bob])
      expect(await texts(transaction.read({}))).toEqual([bob])
      expect(await store.head()).toEqual(at(1))
      expect(await store.findCommit(2)).toBeUndefined()
      expect(await texts(store.read({}, at(1)))).toEqual([ann])
    })
    expect(await store.head()).toEqual(at(2))
    expect(await store.findCommit(2)).toEqual({ ...at(2), committedAtMs: 2000 })
  })

  test.each([
    ['its work throws', () => Promise.reject(new Error('no'))],
    ['it adds what is there', (transaction) => transaction.append([change(3, { added: [ann] })])],
    [
      'it removes what is not there',
      (transaction) => transaction.append([change(3, { removed: ['doc:x#viewer@user:x'] })]),
    ],
    ['it skips a revision', (transaction) => transaction.append([change(4)])],
    ['it ignores a failure', (transaction) => transaction.append([change(3, { added: [ann] })]).catch(() => {})],
  ])('a transaction leaves nothing when %s', async (_, fail) => {
    const { store, commit, at } = await setUp()
    await commit({ added: [ann] })
    const failed = store.transact(async (transaction) => {
      await transaction.append([change(2, { added: [bob], schema: 'lost' })])
      await fail(transaction)
    })
    await expect(failed).rejects.toThrow()
    expect(await store.head()).toEqual(at(1))
    expect(await commit({ added: ['doc:next#viewer@user:ann'] })).toBe(2)
    expect(await texts(store.read({}, at(2)))).toEqual(['doc:next#viewer@user:ann', ann])
    expect(await store.schemaAt(at(2))).toBe('')
  })

  test('a counter is registered once, with its transaction', async () => {
    const { store } = await setUp()
    const set = (filter) => store.transact((transaction) => transaction.setCounter('docs', filter))
    const filter = { subjectType: 'user', subjectRelation: '' }
    expect([await set(undefined), await set(filter), await set({ resourceType: 'doc' })]).toEqual([false, true, false])
    const failed = store.transact(async (transaction) =>
      Promise.reject(await transaction.setCounter('docs', undefined)),
    )
    await expect(failed).rejects.toBe(true)
    expect(await store.findCounter('docs')).toEqual(filter)
    expect([await set(undefined), await store.findCounter('docs')]).toEqual([true, undefined])
  })

  test('concurrent transactions get consecutive revisions', async () => {
    const { commit } = await setUp()
    const revisions = await Promise.all(times(20, (n) => commit({ added: [`doc:d${n}#viewer@user:ann`] })))
    expect(revisions).toEqual(times(20, (n) => n + 1))
  })

  test('collection frees what is superseded or long expired, and keeps the rest', async () => {
    const { store, commit, at } = await setUp()
    const many = times(1200, (n) => `doc:d${n}#viewer@user:ann`)
    const expired = 'doc:old#viewer@user:ann[expiration:1970-01-01T00:00:01Z]'
    const bornExpired = 'doc:new#viewer@user:ann[expiration:1970-01-01T00:00:01Z]'
    await commit({ added: [...many, ann, expired], schema: 'one' })
    await commit({ removed: many, schema: 'two' })
    await commit({ added: [bob] })
    await commit({ removed: [ann], added: [bornExpired] })

    expect(await store.collectGarbage(3500, 4)).toBe(1201)
    expect(await texts(store.read({}, at(3)))).toEqual([ann, bob])
    expect(await store.schemaAt(at(3))).toBe('two')
    expect(await all(store.readLog(at(3), at(4)))).toMatchObject([change(4, { removed: [ann], added: [bornExpired] })])
    for (const old of [store.read({}, at(2)), store.readAll(at(2)), store.readLog(at(2), at(4))]) {
      await expect(all(old)).rejects.toMatchObject({ code: 'revision_out_of_range' })
    }
    await expect(store.readEach([rel(ann)], at(2), 1)).rejects.toMatchObject({ code: 'revision_out_of_range' })
    expect(await store.readMarks(at(4), 9)).toEqual([103, 104])
    await expect(store.schemaAt(at(2))).rejects.toMatchObject({ code: 'revision_out_of_range' })

    expect(await store.collectGarbage(9000, 3)).toBe(0)
    expect(await store.collectGarbage(9000, 4)).toBe(2)
    expect(await texts(store.read({}, at(4)))).toEqual([bob])
  })

  test('a read fails, and returns no partial result, if its revision is collected meanwhile', async () => {
    const { store, commit, at } = await setUp()
    const many = times(500, (n) => `doc:d${n}#viewer@user:ann`)
    await commit({ added: many })
    await commit({ removed: many })
    const pages = store.read({}, at(1))[Symbol.asyncIterator]()
    await pages.next()
    await store.collectGarbage(9000, 2)
    await expect(pages.next()).rejects.toMatchObject({ code: 'revision_out_of_range' })
  })
}
