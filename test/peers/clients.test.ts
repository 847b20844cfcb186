// Plays one scenario through each official client against the real SpiceDB and against Clove, and compares the results.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { ANY_PORT, serve } from '../support/clove.js'
import { testDatabase } from '../support/databases.js'
import { compare } from './clients/compare.js'
import { DIFFERENCES } from './clients/differences.js'
import { callGateway, ROUTES } from './clients/gateway.js'
import { play } from './clients/play.js'
import { startRunner } from './clients/runner.js'
import { SCENARIO, stepsFor } from './clients/scenario/index.js'
import { serverCertificate } from './support/certificate.js'
import { startSpiceDB } from './support/spicedb.js'

/** What a client's release is too old to send. The steps that need it are left out. */
const UNSUPPORTED = {
  Java: ['ComputablePermissions', 'DependentRelations', 'DiffSchema', 'ReflectSchema', 'optionalUpdateKinds'],
}

/** Starts both servers on PostgreSQL, and returns where a client finds SpiceDB and Clove. */
async function startServers({ tls, http }) {
  const { certPath, flags = [] } = tls ? serverCertificate() : {}
  if (http) flags.push('--http-enabled', ...flags.map((flag) => flag.replace('--grpc-', '--http-')))
  const datastore = ['--datastore-engine=postgres', `--datastore-conn-uri=${await testDatabase()}`]
  const [spicedb, clove] = await Promise.all([
    startSpiceDB(flags),
    serve([...flags, ...datastore, `--http-addr=${ANY_PORT}`]),
  ])
  const endpoints = http ? [spicedb.httpEndpoint, clove.addressOf('HTTP')] : [spicedb.endpoint, clove.endpoint]
  return endpoints.map((endpoint) => ({ endpoint, certPath }))
}

const RUNS = ['Go', 'Python', 'Java', 'HTTP'].flatMap((client) => [
  [client, 'without'],
  [client, 'with'],
])

test.each(RUNS)('the %s client gets the same from both servers, %s TLS', { timeout: 300_000 }, async (client, tls) => {
  const [theirs, ours] = await startServers({ tls: tls === 'with', http: client === 'HTTP' })
  const send = client === 'HTTP' ? callGateway : startRunner(client)
  const steps = stepsFor(client)
  const [spicedb, clove] = await Promise.all([play(steps, send, theirs, { isSpiceDB: true }), play(steps, send, ours)])

  const lacking = ({ name }) => clove.get(name).unsupported
  expect([...new Set(steps.map(lacking).filter(Boolean))].sort()).toEqual(UNSUPPORTED[client] ?? [])
  const { faults, unmet } = compare(
    steps.filter((step) => !lacking(step)),
    spicedb,
    clove,
  )
  expect(faults.length, `\n${faults.join('\n')}\n`).toBe(0)
  expect(unmet.filter((entry) => (entry.client ?? 'Go') === client)).toEqual([])
})

test('each declared difference has its row in docs/compatibility.md', () => {
  const page = readFileSync(new URL('../../docs/compatibility.md', import.meta.url), 'utf8')
  expect(DIFFERENCES.map(({ row }) => row).filter((row) => !page.includes(`\n| ${row} |`))).toEqual([])
})

test('the scenario calls every method', () => {
  expect(new Set(SCENARIO.map(({ method }) => method))).toEqual(new Set(Object.keys(ROUTES)))
})
