// On PostgreSQL, SpiceDB's Watch repeats transactions that overlapped, out of order, until another one commits.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { expect, onTestFinished, test } from 'vitest'
import { toRelationship } from '../../src/api/convert/to-wire.js'
import { expectedSnapshot } from '../../src/migrate/expected-snapshot.js'
import { migrate } from '../../src/migrate/migrate.js'
import { SeenChanges } from '../../src/migrate/seen-changes.js'
import { verifySnapshots } from '../../src/migrate/verify.js'
import { watchChanges } from '../../src/migrate/watch-changes.js'
import { parseRelationship } from '../../src/model/relationship-text.js'
import { connectTo, recordWrites, SCHEMA, serverWith } from '../cli/backup-fixtures.js'
import { KEY } from '../support/clove.js'
import { tempFolder } from '../support/temp.js'
import { startSpiceDB } from './support/spicedb.js'

const NO_DIFFERENCES = { differences: 0, examples: [] }

/** Begins an import, and waits until its transaction is open. Returns the function that commits it. */
async function beginImport({ url }, { channel }, line) {
  let finish
  const finishing = new Promise((resolve) => (finish = resolve))
  async function* messages() {
    yield { relationships: [toRelationship(parseRelationship(line))] }
    await finishing
  }
  const importing = channel.import(messages())
  const database = new pg.Client(url)
  await database.connect()
  onTestFinished(() => database.end())
  const open = 'SELECT FROM pg_stat_activity WHERE datname = current_database() AND backend_xid IS NOT NULL'
  await expect.poll(async () => (await database.query(open)).rowCount).toBe(1)
  return () => {
    finish()
    return importing
  }
}

test('a change that the source repeats is applied once, so a revoked grant never comes back', async () => {
  const spicedb = await startSpiceDB(['--enable-revision-heartbeat=false', '--watch-api-heartbeat=100ms'])
  const [source, target] = [connectTo({ endpoint: spicedb.endpoint, token: KEY }), await serverWith()]
  const statePath = join(tempFolder(), 'state.json')
  const settings = { statePath, verify: true, pageLimit: 0, quietMs: 2000, onLag() {}, logger: { info() {} } }
  const go = () => migrate({ ...settings, source: source.remote, target: target.remote, shouldFinish: () => true })
  const state = () => JSON.parse(readFileSync(statePath, 'utf8'))
  await source.db.writeSchema(SCHEMA)
  await go()
  const writes = recordWrites(target)

  const commitImport = await beginImport(spicedb, source.remote, 'doc:slow#viewer@user:ann')
  await source.db.write({ touch: ['doc:brief#viewer@user:ann'] })
  await go()
  await source.db.write({ delete: ['doc:brief#viewer@user:ann'], touch: ['doc:kept#viewer@user:ann'] })
  expect(await go()).toMatchObject(NO_DIFFERENCES)
  const beforeImport = state().revision
  await commitImport()
  expect(await go()).toMatchObject(NO_DIFFERENCES)
  expect(await go()).toMatchObject(NO_DIFFERENCES)
  expect(writes).toEqual([['+brief'], ['-brief', '+kept'], ['+slow']])

  // The repeats come from the real server: the import's token leaves out the two changes, and they are sent again.
  const sent = []
  for await (const events of watchChanges(source.remote, beforeImport, new AbortController().signal)) {
    sent.push(...events.filter(({ kind }) => kind !== 'checkpoint'))
    if (sent.length > 1) break
  }
  expect(sent.slice(0, 2).map(({ updates }) => updates[0].relationship.resourceId)).toEqual(['slow', 'brief'])

  // A migration that ends at that token, as one may under steady writes, is verified against all that it applied.
  const expected = await expectedSnapshot(source.remote, sent[0].token, new SeenChanges(state().seen), 60_000)
  const options = { scratchFolder: `${statePath}.verifying`, maxRelationships: 2 }
  const found = { server: target.remote, ...(await target.remote.head()) }
  expect(await verifySnapshots(expected, found, options)).toEqual({ ...NO_DIFFERENCES, relationships: 2 })
})
