import { describe, expect, test, vi } from 'vitest'
import { connect } from '../../src/client/index.js'
import { createAuthorizer } from '../../src/integrations/rag/index.js'
import { startTestServer } from '../../src/testing/index.js'
import { CLIENT_FACTORIES, closedAtEnd, failure, SCHEMA } from '../library/clients.js'
import { relayTo } from '../support/relay.js'
import { times } from '../support/seeded.js'

const page = (id, text = '') => ({ text, metadata: { resource_id: id } })
const idsOf = ({ authorizedDocuments }) => authorizedDocuments.map(({ metadata }) => metadata.resource_id)
const grants = (...ids) => ids.map((id) => `page:${id}#viewer@user:ann`)
const authorizerOf = (client, options = {}) => createAuthorizer({ client, resourceType: 'page', ...options })

describe.each(CLIENT_FACTORIES)('through $name', ({ openWith }) => {
  test('one bulk check keeps order and every chunk, and denies bad ids alone', async () => {
    const db = await openWith(...grants('a', 'c', 7), 'page:open#viewer@user:*')
    const checkMany = vi.fn(db.checkMany)
    const kept = [page('c', '1'), page('a', '2'), page('c', '3'), page(7), page(7n), page('open')]
    const denied = ['b', '*', 'a#viewer', 'a b', 'b'].map((id) => page(id))
    const withoutId = [{}, null, ...[undefined, '', 1.5, 2 ** 53, ['a'], { toString: () => 'a' }].map((id) => page(id))]
    const documents = [...denied, ...kept.slice(0, 2), ...withoutId, ...kept.slice(2)]
    for (const subject of ['ann', 'user:ann']) {
      expect(await authorizerOf({ ...db, checkMany }).filter(documents, subject)).toEqual({
        authorizedDocuments: kept,
        totalRetrieved: 19,
        totalAuthorized: 6,
        authorizationRate: 6 / 19,
        deniedResourceIds: ['b', '*', 'a#viewer', 'a b'],
        failedResourceIds: [],
        totalWithoutId: 8,
        checkLatencyMs: expect.any(Number),
        failedOpen: false,
      })
    }
    expect(checkMany.mock.calls.map(([checks]) => checks.length)).toEqual([5, 5])
    expect(await authorizerOf(db).filter([], 'ann')).toMatchObject({ authorizationRate: 0 })
  })

  test('conditional is denied until the context decides it, and a snapshot can be named', async () => {
    const db = await openWith('page:a#viewer@user:ann[on_floor]')
    const authorizer = authorizerOf(db, { context: { floor: 3 } })
    expect(await authorizer.can('a', 'ann')).toBe(false)
    expect(await authorizer.allowedIds('ann')).toEqual([])
    expect(await authorizer.can('a', 'ann', { context: { badge: 3 } })).toBe(true)
    const { token } = await db.write({ touch: grants('b') })
    await db.write({ delete: grants('b') })
    expect(await authorizer.can('b', 'ann')).toBe(false)
    expect(await authorizer.can('b', 'ann', { consistency: { atExactSnapshot: token } })).toBe(true)
  })

  test('a caveat that fails denies its own document', async () => {
    const db = await openWith(...grants('b'))
    await db.writeSchema(SCHEMA.replace('floor == badge', 'floor / badge == 1'))
    await db.write({ touch: ['page:a#viewer@user:ann[on_floor:{"floor":1,"badge":0}]'] })
    const result = await authorizerOf(db, { failOpen: true }).filter([page('a'), page('b')], 'ann')
    expect([idsOf(result), result.deniedResourceIds, result.failedResourceIds]).toEqual([['b'], ['a'], ['a']])
    expect(idsOf(await authorizerOf(db).retrieve(() => [page('a'), page('b')], 'ann'))).toEqual(['b'])
  })

  test('more ids, or longer ones, than one request takes are all checked', async () => {
    const long = times(5000, (index) => `${index}`.padStart(1000, 'x'))
    const authorizer = authorizerOf(await openWith(...grants(10_400, long[4999])))
    expect((await authorizer.filterIds(times(10_500, Number), 'ann')).authorizedDocuments).toEqual([10_400])
    expect((await authorizer.filterIds(long, 'ann')).authorizedDocuments).toEqual([long[4999]])
  })

  test.each([
    ['ann', { permission: 'veiw' }, 'unknown_relation'],
    ['ann', { resourceType: 'pages' }, 'unknown_definition'],
    ['ann', { subjectType: 'person' }, 'unknown_definition'],
    ['ann', { permision: 'edit' }, 'invalid_argument'],
    ['ann', { consistency: 'fresh' }, 'invalid_argument'],
    ...['*', 'user:*', '', undefined, 'group:g#member', 'ann#member'].map((who) => [who, {}, 'invalid_argument']),
  ])('failOpen does not cover the mistake %s %o', async (subject, call, code) => {
    const authorizer = authorizerOf(await openWith(), { failOpen: true })
    await expect(authorizer.filter([page('a')], subject, call)).rejects.toMatchObject(failure(code))
    await expect(authorizer.retrieve(() => [page('a')], subject, call)).rejects.toMatchObject(failure(code))
  })

  describe('retrieve', () => {
    const corpus = times(300, (index) => page(`p${index}`))
    const store = () =>
      vi.fn(({ limit, ids }) =>
        corpus.filter(({ metadata }) => ids?.includes(metadata.resource_id) ?? true).slice(0, limit),
      )
    const limitsOf = (search) => search.mock.calls.map(([{ limit }]) => limit)

    test('both filters find the same best k, and auto chooses by the size of the allowed set', async () => {
      const authorizer = authorizerOf(await openWith(...grants('p3', 'p50', 'p120', 'p299')))
      for (const [options, strategy, limits] of [
        [{}, 'pre', [3]],
        [{ maxIds: 4 }, 'pre', [3]],
        [{ maxIds: 3 }, 'post', [6, 24, 96, 384]],
        [{ strategy: 'post' }, 'post', [6, 24, 96, 384]],
      ]) {
        const search = store()
        const result = await authorizer.retrieve(search, 'ann', { k: 3, ...options })
        expect([idsOf(result), result.strategy, limitsOf(search)]).toEqual([['p3', 'p50', 'p120'], strategy, limits])
      }
      const tooMany = authorizer.retrieve(store(), 'ann', { strategy: 'pre', maxIds: 3 })
      await expect(tooMany).rejects.toMatchObject(failure('resource_exhausted', /more than 3/))
    })

    test('the postfilter says whether it stopped at its bound or at the end of the store', async () => {
      const authorizer = authorizerOf(await openWith(...grants('p3', 'p299')))
      const bounded = await authorizer.retrieve(store(), 'ann', { strategy: 'post', maxFetched: 50 })
      expect([idsOf(bounded), bounded.totalRetrieved, bounded.reachedBound]).toEqual([['p3'], 50, true])
      const whole = await authorizer.retrieve(store(), 'ann', { strategy: 'post' })
      expect([idsOf(whole), whole.reachedBound]).toEqual([['p3', 'p299'], false])
    })

    test('a store that ignores the ids leaks nothing, and is never given an empty list', async () => {
      const authorizer = authorizerOf(await openWith(...grants('p1')))
      const ignoresIds = vi.fn(() => corpus)
      expect(idsOf(await authorizer.retrieve(ignoresIds, 'ann'))).toEqual(['p1'])
      expect(idsOf(await authorizer.retrieve(ignoresIds, 'bob'))).toEqual([])
      expect(ignoresIds).toHaveBeenCalledTimes(1)
    })
  })
})

