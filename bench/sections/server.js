// Measures the server's CPU for a check, and how much other work slows checks down.

import { ok } from 'node:assert'
import { setTimeout as sleep, setImmediate as yieldToEventLoop } from 'node:timers/promises'
import { toCheck, toRelationship } from '../../dist/api/convert/to-wire.js'
import { formatKey } from '../../dist/model/relationship-text.js'
import { embedded, openWith } from '../embedded.js'
import { elapsedMs, formatDuration, formatNumber, msPerCall, quantile } from '../measure.js'
import { encodeRequest, rawClient } from '../raw-client.js'
import { newDatastore, startClove, startConstant } from '../servers.js'
import { sharingWorkload } from '../workloads/sharing.js'
import { edge, idOf } from '../workloads/workload.js'

const LISTED = 500_000
const READER = 9_999_999
const TOUCH = 2

async function withSharing(work, ...flags) {
  const workload = sharingWorkload(70_000)
  const path = newDatastore()
  await (await openWith(workload, { datastore: `sqlite:${path}` })).close()
  const server = await startClove(path, ...flags)
  const [client, other] = [rawClient(server), rawClient(server)]
  const checks = workload.queries(200_000).map((query) => encodeRequest('CheckPermission', toCheck(query)))
  let asked = 0
  const checkWith =
    ({ call }) =>
    () =>
      call('CheckPermission', checks[asked++ % checks.length])
  await work({ server, other, checkWith, check: checkWith(client) })
  for (const each of [client, other]) each.close()
  await server.stop()
}

async function cpuMsPerCall(server, call) {
  const cpuMs = async () => (await server.metric('process_cpu_seconds_total')) * 1000
  const before = await cpuMs()
  let calls = 0
  await msPerCall(1200, () => call(calls++), 32)
  return ((await cpuMs()) - before) / calls
}

/**
 * Alternates two measurements, so that both see the same noise, and returns their medians. The first round is a
 * warm-up.
 */
async function measureAlternately(first, second) {
  const rounds = []
  for (let round = 0; round < 6; round++) rounds.push([await first(), await second()])
  return [0, 1].map((side) =>
    quantile(
      rounds.slice(1).map((pair) => pair[side]),
      0.5,
    ),
  )
}

/** Starts a write every millisecond, whether or not the earlier ones have ended, and compares the rate of checks. */
async function underWrites(report, name, write, timeChecks) {
  let written = 0
  async function busy() {
    const startedAt = performance.now()
    const writes = []
    const timer = setInterval(() => {
      while (writes.length < performance.now() - startedAt)
        writes.push(write(edge('document', 1e7 + written, 'owner', 'user', written++)))
    }, 1)
    const ms = await timeChecks()
    clearInterval(timer)
    await Promise.all(writes)
    return ms
  }
  const [busyMs, quietMs] = await measureAlternately(busy, timeChecks)
  const fraction = quietMs / busyMs
  report({
    name: `${name} during 1,000 writes a second (baseline: without)`,
    clove: `${formatNumber(1000 / busyMs)}/s`,
    other: `${formatNumber(1000 / quietMs)}/s`,
    result: `${Math.round(fraction * 100)}%`,
    target: 'at least 70%',
    met: fraction >= 0.7,
  })
}

export async function writes(report) {
  const workload = sharingWorkload(70_000)
  const db = await openWith(workload, { datastore: `sqlite:${newDatastore()}` })
  const [queries, ask] = [workload.queries(200_000), embedded(db).check]
  // Without an occasional yield to the event loop, no write could complete.
  const checkAndYield = (n) =>
    n % 50 === 0 ? yieldToEventLoop().then(() => ask(queries[n % queries.length])) : ask(queries[n % queries.length])
  await underWrites(
    report,
    'Embedded checks',
    (each) => db.write({ touch: [formatKey(each)] }),
    () => msPerCall(1200, checkAndYield),
  )
  await db.close()
  await withSharing(({ other, check }) => {
    const request = (each) =>
      encodeRequest('WriteRelationships', { updates: [{ operation: TOUCH, relationship: toRelationship(each) }] })
    return underWrites(
      report,
      'Checks over gRPC',
      (each) => other.call('WriteRelationships', request(each)),
      () => msPerCall(1200, check, 32),
    )
  })
}

export const calls = (report) =>
  withSharing(async ({ server, check, checkWith }) => {
    const constant = await startConstant()
    const baseline = rawClient(constant)
    const [cloveMs, baselineMs] = await measureAlternately(
      () => cpuMsPerCall(server, check),
      () => cpuMsPerCall(constant, checkWith(baseline)),
    )
    baseline.close()
    await constant.stop()
    const ratio = cloveMs / baselineMs
    report({
      name: 'Server CPU for a check (baseline: the constant server)',
      clove: formatDuration(cloveMs),
      other: formatDuration(baselineMs),
      result: `${ratio.toFixed(2)}×`,
      target: 'at most 1.4×',
      met: ratio <= 1.4,
    })
  })

/** A check is due every 2 ms, and is timed from when it is sent, so a stall counts against every check that it holds up. */
async function p99During(check, task) {
  const pending = []
  const timer = setInterval(() => pending.push(elapsedMs(check)), 2)
  await task()
  clearInterval(timer)
  return quantile(await Promise.all(pending), 0.99)
}

export const stalls = (report) =>
  withSharing(
    async ({ server, other, check }) => {
      await msPerCall(1500, check, 8)
      const quietMs = await p99During(check, () => sleep(2000))
      async function during(name, task) {
        const busyMs = await p99During(check, task)
        report({
          name: `Check p99 during ${name} (baseline: without)`,
          clove: formatDuration(busyMs),
          other: formatDuration(quietMs),
          result: `+${formatDuration(Math.max(0, busyMs - quietMs))}`,
          target: 'at most +10 ms',
          met: busyMs - quietMs <= 10,
        })
      }
      const owned = (first) =>
        Array.from({ length: 1000 }, (_, n) =>
          toRelationship(edge('document', 1e7 + first + n, 'owner', 'user', READER)),
        )
      const frames = Array.from({ length: LISTED / 1000 }, (_, n) =>
        encodeRequest('ImportBulkRelationships', { relationships: owned(n * 1000) }),
      )
      await during('an import of 500,000', () => other.call('ImportBulkRelationships', ...frames))

      const subject = { object: { objectType: 'user', objectId: idOf('user', READER) } }
      const listing = encodeRequest('LookupResources', { resourceObjectType: 'document', permission: 'view', subject })
      await during('a lookup of 500,000', async () => ok((await other.call('LookupResources', listing)) > LISTED * 20))

      const relationshipFilter = {
        optionalSubjectFilter: { subjectType: 'user', optionalSubjectId: idOf('user', READER) },
      }
      await during('deleting and collecting 500,000', async () => {
        const collected = () => server.metric('spicedb_datastore_gc_duration_seconds_count')
        await other.call('DeleteRelationships', encodeRequest('DeleteRelationships', { relationshipFilter }))
        // A collection that was under way, one that may be too early for the window, and the one that frees them.
        for (const before = await collected(); (await collected()) < before + 3; ) await sleep(500)
        ok((await server.metric('clove_graph_relationships')) < LISTED)
      })
    },
    '--datastore-gc-window=500ms',
    '--datastore-gc-interval=500ms',
  )
