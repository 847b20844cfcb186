import pg from 'pg'
import { expect, test, vi } from 'vitest'
import { connect, open } from '../../../src/client/index.js'
import { openPostgres } from '../../../src/store/open.js'
import { closedAtEnd, failure, SCHEMA, textOf } from '../../library/clients.js'
import { startNode } from '../../nodes/cluster.js'
import { KEY, QUIET, run, serve } from '../../support/clove.js'
import { testDatabase } from '../../support/databases.js'
import { all } from '../../support/engine.js'
import { query } from '../../support/postgres.js'
import { times } from '../../support/seeded.js'

const GRANT = 'page:a#author@user:ann'

async function threeNodes() {
  const url = await testDatabase()
  // Together, on an empty database.
  const nodes = await Promise.all([{}, {}, { memoryBudgetBytes: 100_000 }].map((settings) => startNode(url, settings)))
  await nodes[0].writeSchema(SCHEMA)
  return { url, nodes }
}

const outcomes = async (writes) => (await Promise.allSettled(writes)).map(({ reason }) => reason?.code ?? 'done').sort()

test('a grant or a revocation on one node is seen on the others, at its token and when fully consistent', async () => {
  const { nodes } = await threeNodes()
  for (let round = 0; round < 30; round++) {
    const granted = round % 2 === 0
    const { token } = await nodes[round % 3].write(granted ? { touch: [GRANT] } : { delete: [GRANT] })
    const modes = [{ atLeastAsFresh: token }, 'fully_consistent', { atExactSnapshot: token }]
    const answers = nodes.map((node, at) =>
      node.can('page:a', 'edit', 'user:ann', { consistency: modes[(at + (round >> 1)) % 3] }),
    )
    expect(await Promise.all(answers)).toEqual([granted, granted, granted])
  }
})

test('of racing creates, and of racing writes under one precondition, exactly one wins', async () => {
  const { nodes } = await threeNodes()
  for (let round = 0; round < 10; round++) {
    expect(await outcomes(nodes.map((node) => node.write({ create: [`page:c${round}#author@user:ann`] })))).toEqual([
      'already_exists',
      'already_exists',
      'done',
    ])
    const preconditions = [{ mustNotMatch: { resourceType: 'page', resourceId: `p${round}` } }]
    const claims = nodes.map((node, at) => node.write({ touch: [`page:p${round}#author@user:u${at}`], preconditions }))
    expect(await outcomes(claims)).toEqual(['done', 'precondition_failed', 'precondition_failed'])
  }
})

test('a schema change and a write that it would forbid never both succeed', async () => {
  const { nodes } = await threeNodes()
  for (let round = 0; round < 10; round++) {
    await nodes[2].writeSchema(`${SCHEMA} definition note { relation owner: user }`)
    const race = [() => nodes[0].writeSchema(SCHEMA), () => nodes[1].write({ touch: ['note:a#owner@user:ann'] })]
    const results = await outcomes((round % 2 ? race : race.reverse()).map((start) => start()))
    expect(results).toEqual(['done', expect.stringMatching(/schema_in_use|unknown_definition/)])
    if (results[1] === 'schema_in_use') await nodes[2].delete({ resourceType: 'note' })
  }
})

test('cursors and watches go on from one node to the next', async () => {
  const { nodes } = await threeNodes()
  const { token: start } = await nodes[0].write({})
  const lines = times(6, (n) => `page:p${n}#author@user:ann`)
  for (const [at, line] of lines.entries()) await nodes[at % 3].write({ touch: [line] })
  const [found, read, watched] = [[], [], []]
  const consistency = 'fully_consistent'
  for (const node of nodes) {
    found.push(
      ...(await all(
        node.lookupResources('page', 'edit', 'user:ann', { consistency, limit: 2, cursor: found.at(-1)?.cursor }),
      )),
    )
    read.push(
      ...(await all(node.read({ resourceType: 'page' }, { consistency, limit: 2, cursor: read.at(-1)?.cursor }))),
    )
    for await (const change of node.watch({ after: watched.at(-1)?.token ?? start }))
      if (watched.push(change) % 2 === 0) break
    await node.write({ delete: [lines[5]] })
  }
  expect(found.map(({ id }) => `page:${id}#author@user:ann`)).toEqual(lines)
  expect(read.map(textOf)).toEqual(lines)
  expect(watched.map(({ updates }) => textOf(updates[0].relationship))).toEqual(lines)
})

