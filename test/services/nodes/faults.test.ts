// Three nodes write and read through each fault. What they were told is then verified against the log and the model.
import { appendFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { connect } from '../../../src/client/index.js'
import { openPostgres } from '../../../src/store/open.js'
import { closedAtEnd, failure } from '../../library/clients.js'
import { MAX_STALENESS_MS, retryWhileUnavailable, startWorkload } from '../../nodes/workload.js'
import { KEY, serve } from '../../support/clove.js'
import { dedicatedPostgres, removeAfterTest, testDatabase, withPort } from '../../support/databases.js'
import { all } from '../../support/engine.js'
import { query } from '../../support/postgres.js'
import { relayTo } from '../../support/relay.js'
import { seeded } from '../../support/seeded.js'

const check = (node, consistency = 'minimize_latency') => node.can('doc:d0', 'view', 'user:u0', { consistency })

test('a node is killed while it holds the lock', async () => {
  const url = await testDatabase()
  const { nodes, relays, progress, finish } = await startWorkload(url)
  const embedded = nodes[0]
  const server = await serve([
    '--datastore-conn-uri',
    withPort(url, relays[0].ownPort),
    '--datastore-max-staleness',
    `${MAX_STALENESS_MS}ms`,
  ])
  const remote = closedAtEnd(connect({ endpoint: server.endpoint, token: KEY, maxRetries: 0 }))
  // One process takes over from another, so it must first have seen what that one wrote.
  const takeOver = (node) => ({
    ...node,
    check: (...values) => check(node, 'fully_consistent').then(() => node.check(...values)),
  })
  nodes[0] = takeOver(remote)
  await progress()
  relays[0].cutOn = (chunk) => void (chunk.includes('WITH ORDINALITY') && server.child.kill('SIGKILL'))
  await server.exited
  await progress([1, 2])
  nodes[0] = takeOver(embedded)
  expect(await finish()).toBe(0)
})

test('PostgreSQL is restarted, and crashes', async () => {
  const server = await dedicatedPostgres()
  const { progress, finish } = await startWorkload(server.url)
  for (const crash of [false, true]) {
    await server.stop({ crash })
    await server.start()
    await progress()
  }
  expect(await finish()).toBe(0)
})

test('connections are cut at random, and just before and after commits', async () => {
  const { relays, history, progress, finish } = await startWorkload(await testDatabase())
  const below = seeded(1)
  for (const relay of relays) relay.cutOn = (chunk) => below(chunk.includes('COMMIT\0') ? 5 : 60) === 0
  const inDoubt = () => history.writes.filter(({ error }) => /may or may not/.test(error?.message))
  await vi.waitUntil(() => inDoubt().length >= 30, 90_000)
  for (const relay of relays) relay.cutOn = undefined
  await progress()
  expect(await finish()).toBe(0)
  expect(new Set(inDoubt().map(({ logEntry }) => logEntry !== undefined))).toEqual(new Set([true, false]))
})

test('a node is partitioned in the middle of a transaction, past the staleness bound', async () => {
  const { nodes, relays, progress, finish } = await startWorkload(await testDatabase())
  const watching = all(nodes[1].watch()).catch((error) => error)
  relays[1].cutOn = (chunk) => {
    if (chunk.includes('WITH ORDINALITY')) relays[1].mode = 'silent'
  }
  await vi.waitUntil(() => relays[1].mode === 'silent', 60_000)
  relays[1].cutOn = undefined
  await sleep(MAX_STALENESS_MS + 50)
  await expect(check(nodes[1])).rejects.toMatchObject(failure('unavailable'))
  expect(nodes[1].engine.isCurrent).toBe(false)
  expect(await watching).toMatchObject(failure('unavailable'))
  await progress([0, 2])
  relays[1].mode = 'open'
  expect(await finish()).toBe(0)
  expect(nodes[1].warnings.join()).not.toContain('reloading')
})

test('nodes are partitioned past the garbage collection window', async () => {
  const url = await testDatabase()
  const { nodes, relays, history, progress, cutOff, finish } = await startWorkload(url)
  cutOff([1, 2])
  await progress([0], 20)
  const { revision } = await history.record(url)
  await retryWhileUnavailable(() => check(nodes[0], 'fully_consistent'))
  await vi.waitUntil(() => !nodes[1].engine.isCurrent && !nodes[2].engine.isCurrent, 60_000)
  expect(await closedAtEnd(await openPostgres(url)).collectGarbage(Date.now() + 1000, revision)).toBeGreaterThan(0)
  for (const relay of relays) relay.mode = 'open'
  expect(await finish()).toBe(0)
  for (const at of [1, 2]) expect(nodes[at].warnings.join()).toMatch(/reloading.*garbage collection window/)
})

test('a standby that lacks the last commits is promoted', async () => {
  const primary = await dedicatedPostgres()
  const standby = removeAfterTest(await primary.standby())
  const replication = await relayTo(primary.port)
  appendFileSync(
    join(standby.data, 'postgresql.conf'),
    `primary_conninfo = 'host=127.0.0.1 port=${replication.ownPort} user=postgres'\n`,
  )
  await standby.stop()
  await standby.start()
  const workload = await startWorkload(primary.url)
  const { nodes, relays, history, tokens, progress, cutOff, finish } = workload
  await vi.waitUntil(
    () =>
      query(standby.url, 'SELECT FROM clove_relationships').then(
        ({ length }) => length > 0,
        () => false,
      ),
    60_000,
  )
  Object.assign(replication, { mode: 'refused' }).cut()
  await progress()

  cutOff()
  const lostToken = tokens.at(-1)
  await primary.stop({ crash: true })
  const lostHead = await history.record((await primary.start()).url)
  await query(standby.url, 'SELECT pg_promote()')
  history.forkedAtMs = performance.now()
  // The first node finds a shorter history. The others come back only once the same numbers have been given out again.
  Object.assign(relays[0], { port: standby.port, mode: 'open' })
  await vi.waitUntil(async () => (await history.record(standby.url)).revision > lostHead.revision, {
    timeout: 90_000,
    interval: 200,
  })
  for (const relay of relays) Object.assign(relay, { port: standby.port, mode: 'open' })
  expect(await finish(standby.url)).toBeGreaterThan(0)

  for (const node of nodes) {
    const lost = failure('revision_out_of_range', /not in this datastore's history/)
    await expect(retryWhileUnavailable(() => check(node, { atLeastAsFresh: lostToken }))).rejects.toMatchObject(lost)
    await expect(retryWhileUnavailable(() => all(node.watch({ after: lostToken })))).rejects.toMatchObject(lost)
  }
})
