import { afterEach, describe, expect, test, vi } from 'vitest'
import { all, rel } from '../../../test/support/engine.js'
import { gate, never } from '../../../test/support/grpc-harness.js'
import { times } from '../../../test/support/seeded.js'
import { revisionLostError } from '../store.js'
import { withHedging } from './hedging.js'
import { withReadOnly } from './read-only.js'
import { withReplicas } from './replicas.js'
import { withSingleflight } from './singleflight.js'

const AT = { revision: 5, mark: 1 }
afterEach(() => vi.useRealTimers())

test('read-only refuses writes and collects nothing', async () => {
  const store = withReadOnly({ transact: never, collectGarbage: never })
  await expect(store.transact(never)).rejects.toMatchObject({ code: 'read_only' })
  expect(await store.collectGarbage(1, 1)).toBe(0)
})

describe('singleflight', () => {
  test('callers that ask for the head during a query share the next one, even if that query fails', async () => {
    const first = gate()
    let queries = 0
    const store = withSingleflight({
      head: () =>
        ++queries === 1 ? first.opened.then(() => Promise.reject(new Error('lost'))) : Promise.resolve(queries),
    })
    const answers = Promise.allSettled(times(4, () => store.head()))
    first.open()
    expect((await answers).map(({ value, reason }) => value ?? reason.message)).toEqual(['lost', 2, 2, 2])
    expect(await store.head()).toBe(3)
  })

  test('identical queries about the past share a query', async () => {
    const findCommit = vi.fn(async (revision) => ({ revision }))
    const store = withSingleflight({ findCommit })
    await Promise.all([1, 1, 2, 1].map((revision) => store.findCommit(revision)))
    expect(findCommit.mock.calls).toEqual([[1], [2]])
  })
})

describe('hedging', () => {
  const after = (ms, value) => new Promise((resolve) => setTimeout(resolve, ms, value))
  function setUp(...replies) {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
    const readEach = vi.fn(() => replies.shift()())
    const store = withHedging({ readEach }, { initialSlowMs: 10, maxTimings: 100, quantile: 0.9 })
    return {
      readEach,
      ask: async () => (await Promise.all([store.readEach().catch(String), vi.runAllTimersAsync()]))[0],
    }
  }

  test('a slow read is sent again, and the first answer wins; a failure wins only if both fail', async () => {
    const fail = (ms) => () => after(ms).then(() => Promise.reject('failed'))
    const { ask, readEach } = setUp(
      () => after(5, 'quick'),
      never,
      () => after(5, 'second'),
      () => after(50, 'first'),
      fail(1),
      fail(20),
      fail(1),
      fail(1),
    )
    expect([await ask(), await ask(), await ask(), await ask(), await ask()]).toEqual([
      'quick',
      'second',
      'first',
      'failed',
      'failed',
    ])
    expect(readEach).toHaveBeenCalledTimes(8)
  })

  test('the hedging delay adapts to recent timings', async () => {
    const { ask, readEach } = setUp(...times(64, () => () => after(50)), () => after(40))
    for (let count = 0; count < 33; count++) await ask()
    expect(readEach).toHaveBeenCalledTimes(65)
  })
})

describe.for(['checking', 'strict'])('%s replicas', (mode) => {
  const ROWS = ['a', 'b', 'c'].map((id) => rel(`doc:${id}#viewer@user:ann`))
  function reader(name, failure?) {
    const attempt = async (value) => (failure ? Promise.reject(failure) : value)
    return {
      findCommit: vi.fn(async () => (failure?.code ? undefined : attempt(AT))),
      schemaAt: vi.fn(() => attempt(name)),
      read: async function* (_filter, _at, after) {
        for (const row of ROWS.slice(ROWS.indexOf(after) + 1))
          yield name === 'dies' && row === ROWS[1] ? Promise.reject(new Error('gone')) : [row]
      },
    }
  }

  test('are used round-robin; the primary answers for one that lags, and one that is down is skipped', async () => {
    const [good, lagging, down] = [
      reader('good'),
      reader('lagging', revisionLostError(5)),
      reader('down', new Error('refused')),
    ]
    const onDown = vi.fn()
    const store = withReplicas(reader('primary'), [good, lagging, down], { mode, onDown, probeIntervalMs: 1e9 })
    const answers = []
    for (let count = 0; count < 7; count++) answers.push(await store.schemaAt(AT))
    expect(answers).toEqual(['good', 'primary', 'primary', 'primary', 'good', 'primary', 'good'])
    expect(onDown.mock.calls).toEqual([[3, expect.any(Error)]])
    expect([good.findCommit.mock.calls.length, lagging.schemaAt.mock.calls.length]).toEqual(
      mode === 'checking' ? [1, 0] : [0, 3],
    )
  })

  test('a replica that is down gets no request until a probe has succeeded', async () => {
    vi.useFakeTimers()
    const replica = reader('replica')
    for (const call of [replica.findCommit, replica.schemaAt]) call.mockRejectedValue(new Error('silent'))
    const store = withReplicas(reader('primary'), [replica], { mode, probeIntervalMs: 10 })
    await store.schemaAt(AT)
    replica.findCommit.mockClear()
    await vi.advanceTimersByTimeAsync(40)
    expect(replica.findCommit).toHaveBeenCalledTimes(4)
    replica.schemaAt.mockReset().mockResolvedValue('replica')
    expect(await store.schemaAt(AT)).toBe('primary')
    replica.findCommit.mockResolvedValue(AT)
    await vi.advanceTimersByTimeAsync(9)
    expect(await store.schemaAt(AT)).toBe('primary')
    await vi.advanceTimersByTimeAsync(1)
    expect(await store.schemaAt(AT)).toBe('replica')
  })

  test('a read that loses its replica goes on from the same row', async () => {
    expect((await all(withReplicas(reader('primary'), [reader('dies')], { mode }).read({}, AT))).flat()).toEqual(ROWS)
  })
})
