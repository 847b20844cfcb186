import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { loadPolicy } from '../../src/integrations/policy/index.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd } from '../library/clients.js'
import { POLICY } from '../policy/support.js'
import { certificateFor, IDENTITY_CASES } from '../support/certificates.js'
import { ANY_PORT, start } from '../support/clove.js'
import { freePort } from '../support/postgres.js'

async function natsWith({ certPath, keyPath }) {
  const port = await freePort()
  const flags = ['-a', '127.0.0.1', '-p', port, '--tls', '--tlscert', certPath, '--tlskey', keyPath]
  const child = spawn('nats-server', flags, { env: { PATH: `${process.env.PATH}:/usr/sbin` } })
  onTestFinished(() => child.kill('SIGKILL') && once(child, 'exit'))
  await new Promise((resolve, reject) => {
    child.on('error', reject).stderr.on('data', (text) => String(text).includes('Server is ready') && resolve())
  })
  return port
}

// The client would ask a DNS server for any name, even `localhost`, and tests stay on loopback.
const BY_ADDRESS = IDENTITY_CASES.filter(({ host }) => host === '127.0.0.1')

test.for(BY_ADDRESS)('NATS with a certificate for $certified, at $host', async ({ certified, host, accepted }) => {
  const certificate = await certificateFor(certified)
  const url = `tls://${host}:${await natsWith(certificate)}`
  const { endpoint, token } = closedAtEnd(await startTestServer({ schema: loadPolicy(POLICY).schema }))
  const flags = ['--endpoint', endpoint, '--token', token, '--insecure', '--listen', ANY_PORT, '--nats-url', url]
  // A worker starts only once it has reached NATS.
  const starting = start(['policy', 'worker', POLICY, ...flags], { env: { NODE_EXTRA_CA_CERTS: certificate.certPath } })
  if (accepted) expect((await (await starting).stop()).code).toBe(0)
  else await expect(starting).rejects.toThrow(/cannot connect to NATS.*does not match certificate/)
})
