// A random workload of writes and checks on three nodes, during which a test can inject faults.

import { expect, onTestFinished, vi } from 'vitest'
import { formatKey } from '../../src/model/relationship-text.js'
import { printSchema } from '../model/reference/schema.js'
import { sleep, until } from '../support/clock.js'
import { portOf, withPort } from '../support/databases.js'
import { rel } from '../support/engine.js'
import { relayTo } from '../support/relay.js'
import { seeded, times } from '../support/seeded.js'
import { startNode } from './cluster.js'
import { History, SCHEMA } from './history.js'

export const MAX_STALENESS_MS = 600
/** These are short, so that a fault shows quickly. Wrap a call that must succeed in `retryWhileUnavailable`. */
const LIMITS = { maxStalenessMs: MAX_STALENESS_MS, timeoutMs: 1500 }
const SEED = Number(process.env.MODEL_SEED ?? 1)

/** Retries a call that fails with `unavailable`, as it may on a busy machine. Any other outcome is passed on. */
export async function retryWhileUnavailable(call) {
  for (const deadline = vi.getRealSystemTime() + 60_000; ; await sleep(50)) {
    try {
      return await call()
    } catch (error) {
      const isOutage = [error, error.cause].some((each) => each?.code === 'unavailable')
      if (!isOutage || vi.getRealSystemTime() > deadline) throw error
    }
  }
}

/**
 * Starts three nodes, of which the last is paged. Each connects through its own relay, and writes and reads until
 * `finish` is called. A test may replace a node in `nodes` at any time.
 */
export async function startWorkload(url, limits = {}) {
  const { maxStalenessMs, timeoutMs } = { ...LIMITS, ...limits }
  const relays = await Promise.all(times(3, () => relayTo(portOf(url))))
  const nodes = await Promise.all(
    relays.map((relay, at) =>
      retryWhileUnavailable(() =>
        startNode(withPort(url, relay.ownPort), {
          maxStalenessMs,
          memoryBudgetBytes: at === 2 ? 6000 : 0,
          setup: { timeoutMs },
        }),
      ),
    ),
  )
  const { token: first } = await retryWhileUnavailable(() => nodes[0].writeSchema(printSchema(SCHEMA)))
  for (const node of nodes)
    await retryWhileUnavailable(() => node.can('doc:a', 'view', 'user:a', { consistency: { atLeastAsFresh: first } }))
  const history = new History()
  const tokens = [first]
  const failures = []
  const done = times(3, () => ({ writes: 0, reads: 0 }))
  let running = true
  let lastStampMs = 0

  /** Returns a time that rises with every call, so that events keep their order even while the clock is stopped. */
  function stampMs() {
    lastStampMs = Math.max(performance.now(), lastStampMs + 1e-6)
    return lastStampMs
  }

  async function write(node, randomBelow) {
    const subject = () => (randomBelow(3) ? `user:u${randomBelow(3)}` : `group:g${randomBelow(3)}#member`)
    const line = () =>
      [
        `doc:d${randomBelow(3)}#viewer@${subject()}`,
        `group:g${randomBelow(3)}#member@${subject()}`,
        `doc:d${randomBelow(3)}#banned@user:u${randomBelow(3)}`,
      ][randomBelow(3)]
    const updates = [...new Set(times(3, line))].map((text) => ({
      operation: ['create', 'touch', 'touch', 'delete', 'delete', 'delete'][randomBelow(6)],
      relationship: rel(text),
    }))
    const filter = randomBelow(4) ? undefined : rel(line())
    const entry = { node, updates, preconditions: filter ? [{ operation: 'must_not_match', filter }] : [] }
    const changes = {
      metadata: { index: history.writes.push(entry) - 1 },
      preconditions: filter ? [{ mustNotMatch: filter }] : [],
    }
    for (const { operation, relationship } of updates)
      changes[operation] = [...(changes[operation] ?? []), formatKey(relationship)]
    try {
      entry.token = (await nodes[node].write(changes)).token
      tokens.push(entry.token)
      done[node].writes++
    } catch (error) {
      entry.error = error
    }
    entry.endMs = stampMs()
  }

  async function read(node, randomBelow) {
    const consistency = [
      'minimize_latency',
      'fully_consistent',
      { atLeastAsFresh: tokens.at(-1 - randomBelow(Math.min(tokens.length, 5))) },
    ][randomBelow(3)]
    const [resource, subject, startMs] = [`doc:d${randomBelow(3)}`, `user:u${randomBelow(3)}`, stampMs()]
    try {
      const { result, token } = await nodes[node].check(resource, 'view', subject, { consistency })
      history.reads.push({
        node,
        startMs,
        consistency,
        query: `${resource}#view@${subject}`,
        token,
        allowed: result === 'yes',
      })
      done[node].reads++
    } catch (error) {
      failures.push(error)
    }
  }

  const workers = times(12, async (worker) => {
    const randomBelow = seeded(SEED * 100 + worker + 1)
    while (running) {
      await (worker < 6 ? write : read)(worker % 3, randomBelow)
      await sleep(randomBelow(worker < 6 ? 40 : 15))
    }
  })
  const stop = () => {
    running = false
    return Promise.all(workers)
  }
  onTestFinished(stop)

  /** Waits until each of these nodes has made some more writes and answered some more reads. */
  async function progress(which = [0, 1, 2], count = 8) {
    const before = structuredClone(done)
    await until(() =>
      which.every((at) => done[at].writes >= before[at].writes + count && done[at].reads >= before[at].reads + count),
    )
  }

  /**
   * Waits for every node to recover, and verifies the history. Returns the number of acknowledged writes that were
   * lost.
   */
  async function finish(finalUrl = url) {
    await progress()
    await stop()
    await history.record(finalUrl)
    const allowedCodes = Number.isFinite(history.forkedAtMs)
      ? ['unavailable', 'revision_out_of_range']
      : ['unavailable']
    expect(failures.filter(({ code }) => !allowedCodes.includes(code))).toEqual([])
    expect(new Set(history.reads.map(({ allowed }) => allowed)).size).toBe(2)
    return history.verify(maxStalenessMs)
  }

  function cutOff(which = [0, 1, 2]) {
    for (const at of which) Object.assign(relays[at], { mode: 'refused' }).cut()
  }

  await progress()
  return { nodes, relays, history, tokens, progress, cutOff, finish }
}