test('an outage throws; with failOpen it is logged, marked, and still drops documents with bad ids', async () => {
  const server = closedAtEnd(await startTestServer({ schema: SCHEMA }))
  const relay = await relayTo(Number(server.endpoint.split(':')[1]))
  relay.mode = 'refused'
  const client = closedAtEnd(connect({ endpoint: relay.endpoint, token: server.token, maxRetries: 0 }))
  const documents = [page('a', 'secret'), page('*'), {}]
  await expect(authorizerOf(client).filter(documents, 'ann')).rejects.toMatchObject(failure('unavailable'))
  await expect(authorizerOf(client).retrieve(() => documents, 'ann')).rejects.toMatchObject(failure('unavailable'))

  const logger = { error: vi.fn(), debug: vi.fn() }
  const failingOpen = authorizerOf(client, { failOpen: true, logger })
  for (const result of [await failingOpen.filter(documents, 'ann'), await failingOpen.retrieve(() => documents, 'ann')])
    expect([idsOf(result), result.failedOpen]).toEqual([['a'], true])
  expect(logger.error.mock.calls.map(([, message]) => message)).toEqual(times(2, () => expect.stringMatching(/OPEN/)))
  expect(JSON.stringify([logger.error.mock.calls, logger.debug.mock.calls])).not.toContain('secret')
})

test('failOpen covers no wrong key, TLS mismatch, closed client or cancellation', async () => {
  const { endpoint, token } = closedAtEnd(await startTestServer({ schema: SCHEMA }))
  const filter = (client, call?) => authorizerOf(client, { failOpen: true }).filter([page('a')], 'ann', call)
  const clientWith = (options) => closedAtEnd(connect({ endpoint, token, maxRetries: 0, ...options }))
  await expect(filter(clientWith({ token: 'wrong' }))).rejects.toMatchObject(failure('permission_denied'))
  await expect(filter(clientWith({ tls: { serverName: 'localhost' } }))).rejects.toMatchObject(failure('unavailable'))
  const client = clientWith({})
  await expect(filter(client, { signal: AbortSignal.abort() })).rejects.toMatchObject(failure('cancelled'))
  const signal = AbortSignal.abort(new DOMException('late', 'TimeoutError'))
  await expect(filter(client, { signal })).rejects.toMatchObject(failure('deadline_exceeded'))
  await client.close()
  await expect(filter(client)).rejects.toMatchObject(failure('closed'))
  expect(() => authorizerOf(client, { failOpen: 'false' })).toThrow('`failOpen` must be true or false')
  expect(() => authorizerOf(Promise.resolve(client))).toThrow('await open()')
})
