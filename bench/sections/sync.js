// Measures the time and memory of `clove sync` from PostgreSQL to a server, with 100,000 and a million grants.

import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { newDatabase, PostgresServer, query } from '../../test/support/postgres.js'
import { elapsedMs, formatDuration, formatNumber } from '../measure.js'
import { KEY, newDatastore, startClove } from '../servers.js'

const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const REPORT_MEMORY = 'data:text/javascript,process.on("exit", () => console.error(process.resourceUsage().maxRSS))'

const fileFor = (dsn) => `
connect: { dsn: '${dsn}' }
resource_types:
  user:
    list: { query: 'SELECT DISTINCT email FROM grants', map: { id: .email, display_name: .email } }
  team:
    list: { query: 'SELECT DISTINCT team FROM grants', map: { id: .team, display_name: .team } }
    grants:
      - query: SELECT * FROM grants WHERE id > ?<cursor> ORDER BY id LIMIT ?<limit>
        pagination: { strategy: cursor, primary_key: id, page_size: 1000 }
        map: [{ skip_if: .team != resource.ID, principal_type: user, principal_id: .email, entitlement_id: member }]`

async function measure(postgres, grants) {
  const url = await newDatabase(postgres.url)
  await query(
    url,
    `CREATE TABLE grants AS SELECT id, 'team-' || id::bigint * 7919 % ${grants / 100 + 1} AS team,
      'user' || id / 10 || '@example.com' AS email FROM generate_series(1, ${grants}) id;
    ALTER TABLE grants ADD PRIMARY KEY (id); ANALYZE grants`,
  )
  const [path, server] = [newDatastore(), await startClove(newDatastore())]
  writeFileSync(path, fileFor(url))
  const args = ['--import', REPORT_MEMORY, COMMAND, 'sync', '--config-path', path, '--endpoint', server.endpoint]
  let peakMb = 0
  async function run(expected) {
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [...args, '--token', KEY, '--insecure'])
    if (!stdout.includes(expected)) throw new Error(`the sync said: ${stdout}`)
    peakMb = Math.max(peakMb, Number(stderr) / 1000)
  }
  const firstMs = await elapsedMs(() => run(`${formatNumber(grants)} relationships written`))
  const againMs = await elapsedMs(() => run(' 0 relationships written, 0 deleted'))
  await server.stop()
  return { firstMs, againMs, peakMb }
}

export async function sync(report) {
  const postgres = await PostgresServer.create()
  try {
    const [small, large] = [await measure(postgres, 100_000), await measure(postgres, 1_000_000)]
    for (const [name, key, show] of [
      ['First sync', 'firstMs', formatDuration],
      ['Sync with nothing to change', 'againMs', formatDuration],
      ['Peak memory of a sync', 'peakMb', (mb) => `${formatNumber(mb)} MB`],
    ]) {
      const result = `${formatNumber(large[key] / small[key])}×`
      report({
        name: `${name}: a million grants, beside 100,000`,
        clove: show(large[key]),
        other: show(small[key]),
        result,
      })
    }
  } finally {
    await postgres.remove()
  }
}
