// Faults that leave a node, or its session, half way through something.
import { expect, test, vi } from 'vitest'
import { failure, SCHEMA } from '../../library/clients.js'
import { startNode } from '../../nodes/cluster.js'
import { portOf, testDatabase, withPort } from '../../support/databases.js'
import { all } from '../../support/engine.js'
import { relayTo } from '../../support/relay.js'
import { times } from '../../support/seeded.js'

const grants = (count) => times(count, (n) => `page:p${n}#viewer@user:ann`)

async function twoNodes(settings) {
  const url = await testDatabase()
  const relay = await relayTo(portOf(url))
  const [direct, relayed] = [await startNode(url, settings), await startNode(withPort(url, relay.ownPort), settings)]
  await direct.writeSchema(SCHEMA)
  return { url, relay, direct, relayed }
}

test('a node that is cut off in the middle of a statement loses the lock', async () => {
  const { relay, direct, relayed } = await twoNodes({ setup: { timeoutMs: 6000 } })
  relay.passOnly = (chunk) => (chunk.includes('FROM STDIN') ? chunk.length >> 1 : undefined)
  const cutOff = relayed.write({ touch: grants(200) }).catch((error) => error)
  await vi.waitUntil(() => relay.mode === 'silent', 30_000)
  await direct.write({ touch: ['page:a#viewer@user:bob'] })
  expect([await cutOff, (await all(direct.export())).length]).toMatchObject([failure('unavailable'), 1])
})

test('a node that cannot finish a large revision stops answering', async () => {
  const { relay, direct, relayed } = await twoNodes({ maxStalenessMs: 1000 })
  await direct.import(grants(10_000))
  await expect.poll(() => relayed.can('page:p9999', 'view', 'user:ann'), { timeout: 30_000 }).toBe(true)
  relay.cutOn = (chunk) => chunk.includes('(deleted_revision,created_revision,ordinal) >')
  await direct.delete({ resourceType: 'page' })
  await expect.poll(() => relayed.engine.isServing, { timeout: 30_000 }).toBe(false)
  await expect(relayed.can('page:p9999', 'view', 'user:ann')).rejects.toMatchObject(failure('unavailable'))
  relay.cutOn = undefined
  await expect.poll(() => relayed.can('page:p9999', 'view', 'user:ann'), { timeout: 30_000 }).toBe(false)
})