test('a notification brings a write without waiting for the poll', async () => {
  const url = await testDatabase()
  const [writer, reader] = [await startNode(url), await startNode(url, { pollIntervalMs: 1e7, maxStalenessMs: 1e8 })]
  await writer.writeSchema(SCHEMA)
  await vi.waitUntil(() => writer.write({ touch: [GRANT] }).then(() => reader.engine.size.relationships === 1), 60_000)
})

test('garbage collection is skipped while another node is collecting', async () => {
  const { url, nodes } = await threeNodes()
  await nodes[0].write({ touch: [GRANT] })
  await nodes[0].write({ delete: [GRANT] })
  const store = closedAtEnd(await openPostgres(url))
  const other = new pg.Client(url)
  await other.connect()
  await other.query('BEGIN; SELECT FROM clove_collection FOR UPDATE')
  expect(await store.collectGarbage(Date.now() + 1000, 99)).toBe(0)
  await other.query('COMMIT')
  await other.end()
  expect(await store.collectGarbage(Date.now() + 1000, 99)).toBe(1)
})

test('a server and an embedded library share a database, which the datastore commands look after', async () => {
  const url = await testDatabase()
  const flags = ['--datastore-engine', 'postgres', '--datastore-conn-uri', url]
  expect((await run(['migrate', 'head', ...flags])).code).toBe(0)
  const server = await serve([
    ...flags,
    '--datastore-memory-budget',
    '64MiB',
    '--datastore-request-hedging',
    '--datastore-read-replica-conn-uri',
    url,
  ])
  const [remote, embedded] = [connect({ endpoint: server.endpoint, token: KEY }), await open({ datastore: url })].map(
    closedAtEnd,
  )
  await remote.writeSchema(SCHEMA)
  const { token } = await embedded.write({ touch: [GRANT] })
  expect(await remote.can('page:a', 'edit', 'user:ann', { consistency: { atLeastAsFresh: token } })).toBe(true)
  await remote.write({ delete: [GRANT] })
  expect(await embedded.can('page:a', 'edit', 'user:ann', { consistency: 'fully_consistent' })).toBe(false)
  expect((await run(['datastore', 'gc', ...flags, '--datastore-gc-window', '0'])).stdout).toContain('Freed 1 ')
  expect((await server.stop()).code).toBe(0)
})

test.for([
  ['CREATE TABLE relation_tuple (id int)', /SpiceDB's tables.*clove migrate/],
  ["CREATE TABLE clove_datastore AS SELECT 99 AS format_version, 'x' AS id", /format version 99/],
])('a database that is not ours to touch is refused: %s', async ([sql, message]) => {
  const url = await testDatabase()
  await query(url, sql)
  await expect(open({ datastore: url })).rejects.toMatchObject(failure('datastore_unusable', message))
})

test('a URL is read as libpq would, and its password is never shown', async () => {
  const url = (await testDatabase()).replace('postgres@', 'postgres:hunter2@')
  await query(url, 'CREATE SCHEMA own')
  closedAtEnd(await open({ datastore: `${url}?sslmode=disable&search_path=own&pool_max_conns=4` }))
  expect(await query(url, 'SELECT head_revision FROM own.clove_datastore')).toHaveLength(1)
  for (const [bad, message] of [
    [`${url}?sslmode=require`, 'SSL'],
    [`${url}?sslmode=maybe`, 'sslmode'],
    [`${url}_not`, 'does not exist'],
    [url.replace('hunter2', 'hunter2/#'), 'percent-encode'],
  ]) {
    const { code, stderr } = await run(['serve', ...QUIET, '--datastore-conn-uri', bad])
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)])
    expect(stderr).not.toContain('hunter2')
  }
})
