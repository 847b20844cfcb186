import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { connect, open } from '../../../src/client/index.js'
import { fillDatastore, INTEGRITY_FAILED, integrityKey, integrityTests } from '../../integrity/signed-rows.js'
import { closedAtEnd } from '../../library/clients.js'
import { KEY, QUIET, run, serve } from '../../support/clove.js'
import { testDatabase } from '../../support/databases.js'
import { query } from '../../support/postgres.js'
import { tempFolder } from '../../support/temp.js'

describe('integrity on PostgreSQL', () =>
  integrityTests(async () => {
    const datastore = await testDatabase()
    return { datastore, tamper: (sql) => query(datastore, sql) }
  }))

test("a server takes upstream's flags, and logs a row that someone else wrote", async () => {
  const [cwd, datastore] = [tempFolder(), await testDatabase()]
  const keyless = closedAtEnd(await open({ datastore }))
  await fillDatastore(datastore, integrityKey('one'))
  for (const id of ['one', 'two']) writeFileSync(join(cwd, id), integrityKey(id).secret)
  const expired = JSON.stringify({ key_id: 'one', key_filename: 'one', expired_at: new Date(Date.now() + 1) })
  const flags = ['enabled=true', 'current-key-id=two', 'current-key-filename=two', `expired-keys=${expired}`].map(
    (flag) => `--datastore-relationship-integrity-${flag}`,
  )
  const server = await serve(['--datastore-engine', 'postgres', '--datastore-conn-uri', datastore, ...flags], { cwd })
  const db = closedAtEnd(connect({ endpoint: server.endpoint, token: KEY }))
  expect(await db.can('page:a', 'edit', 'user:ann')).toBe(true)

  await keyless.write({ touch: ['page:a#author@user:eve'] })
  await expect(db.can('page:a', 'edit', 'user:eve', { consistency: 'fully_consistent' })).rejects.toMatchObject(
    INTEGRITY_FAILED,
  )
  await server.stop()
  expect(server.log()).toContainEqual(
    expect.objectContaining({ level: 'error', relationship: 'page:a#author@user:eve', reason: 'it has no signature' }),
  )
  expect((await run(['serve', ...QUIET, ...flags.slice(1)], { cwd })).stderr).toContain('would protect nothing')
})
