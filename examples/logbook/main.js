// Starts the logbook: an HTTP service for several farms, which answers questions from one farm's entries only.
//
//     npm run example:logbook [-- --port 3000 --data logbook-data]

import { once } from 'node:events'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { open } from 'clovedb'
import { modelFromEnv, NO_MODEL_NOTICE } from '../support/model.js'
import { createLogbook } from './logbook.js'
import { openRecords } from './records.js'
import { createHandler } from './routes.js'

const TENANTS = [
  'organization:valley#admin@user:valley_admin',
  'farm:north#organization@organization:valley',
  'farm:north#owner@user:north_owner',
  'farm:north#viewer@user:north_viewer',
  'farm:south#owner@user:south_owner',
]

/** Writes the tenants only on the first start, so that a restart does not undo a revocation. */
async function openPermissions(folder) {
  const db = await open({ datastore: `sqlite:${join(folder, 'permissions.db')}` })
  await db.writeSchema(readFileSync(new URL('schema.zed', import.meta.url), 'utf8'))
  const markerPath = join(folder, 'seeded')
  if (!existsSync(markerPath)) await db.write({ touch: TENANTS })
  writeFileSync(markerPath, '')
  return db
}

async function main() {
  const { values } = parseArgs({
    options: { port: { type: 'string', default: '3000' }, data: { type: 'string', default: 'logbook-data' } },
  })
  const model = modelFromEnv(process.env)
  mkdirSync(values.data, { recursive: true, mode: 0o700 })
  const db = await openPermissions(values.data)
  const records = await openRecords(join(values.data, 'entries.db'), model)
  const auditPath = join(values.data, 'logs', 'harvest_logbook.csv')
  const server = createServer(createHandler(createLogbook({ db, records, model, auditPath })))
  await once(server.listen(Number(values.port), '127.0.0.1'), 'listening')
  console.log(`${model?.notice ?? NO_MODEL_NOTICE}
Farm north has north_owner, north_viewer and valley_admin. Farm south has south_owner.
The logbook is at http://127.0.0.1:${server.address().port}/harvest_logbook`)

  await new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve))
  await once(server.close(), 'close')
  records.close()
  await db.close()
}

await main().catch((error) => {
  console.error(`error: ${error.message}`)
  process.exit(1)
})
