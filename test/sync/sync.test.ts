import { describe, expect, test } from 'vitest'
import { readingContract } from './reading-contract.js'
import { sourceContract } from './source-contract.js'
import { readMembers, SOURCES, setUpSync } from './support.js'

describe('from SQLite', () => {
  sourceContract(SOURCES.SQLite)
  readingContract(SOURCES.SQLite, {
    flags: ['BOOLEAN', 'TEXT', 'REAL'],
    keys: [
      ['TEXT COLLATE NOCASE', "'a'", "'B'", "'c'", "'D'"],
      ['BLOB', "x''", "x'00'", "x'7f'", "x'ff'"],
      ['', '-1', '2', "''", "'a'"],
    ],
    tiedKeys: [
      ['TEXT COLLATE NOCASE', "'a'", "'b'", "'B'", "'c'"],
      ['TEXT COLLATE RTRIM', "'a'", "'b'", "'b '", "'c'"],
    ],
    parameters: [
      ["int('9007199254740993')", "typeof(?<it>) = 'integer' AND ?<it> = 9007199254740993"],
      ['true', '?<it> IS 1'],
      ["b'a'", "?<it> = x'61'"],
    ],
  })
})

test("each setting of SQLite's DSN is honoured or refused by name", async () => {
  const { dsn } = await SOURCES.SQLite()
  expect(await readMembers(`${dsn}?mode=ro&cache=shared&_pragma=busy_timeout(10)&_journal_mode=WAL`)).toEqual(['ann'])
  await expect(readMembers(`${dsn}?mode=memory`)).rejects.toThrow('`mode` is not supported')
  await expect(readMembers(`${dsn}?_pragma=key(secret)`)).rejects.toThrow(/^(?!.*secret).*`_pragma` is not supported/)
  await expect(readMembers({ dsn, password: 'secret' })).rejects.toThrow('`password` is not supported')
})

test('a bad row ends the read of an endless SQLite query, and releases the lock', async () => {
  const { dsn, exec } = await SOURCES.SQLite()
  await exec('PRAGMA journal_mode = DELETE; CREATE TABLE staff (login); INSERT INTO staff VALUES (NULL), (NULL)')
  const query = 'WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT login FROM n CROSS JOIN staff'
  await expect(readMembers(dsn, { query })).rejects.toThrow('it is NULL')
  await exec('DROP TABLE staff')
})

test('SQLite text is read whole, and bytes that are not text stop only a run that uses them', async () => {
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
  expect((await (await setUpSync(fileWith('.id'))).sync('--print')).stdout).toBe('user:x#x__self_5f@user:a=00b\n')
  expect(await (await setUpSync(fileWith('.odd'))).sync('--print')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('not valid text'),
  })
})
