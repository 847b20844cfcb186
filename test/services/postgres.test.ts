import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished, test, vi } from 'vitest'
import { DEFAULT_SETTINGS } from '../../src/engine/settings.js'
import { failure, SCHEMA } from '../library/clients.js'
import { startNode } from '../nodes/cluster.js'
import { MAX_STALENESS_MS, retryWhileUnavailable, startWorkload } from '../nodes/workload.js'
import { stopClock, until } from '../support/clock.js'
import { portOf, testDatabase, withPort } from '../support/databases.js'
import { all } from '../support/engine.js'
import { ACCOUNT, freePort, query, serverFolder } from '../support/postgres.js'
import { relayTo } from '../support/relay.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'

const run = promisify(execFile)

async function pgbouncerFor(url) {
  const [folder, port] = [serverFolder(), await freePort()]
  const settings = [
    '[databases]',
    `* = host=127.0.0.1 port=${portOf(url)} user=postgres`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 5',
  ]
  writeFileSync(join(folder, 'pgbouncer.ini'), settings.join('\n'))
  const child = spawn('/usr/sbin/pgbouncer', [join(folder, 'pgbouncer.ini')], ACCOUNT)
  const exited = once(child, 'exit')
  const pooler = { url: withPort(url, port), log: '' }
  child.stderr.on('data', (text) => (pooler.log += text))
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await exited
    rmSync(folder, { recursive: true })
  })
  await vi.waitUntil(() => query(pooler.url, 'SELECT 1').catch(() => false), 60_000)
  return pooler
}

/** PostgreSQL applies this limit too, by a clock that no test can stop, so it is long enough never to be met. */
const TIMEOUT_MS = 60_000

test('three nodes work through PgBouncer in transaction mode', async () => {
  const pooler = await pgbouncerFor(await testDatabase())
  stopClock()
  const { nodes, history, progress, finish } = await startWorkload(pooler.url, { timeoutMs: TIMEOUT_MS })
  // Time passes only as work gets done. No number of steps makes exactly the bound, where a read may go either way.
  for (let step = 0; step < 30; step++) {
    vi.advanceTimersByTime(70)
    await progress([0, 1, 2], 2)
  }
  expect(await finish()).toBe(0)
  expect(history.writes.filter(({ error }) => error?.code === 'unavailable')).toEqual([])
  await nodes[0].import(times(20_000, (n) => `doc:bulk${n}#viewer@user:ann`))
  expect(
    await all(nodes[2].lookupResources('doc', 'view', 'user:ann', { consistency: 'fully_consistent' })),
  ).toHaveLength(20_000)
  await nodes[1].engine.collect()
  expect(pooler.log).not.toMatch(/WARNING|ERROR/)
})

test.for([
  { mode: 'in memory', memoryBudgetBytes: 0 },
  { mode: 'paged', memoryBudgetBytes: 100_000 },
])('through PgBouncer, an idle node ($mode) keeps to the staleness bound exactly', async ({ memoryBudgetBytes }) => {
  const pooler = await pgbouncerFor(await testDatabase())
  const relay = await relayTo(portOf(pooler.url))
  stopClock()
  const settings = { maxStalenessMs: MAX_STALENESS_MS, setup: { timeoutMs: TIMEOUT_MS } }
  const writer = await startNode(pooler.url, settings)
  await writer.writeSchema(SCHEMA)
  const reader = await startNode(withPort(pooler.url, relay.ownPort), { ...settings, memoryBudgetBytes })
  const grant = ['page:a#author@user:ann']
  const ask = () => reader.can('page:a', 'edit', 'user:ann', { consistency: 'minimize_latency' })

  // No notification comes through a pooler, so each poll must bring the write before it, for longer than the bound.
  for (let round = 0; round <= 8; round++) {
    const granted = round % 2 === 0
    await writer.write(granted ? { touch: grant } : { delete: grant })
    expect(await ask()).toBe(!granted)
    vi.advanceTimersByTime(DEFAULT_SETTINGS.pollIntervalMs)
    expect(reader.engine.isCurrent).toBe(true)
    await until(async () => (await ask()) === granted)
  }

  Object.assign(relay, { mode: 'refused' }).cut()
  await writer.write({ delete: grant })
  vi.advanceTimersByTime(MAX_STALENESS_MS)
  expect(await ask()).toBe(true)
  vi.advanceTimersByTime(1)
  await expect(ask()).rejects.toMatchObject(failure('unavailable'))
  relay.mode = 'open'
  expect(await retryWhileUnavailable(ask)).toBe(false)
})

test('the database is restored from pg_dump under running nodes', async () => {
  const url = await testDatabase()
  const dump = join(tempFolder(), 'clove.dump')
  const { nodes, relays, history, progress, cutOff, finish } = await startWorkload(url)
  await run('pg_dump', ['--format=custom', '--file', dump, url])
  await progress()

  cutOff()
  await query(url, 'SELECT FROM clove_datastore FOR UPDATE')
  await history.record(url)
  await query(url, 'DROP SCHEMA public CASCADE; CREATE SCHEMA public')
  history.forkedAtMs = performance.now()
  for (const relay of relays) relay.mode = 'open'
  // Until the last step, the tables are there but cannot be trusted to be whole.
  for (const section of ['pre-data', 'data', 'post-data']) {
    for (const node of nodes)
      await expect(node.can('doc:d0', 'view', 'user:u0', { consistency: 'fully_consistent' })).rejects.toMatchObject(
        failure('unavailable'),
      )
    await run('pg_restore', ['--exit-on-error', '--section', section, '--dbname', url, dump])
  }
  expect(await finish()).toBeGreaterThan(0)
})
