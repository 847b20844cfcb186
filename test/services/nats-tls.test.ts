import { expect, test } from 'vitest'
import { loadPolicy } from '../../src/integrations/policy/index.js'
import { createNatsConnector } from '../../src/integrations/policy/nats/connect.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd } from '../library/clients.js'
import { POLICY } from '../policy/support.js'
import { IDENTITY_CASES } from '../support/certificates.js'
import { ANY_PORT, run, start } from '../support/clove.js'
import { certificateAuthority, startNats } from '../support/nats.js'

const connectTo = async (options) => closedAtEnd(await (await createNatsConnector(options))())

/** `localhost` may also stand for ::1, where nothing listens. The client tries both in random order, and reports the last. */
async function connectErrorMessage(options) {
  for (let attempt = 1; ; attempt++) {
    const outcome = await connectTo(options).then(
      () => 'connected',
      ({ message }) => message,
    )
    if (attempt === 50 || !/connection refused|::1/.test(outcome)) return outcome
  }
}

test.for(IDENTITY_CASES)('NATS with a certificate for $certified, at $host', async ({ certified, host, accepted }) => {
  const { ca, tlsFor } = await certificateAuthority()
  const { port } = await startNats(await tlsFor(certified))
  const options = { url: `tls://${host}:${port}`, ca }
  if (accepted) expect((await connectTo(options)).info.tls_required).toBe(true)
  else expect(await connectErrorMessage(options)).toMatch(/cannot connect to NATS.*does not match certificate/)
})

test.for(['localhost', '127.0.0.1'])('a certificate from another authority is refused at %s', async (host) => {
  const [ours, other] = [await certificateAuthority(), await certificateAuthority()]
  const { port } = await startNats(await ours.tlsFor(host))
  for (const ca of [other.ca, undefined])
    for (const scheme of ['tls', 'nats'])
      expect(await connectErrorMessage({ url: `${scheme}://${host}:${port}`, ca })).toContain(
        `cannot connect to NATS at ${host}:${port}: its certificate is not from a trusted authority`,
      )
})

test('`tls://` and a trusted authority each forbid a connection without TLS', async () => {
  const { port, url } = await startNats()
  const { ca } = await certificateAuthority()
  for (const options of [{ url: `tls://127.0.0.1:${port}` }, { url, ca }])
    await expect(connectTo(options)).rejects.toThrow("does not support 'tls'")
})

test("with `nats://` and Node's extra authorities, the worker verifies a server's address too", async () => {
  const { caPath, tlsFor } = await certificateAuthority()
  const [right, wrong] = [await startNats(await tlsFor('127.0.0.1')), await startNats(await tlsFor('localhost'))]
  const { endpoint, token } = closedAtEnd(await startTestServer({ schema: loadPolicy(POLICY).schema }))
  const worker = [
    'policy',
    'worker',
    POLICY,
    '--endpoint',
    endpoint,
    '--token',
    token,
    '--insecure',
    '--listen',
    ANY_PORT,
  ]
  const options = { env: { NODE_EXTRA_CA_CERTS: caPath } }
  // A worker starts only once it has reached NATS.
  expect((await (await start([...worker, '--nats-url', right.url], options)).stop()).code).toBe(0)
  expect(await run([...worker, '--nats-url', wrong.url], options)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/cannot connect to NATS.*does not match certificate/),
  })
})
