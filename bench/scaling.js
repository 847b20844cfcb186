// Two nodes on one PostgreSQL: the write rate, the lag of the second node, and the cost of each consistency mode.
import { setTimeout as sleep } from 'node:timers/promises'
import { Engine } from '../dist/engine/engine.js'
import { openPostgres } from '../dist/store/open.js'
import { newDatabase, PostgresServer, query } from '../test/support/postgres.js'
import { elapsedMs, formatDuration, formatNumber, msPerCall, printTable, quantile } from './measure.js'
import { sharingWorkload } from './workloads/sharing.js'

const SIZE = 500_000
const postgres = await PostgresServer.create({ durable: true })
try {
  const url = await newDatabase(postgres.url)
  const node = async (settings) => Engine.open(await openPostgres(url), settings)
  const rows = []
  const workload = sharingWorkload(SIZE)
  const writer = await node()
  await writer.writeSchema(workload.schema)
  const importMs = await elapsedMs(() => writer.import(workload.batches(1000)))
  rows.push(['Import', `${formatNumber((SIZE * 1000) / importMs)} relationships/s`])
  const [{ bytes }] = await query(url, "SELECT pg_total_relation_size('clove_relationships') AS bytes")
  rows.push(['Disk, with indexes', `${formatNumber(bytes / SIZE)} bytes a relationship`])
  let reader
  rows.push([
    'Loading a node',
    `${formatDuration(((await elapsedMs(async () => (reader = await node()))) * 1e6) / SIZE)} a million`,
  ])

  const queries = workload.queries(400_000)
  const ask = (engine, consistency) => (n) => engine.check(queries[n % queries.length], consistency)
  let written = 0
  const touch = () => ({
    operation: 'touch',
    relationship: {
      resourceType: 'document',
      resourceId: `new-${written++}`,
      relation: 'owner',
      subjectType: 'user',
      subjectId: `u${written % 999}`,
      subjectRelation: '',
    },
  })
  const write = (engine, size = 1) => engine.write({ updates: Array.from({ length: size }, touch) })
  const token = await write(writer)
  const full = { mode: 'fully_consistent' }
  rows.push(['Check, `minimize_latency`', formatDuration(await msPerCall(1500, ask(reader)))])
  rows.push([
    'Check, `at_least_as_fresh`, a token that the node has reached',
    formatDuration(await msPerCall(1500, ask(reader, { mode: 'at_least_as_fresh', token }))),
  ])
  rows.push(['Check, `fully_consistent`, alone', formatDuration(await msPerCall(1500, ask(reader, full)))])
  rows.push(['Check, `fully_consistent`, 64 at a time', formatDuration(await msPerCall(1500, ask(reader, full), 64))])
  const waits = []
  for (let n = 0; n < 300; n++) {
    const fresh = { mode: 'at_least_as_fresh', token: await write(writer) }
    waits.push(await elapsedMs(() => ask(reader, fresh)(n)))
  }
  rows.push([
    "Check, `at_least_as_fresh`, another node's token the moment it is given",
    formatDuration(quantile(waits, 0.5)),
  ])
  rows.push([
    'Check, `at_exact_snapshot`, an earlier revision in memory',
    formatDuration(await msPerCall(1000, ask(reader, { mode: 'at_exact_snapshot', token }))),
  ])

  const changes = reader.watch({})[Symbol.asyncIterator]()
  await changes.next()
  const lags = []
  for (let n = 0; n < 300; n++) {
    await sleep(3)
    lags.push(await elapsedMs(() => Promise.any([write(writer).then(() => new Promise(() => {})), changes.next()])))
  }
  await changes.return()
  rows.push([
    'From the start of a write until another node has it',
    `${formatDuration(quantile(lags, 0.5))}; p99 ${formatDuration(quantile(lags, 0.99))}`,
  ])

  const rate = async (task, atOnce, size = 1) => formatNumber((size * 1000) / (await msPerCall(2500, task, atOnce)))
  rows.push(['Writes of one relationship, one at a time', `${await rate(() => write(writer), 1)}/s`])
  rows.push(['The same, 256 at a time over both nodes', `${await rate((n) => write(n % 2 ? writer : reader), 256)}/s`])
  rows.push(['Writes of 1,000, two at a time', `${await rate(() => write(writer, 1000), 2, 1000)} relationships/s`])
  await Promise.all([writer.close(), reader.close()])

  const paged = await node({ memoryBudgetBytes: 512 * 2 ** 20 })
  const askEach = async () =>
    (await elapsedMs(async () => {
      for (let n = 0; n < 1000; n++) await ask(paged)(n)
    })) / 1000
  rows.push(['Paged check, cold: the first 1,000', formatDuration(await askEach())])
  rows.push([
    'Paged check, warm: the same questions',
    formatDuration(await msPerCall(1500, (n) => ask(paged)(n % 1000))),
  ])
  await paged.close()
  printTable(['Measure', 'Figure'], rows)
} finally {
  await postgres.remove()
}
