import { expect, test, vi } from 'vitest'
import { LEASE_MS, TokenCache } from '../../src/integrations/policy/token-cache/token-cache.js'
import { sleep, stopClock } from '../support/clock.js'
import { seeded, times } from '../support/seeded.js'
import { recordingLogger } from './support.js'

/**
 * Simulates processes that share a bucket, and a database whose tokens are its revision numbers. `pause` runs before
 * and after each call, so that a test can interleave them.
 */
function cluster(pause = async (result?) => result) {
  const entries = new Map()
  const state = { revision: 0, version: 0, entries, tokensOfA: [] }
  const set = (key, value) => {
    entries.set(key, { value, version: ++state.version })
    if (key === 'a') state.tokensOfA.push(Number(value))
    return true
  }
  function startProcess() {
    const network = { isCut: false }
    const remote =
      (work) =>
      async (...args) => {
        await pause()
        if (network.isCut) throw new Error('cut off')
        return pause(work(...args))
      }
    const bucket = {
      get: remote((key) => entries.get(key)),
      put: remote(set),
      compareAndSet: remote((key, value, expected) => entries.get(key) === expected && set(key, value)),
    }
    const cache = new TokenCache(bucket, () => pause(String(state.revision)), recordingLogger())
    return Object.assign(network, {
      /** Returns the write's revision once the write may be acknowledged. */
      async write(id, revokes = true) {
        let own
        async function run() {
          await pause()
          own = ++state.revision
          return pause({ token: String(own) })
        }
        await cache.write({ ids: [id], revokes, run })
        await cache.waitForRevocations()
        return own
      },
      /** The oldest revision from which the database may answer a check that starts now. */
      async oldestFor(id) {
        const consistency = await cache.consistencyFor([id])
        return consistency === 'fully_consistent' ? 'newest' : Number(consistency.atLeastAsFresh)
      },
    })
  }
  return { state, set, startProcess }
}

const randomPauses = (below) => async (result?) => {
  for (let turns = below(40); turns > 0; turns--) await undefined
  return result
}

/** A writer, and a reader that is reusing the token of revision 1. */
async function warmCluster() {
  stopClock()
  const { startProcess, ...rest } = cluster()
  const [writer, reader] = [startProcess(), startProcess()]
  await writer.write('a')
  expect([await reader.oldestFor('a'), await reader.oldestFor('a')]).toEqual(['newest', 1])
  return { ...rest, writer, reader }
}

test('a write to one id ends the reuse of a token for every other', async () => {
  const { writer, reader } = await warmCluster()
  await writer.write('group')
  expect([await reader.oldestFor('a'), await reader.oldestFor('a')]).toEqual(['newest', 2])
})

test('a check is fully consistent if the bucket is unreachable or empty, or has a token that came without the marker', async () => {
  const { state, set, reader } = await warmCluster()
  set('b', String(++state.revision))
  expect(await reader.oldestFor('b')).toBe('newest')
  reader.isCut = true
  expect(await reader.oldestFor('a')).toBe('newest')
  reader.isCut = false
  state.entries.clear()
  expect([await reader.oldestFor('a'), await reader.oldestFor('a')]).toEqual(['newest', 'newest'])
})

test('a writer that is cut off acknowledges a grant at once, and a revocation when no older token is in use', async () => {
  const { writer, reader } = await warmCluster()
  writer.isCut = true
  expect(await writer.write('a', false)).toBe(2)
  const acknowledged = vi.fn()
  writer.write('a').then(acknowledged)
  await sleep(0)
  await vi.advanceTimersByTimeAsync(LEASE_MS - 1)
  expect([acknowledged.mock.calls, await reader.oldestFor('a')]).toEqual([[], 1])
  await vi.advanceTimersByTimeAsync(1)
  expect([acknowledged.mock.calls, await reader.oldestFor('a')]).toEqual([[[3]], 'newest'])
})

test.each(times(30, Number))('no check is older than an acknowledged revocation; seed %i', async (seed) => {
  stopClock()
  const below = seeded(seed)
  const { state, startProcess } = cluster(randomPauses(below))
  const processes = times(3, startProcess)
  let acknowledged = 0
  const reused = []
  const write = async (process) => {
    const revision = await process.write(`id${below(3)}`)
    acknowledged = Math.max(acknowledged, revision)
  }
  const check = async (process) => {
    const atLeast = acknowledged
    const oldest = await process.oldestFor(`id${below(3)}`)
    if (oldest !== 'newest') reused.push({ oldest, atLeast })
  }
  for (let round = 0; round < 60; round++) {
    processes[below(3)].isCut = below(4) === 0
    if (below(30) === 0) state.entries.clear()
    if (below(3) === 0) void write(processes[below(3)])
    await Promise.all(processes.map((process) => check(process).then(() => check(process))))
    await vi.advanceTimersByTimeAsync(below(LEASE_MS / 2))
  }
  expect(reused.length).toBeGreaterThan(0)
  expect(reused.filter(({ oldest, atLeast }) => oldest < atLeast)).toEqual([])
})

test.each(times(30, Number))(
  "racing writers never make an id's token older, and it includes each write; seed %i",
  async (seed) => {
    const { state, startProcess } = cluster(randomPauses(seeded(seed)))
    const writer = startProcess()
    await Promise.all(
      times(12, async () => {
        const own = await writer.write('a')
        expect(state.tokensOfA.at(-1)).toBeGreaterThanOrEqual(own)
      }),
    )
    expect(state.tokensOfA).toEqual(state.tokensOfA.toSorted((a, b) => a - b))
  },
)
