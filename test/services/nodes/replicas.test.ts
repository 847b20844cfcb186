import { expect, test, vi } from 'vitest'
import { failure, SCHEMA } from '../../library/clients.js'
import { startNode } from '../../nodes/cluster.js'
import { dedicatedPostgres, removeAfterTest } from '../../support/databases.js'
import { all } from '../../support/engine.js'
import { query } from '../../support/postgres.js'

test('replicas serve what they have, and the primary what they lack', async () => {
  const primary = await dedicatedPostgres()
  const standby = removeAfterTest(await primary.standby())
  const down = []
  const nodes = []
  for (const mode of ['strict', 'checking']) {
    // No list fits this cache, so every check reads.
    nodes.push(
      await startNode(primary.url, {
        memoryBudgetBytes: 1,
        setup: { replicas: { urls: [standby.url], mode, onDown: () => down.push(mode) } },
      }),
    )
  }
  const seen = (token) =>
    Promise.all(
      nodes.map(async (node) => {
        const consistency = { atLeastAsFresh: token }
        return [
          await node.can('page:a', 'edit', 'user:ann', { consistency }),
          (await all(node.export({ consistency }))).length,
        ]
      }),
    )
  await nodes[0].writeSchema(SCHEMA)
  const granted = await nodes[0].write({ touch: ['page:a#author@user:ann'] })
  await vi.waitUntil(
    () =>
      query(standby.url, 'SELECT FROM clove_relationships').then(
        ({ length }) => length === 1,
        () => false,
      ),
    60_000,
  )
  await query(standby.url, 'SELECT pg_wal_replay_pause()')
  await vi.waitUntil(
    async () => (await query(standby.url, 'SELECT pg_get_wal_replay_pause_state() AS state'))[0].state === 'paused',
    60_000,
  )

  // The primary's copy is hidden for a moment, so only the standby can give these answers.
  await query(primary.url, "UPDATE clove_relationships SET subject_id = 'hidden'")
  expect(await seen(granted.token)).toEqual([
    [true, 1],
    [true, 1],
  ])
  await query(primary.url, "UPDATE clove_relationships SET subject_id = 'ann'")

  const revoked = await nodes[1].write({ delete: ['page:a#author@user:ann'] })
  expect(await seen(revoked.token)).toEqual([
    [false, 0],
    [false, 0],
  ])
  expect(down).toEqual([])
  await expect(startNode(standby.url)).rejects.toMatchObject(failure('unavailable', /standby/))

  await standby.stop({ crash: true })
  expect(await seen(revoked.token)).toEqual([
    [false, 0],
    [false, 0],
  ])
  expect(down.sort()).toEqual(['checking', 'strict'])
})
