// Two nodes on PostgreSQL, one of them paged, under a steady mix of work. Fails on any error or wrong answer, and prints
// what each node holds as time passes. Usage: node bench/soak.js [MINUTES]
import { equal } from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect } from '../dist/client/index.js'
import { newDatabase, PostgresServer, query } from '../test/support/postgres.js'
import { count, formatNumber, printTable } from './measure.js'
import { KEY, startClove } from './servers.js'
import { seededRandom } from './workloads/workload.js'

const MINUTES = Number(process.argv[2] ?? 20)
const SAMPLES = 10
const LIVE_DOCUMENTS = 2000
const schemaOf = (version) => `use expiration
definition user {}
definition group { relation member: user }
definition document {
  relation viewer: user | user with expiration | group#member
  permission view = viewer
  permission extra_${version} = viewer
}`

const postgres = await PostgresServer.create()
const url = await newDatabase(postgres.url)
const collecting = ['--datastore-gc-window=20s', '--datastore-gc-interval=5s']
const servers = [
  await startClove(url, ...collecting),
  await startClove(url, ...collecting, '--datastore-memory-budget=2MiB'),
]
const nodes = servers.map(({ endpoint }) => connect({ endpoint, token: KEY, maxRetries: 0 }))
const randomInt = seededRandom(1)
const anyNode = () => nodes[randomInt(2)]
const done = { writes: 0, reads: 0, 'schema changes': 0, 'short watches': 0, 'changes seen': 0 }
const ending = new AbortController()

// Every document has a new id, so names have to be freed as well as edges.
const grantsOf = (n) => [`document:d${n}#viewer@user:u${n}`, `document:d${n}#viewer@group:g${n % 50}#member`]
let next = LIVE_DOCUMENTS

async function replaceOldest() {
  const [added, removed] = [next++, next - 1 - LIVE_DOCUMENTS]
  const passing = {
    resource: `document:e${added}`,
    relation: 'viewer',
    subject: 'user:guest',
    expiresAt: new Date(Date.now() + 2000),
  }
  const { token } = await anyNode().write({
    create: [...grantsOf(added), passing],
    delete: grantsOf(removed),
    metadata: { added },
  })
  const queries = [added, removed].map((n) => ({
    resource: `document:d${n}`,
    permission: 'view',
    subject: `user:u${n}`,
  }))
  const answers = await anyNode().checkMany(queries, { consistency: { atLeastAsFresh: token } })
  equal(answers.map(({ result }) => result).join(), 'yes,no')
}

async function read() {
  const options = { consistency: 'fully_consistent', limit: randomInt(2) ? 100 : undefined }
  equal(
    await count(anyNode().lookupResources('document', 'view', `user:m${randomInt(50)}`, options)),
    LIVE_DOCUMENTS / 50,
  )
  equal(await count(anyNode().read({ resourceType: 'group' }, options)), 50)
}

async function watchBriefly() {
  for await (const _ of anyNode().watch({ checkpoints: true })) break
}

async function watchAll(node, after) {
  let expected = LIVE_DOCUMENTS
  for await (const { metadata } of node.watch({ after, signal: ending.signal })) {
    if (!metadata) continue
    equal(metadata.added, expected++)
    done['changes seen']++
  }
}

async function repeat(name, pauseMs, work) {
  while (!ending.signal.aborted) {
    await Promise.all([work(), sleep(pauseMs)])
    done[name]++
  }
}

async function sample() {
  const rows = []
  for (let taken = 1; taken <= SAMPLES; taken++) {
    await sleep((MINUTES * 60_000) / SAMPLES)
    const held = servers.map(async ({ metric }) => [
      `${formatNumber((await metric('process_resident_memory_bytes')) / 1e6)} MB`,
      await metric('process_open_fds'),
    ])
    const [[rowCount, bytes]] = (
      await query(
        url,
        'SELECT count(*) AS rows, pg_database_size(current_database()) AS bytes FROM clove_relationships',
      )
    ).map(Object.values)
    rows.push([
      formatNumber((taken * MINUTES) / SAMPLES),
      ...(await Promise.all(held)).flat(),
      rowCount,
      `${formatNumber(bytes / 1e6)} MB`,
    ])
    console.error(rows.at(-1).join('  '))
  }
  printTable(['Minute', 'Resident node', 'Its files', 'Paged node', 'Its files', 'Rows', 'Database'], rows)
}

try {
  await nodes[0].writeSchema(schemaOf(0))
  await nodes[0].import(Array.from({ length: LIVE_DOCUMENTS }, (_, n) => grantsOf(n)).flat())
  const { token } = await nodes[0].write({
    touch: Array.from({ length: 50 }, (_, n) => `group:g${n}#member@user:m${n}`),
  })
  const work = [
    ...nodes.map((node) => watchAll(node, token)),
    repeat('writes', 25, replaceOldest),
    repeat('reads', 100, read),
    repeat('short watches', 500, watchBriefly),
    repeat('schema changes', 3000, () => anyNode().writeSchema(schemaOf(next))),
  ]
  await Promise.race([sample(), ...work])
  console.log(
    `No errors in ${Object.entries(done)
      .map(([name, times]) => `${formatNumber(times)} ${name}`)
      .join(', ')}.`,
  )
  ending.abort()
  await Promise.allSettled(work)
} finally {
  ending.abort()
  for (const each of nodes) await each.close()
  for (const each of servers) await each.stop()
  await postgres.remove()
}
