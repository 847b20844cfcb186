import { expect, test, vi } from 'vitest'
import { SCHEMA } from '../../library/clients.js'
import { startNode } from '../../nodes/cluster.js'
import { dedicatedPostgres, removeAfterTest, withPort } from '../../support/databases.js'
import { query } from '../../support/postgres.js'
import { relayTo } from '../../support/relay.js'
import { times } from '../../support/seeded.js'

test('a node comes back when a failover loses a write that it had acknowledged and could not apply', async () => {
  const primary = await dedicatedPostgres()
  const first = await startNode(primary.url)
  await first.writeSchema(SCHEMA)
  await first.close()
  const standby = removeAfterTest(await primary.standby())
  await query(standby.url, 'SELECT pg_promote()')
  const relay = await relayTo(primary.port)
  const node = await startNode(withPort(primary.url, relay.ownPort))

  // An import is read back from the log, and this is the query that would begin to.
  relay.cutOn = (chunk) => chunk.includes('committed_at_ms, metadata_json,\n')
  await node.import(times(10_000, (n) => `page:p${n}#viewer@user:ann`))
  expect([node.engine.isCurrent, node.engine.size.relationships]).toEqual([false, 0])

  // The new primary's head is the node's own, so there is nothing to reload, and no write comes to catch up with.
  Object.assign(relay, { port: standby.port }).cut()
  await vi.waitUntil(() => node.engine.isCurrent, 60_000)
  expect(await node.can('page:p0', 'view', 'user:ann')).toBe(false)
  expect(node.warnings.join()).not.toContain('reloading')
})
