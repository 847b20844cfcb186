import { describe, expect, test } from 'vitest'
import { times } from '../../support/seeded.js'
import { EXAMPLE, sourceContract } from '../../sync/source-contract.js'
import { SOURCES, syncing } from '../../sync/support.js'

describe('from PostgreSQL', () => sourceContract(SOURCES.PostgreSQL))

test('each of several databases is read, and a cluster query once', async () => {
  const [main, one, two] = await Promise.all(times(3, SOURCES.PostgreSQL))
  const names = [one, two].map(({ dsn }) => new URL(dsn).pathname.slice(1))
  for (const [index, { exec }] of [one, two].entries())
    await exec(`CREATE TABLE owners AS SELECT 'u${index}' AS who, timestamptz '2030-01-01 01:00+01' AS until`)
  const query = `SELECT unnest(ARRAY['${names.join("','")}']) AS name`
  const grant = {
    skip_if: ".database != resource.ID || .until != timestamp('2030-01-01T00:00:00Z')",
    principal_type: 'base',
    principal_id: '.who',
    entitlement_id: 'owner',
  }
  const { sync } = await syncing({
    connect: { dsn: main.dsn, databases: { discovery_query: query } },
    resource_types: {
      base: {
        list: { query, scope: 'cluster', map: { id: '.name', display_name: '.name' } },
        grants: [{ query: 'SELECT * FROM owners', map: [grant] }],
      },
    },
  })
  expect((await sync('--print')).stdout.trim().split('\n')).toEqual(
    names.map((name, index) => `base:${name}#owner@base:u${index}`).sort(),
  )
})

test('a wrong password is not printed', async () => {
  const { dsn } = await SOURCES.PostgreSQL()
  const { sync } = await syncing(EXAMPLE, {
    env: { DSN: Object.assign(new URL(dsn), { username: 'nobody', password: 'hunter2' }).href },
  })
  expect(await sync('--log-level=debug')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^(?!.*hunter2).*line 3: the source failed/s),
  })
})

test('a signal ends --interval in the middle of a query', async () => {
  const { dsn, exec } = await SOURCES.PostgreSQL()
  const { begin } = await syncing(EXAMPLE.replace('SELECT email FROM users', 'SELECT pg_sleep(500)'), {
    env: { DSN: dsn },
  })
  const running = begin('--interval=1s')
  await expect
    .poll(() => exec("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()"), {
      timeout: 30_000,
    })
    .toHaveLength(1)
  expect((await running.stop()).code).toBe(0)
})
