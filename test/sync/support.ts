// Support for the sync tests: empty source databases, and two ways to run a sync file (the command, or in this
// process).

import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Libsql from 'libsql'
import { connect } from '../../src/client/index.js'
import { parseSyncFile } from '../../src/integrations/sync/file/sync-file.js'
import { ImpliedSchema } from '../../src/integrations/sync/implied-schema.js'
import { MAX_PAGE_BYTES } from '../../src/integrations/sync/read/paging.js'
import { readSource } from '../../src/integrations/sync/read/read-source.js'
import { openSources } from '../../src/integrations/sync/sources/open.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd, textOf } from '../library/clients.js'
import { launch } from '../support/clove.js'
import { testDatabase } from '../support/databases.js'
import { all } from '../support/engine.js'
import { query } from '../support/postgres.js'
import { tempFolder } from '../support/temp.js'

export const SOURCES = {
  async SQLite() {
    const path = join(tempFolder(), 'my app#1.db')
    const database = closedAtEnd(new Libsql(path))
    database.exec('PRAGMA journal_mode = WAL')
    return { dsn: `sqlite://${path}`, exec: async (sql) => database.exec(sql) }
  },
  async PostgreSQL() {
    const dsn = await testDatabase()
    return { dsn, exec: (sql) => query(dsn, sql) }
  },
}

/** Writes a sync file and starts a server to sync it to. `file` is YAML text, or an object. */
export async function setUpSync(file, { env = {}, schema = '' } = {}) {
  const [cwd, server] = [tempFolder(), closedAtEnd(await startTestServer({ schema }))]
  const db = closedAtEnd(connect(server))
  const save = (content) =>
    writeFileSync(join(cwd, 'sync.yaml'), typeof content === 'string' ? content : JSON.stringify(content, null, 1))
  save(file)
  const target = ['--endpoint', server.endpoint, '--token', server.token, '--insecure']
  const begin = (...flags) => launch(['sync', '--config-path=sync.yaml', ...target, ...flags], { cwd, env })
  const stored = async () => (await all(db.export({ consistency: 'fully_consistent' }))).map(textOf).sort()
  return { db, save, begin, stored, sync: (...flags) => begin(...flags).exited }
}

/**
 * Returns a sync file that makes the `login` of each row of one query a member of one group. `connect` may be a DSN.
 */
export function membersFile(connect, { skip_if = undefined, ...grants }) {
  const list = { query: "SELECT 'all' AS id", map: { id: '.id', display_name: '.id' } }
  const map = [{ skip_if, principal_type: 'user', principal_id: '.login', entitlement_id: 'member' }]
  return {
    connect: typeof connect === 'string' ? { dsn: connect } : connect,
    resource_types: { user: { list }, group: { list, grants: [{ ...grants, map }] } },
  }
}

/** Reads a `membersFile` in this process, and returns the sorted logins, one for each row that was mapped. */
export async function readMembers(connect, grants = { query: "SELECT 'ann' AS login" }) {
  const file = parseSyncFile('sync.yaml', JSON.stringify(membersFile(connect, grants)), () => {})
  const logins = []
  const diff = { addDesired: (line) => logins.push(line.split('@user:')[1]), applyCopies() {} }
  const sources = await openSources(file.connection, {}, 0)
  const context = { sources, limits: { bytes: MAX_PAGE_BYTES }, onRow() {} }
  await readSource(file, context, new ImpliedSchema(file), diff).finally(sources.close)
  return logins.sort()
}
