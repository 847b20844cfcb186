import { describe, expect, test } from 'vitest'
import { sourceContract } from './source-contract.js'
import { SOURCES, syncing } from './support.js'

describe('from SQLite', () => sourceContract(SOURCES.SQLite))

test('SQLite text is read whole, and bytes that are no text stop only a run that uses them', async () => {
  const { dsn } = await SOURCES.SQLite()
  const query = "SELECT 'a' || char(0) || 'b' AS id, CAST(x'61ff' AS TEXT) AS odd; -- the end"
  const fileWith = (principal_id) => ({
    connect: { dsn },
    resource_types: {
      user: {
        list: { query, map: { id: 'x', display_name: 'x' } },
        grants: [{ query, map: [{ principal_id, principal_type: 'user', entitlement_id: 'self_' }] }],
      },
    },
  })
  expect((await (await syncing(fileWith('.id'))).sync('--print')).stdout).toBe('user:x#x__self_5f@user:a=00b\n')
  expect(await (await syncing(fileWith('.odd'))).sync('--print')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not valid text'),
  })
})
