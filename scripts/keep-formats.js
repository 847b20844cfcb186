// Writes today's stored formats to a new folder of test/promises/formats. Needs pg_dump. Usage: node scripts/keep-formats.js NAME
import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import { open } from 'clovedb'
import { startServer } from 'clovedb/server'
import Libsql from 'libsql'
import { DualWriter } from '../dist/integrations/kube/write/dual-writer.js'
import { openJournal } from '../dist/integrations/kube/write/journal.js'
import { withMarkerSchema } from '../dist/integrations/kube/write/markers.js'
import { openRecords } from '../dist/integrations/policy/records/open.js'
import { compileSchema } from '../dist/schema/compile.js'
import { formatSchema } from '../dist/schema/print/format.js'
import { OPTIONS, RELATIONSHIPS, REVOKED, SCHEMA } from '../test/promises/contents.js'
import { newDatabase, PostgresServer } from '../test/support/postgres.js'

const run = promisify(execFile)
const target = join('test/promises/formats', process.argv[2])
// Fails if it exists: what a release wrote is never written again.
mkdirSync(target)
const scratch = mkdtempSync(join(tmpdir(), 'clove-formats-'))
const keep = (name, bytes) => writeFileSync(join(target, `${name}.gz`), gzipSync(bytes))

function keepSqlite(name) {
  new Libsql(join(scratch, name)).exec(`VACUUM INTO '${join(scratch, `whole-${name}`)}'`)
  keep(name, readFileSync(join(scratch, `whole-${name}`)))
}

const stamps = {
  created_by: 'usr-ann',
  updated_by: 'usr-bob',
  created_at: '2026-01-02T03:04:05.000Z',
  updated_at: '2026-02-03T04:05:06.000Z',
}
const role = { id: 'rol-one', resource_id: 'ten-root', name: 'Rédacteur', manager: 'tf', ...stamps }

async function fill(datastore, recordsAt) {
  const { db, endpoint, close } = await startServer({
    datastore,
    ...OPTIONS,
    keys: ['key'],
    grpcAddress: '127.0.0.1:0',
  })
  const { token: first } = await db.writeSchema(SCHEMA)
  const { token: granted } = await db.write({ create: [...RELATIONSHIPS, REVOKED], metadata: { by: 'ann' } })
  let cursor
  for await (const each of db.read({ resourceType: 'page' }, { limit: 3 })) cursor = each.cursor
  await db.write({ delete: [REVOKED] })
  const backup = join(scratch, `${datastore.slice(0, 6)}.zedbackup`)
  await run(process.execPath, [
    'dist/cli/main.js',
    'backup',
    'create',
    backup,
    '--endpoint',
    endpoint,
    '--token=key',
    '--insecure',
  ])
  keep('clove.zedbackup', readFileSync(backup))
  await close()
  const records = await openRecords(recordsAt)
  await records.save(role)
  await records.close()
  return { first, granted, cursor }
}

/** Two creates that have written their relationships, and wait for a cluster that never answers. */
async function leaveUnfinished() {
  const db = await open({ datastore: `sqlite:${join(scratch, 'kube.db')}` })
  await db.writeSchema(formatSchema(withMarkerSchema(compileSchema(readFileSync('examples/kube/schema.zed', 'utf8')))))
  const journal = openJournal(join(scratch, 'journal.db'))
  for (const name of ['good', 'bad']) {
    const url = '/api/v1/namespaces'
    const plan = {
      ...{
        verb: 'create',
        subresource: '',
        objectPath: `${url}/${name}`,
        pessimistic: true,
        deleteFilters: [],
        preconditions: [],
      },
      request: { method: 'POST', url, headers: {} },
      body: { form: 'json', base64: btoa(JSON.stringify({ metadata: { name } })) },
      wanted: {
        create: [{ resource: `namespace:${name}`, relation: 'creator', subject: 'user:ann' }],
        touch: [],
        delete: [],
      },
    }
    await new Promise((sent) => {
      const send = ({ method }) => (method === 'GET' ? { status: 405 } : new Promise(() => sent()))
      new DualWriter({ db, cluster: { send }, journal: { ...journal, entries: () => [] } }).write(plan)
    })
  }
  await db.close()
  journal.close()
}

const postgres = await PostgresServer.create()
try {
  const url = await newDatabase(postgres.url)
  const facts = {
    role,
    postgres: await fill(url, url),
    sqlite: await fill(`sqlite:${join(scratch, 'clove.db')}`, `sqlite:${join(scratch, 'records.db')}`),
  }
  keep('facts.json', JSON.stringify(facts))
  const { stdout } = await run('pg_dump', ['--inserts', '--no-owner', '--no-privileges', url])
  keep('postgres.sql', stdout.replace(/^(--|\\).*\n/gm, ''))
  await leaveUnfinished()
  for (const name of ['clove.db', 'records.db', 'kube.db', 'journal.db']) keepSqlite(name)
} finally {
  await postgres.remove()
  rmSync(scratch, { recursive: true })
}
process.exit()
