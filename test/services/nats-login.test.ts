import { writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { openNatsClient } from '../../src/integrations/policy/nats/client.js'
import { openNatsBucket } from '../../src/integrations/policy/token-cache/nats-bucket.js'
import { closedAtEnd } from '../library/clients.js'
import { recordingLogger } from '../policy/support.js'
import { certificateAuthority, natsOperator, startNats } from '../support/nats.js'

const openClient = async (options, logger = recordingLogger()) =>
  closedAtEnd(await openNatsClient(options, true, logger))

async function expectWorkingBucket(client) {
  const bucket = await openNatsBucket(client, 'tokens', 60_000)
  await bucket.put('key', 'value')
  expect(await bucket.get('key')).toMatchObject({ value: 'value' })
}

/** The whole message is compared, so no secret can be in it. */
const expectConnectError = (port, options, cause) =>
  expect(openClient(options)).rejects.toMatchObject({
    message: `cannot connect to NATS at 127.0.0.1:${port}: ${cause}`,
  })

const REFUSED = 'it refused the credentials (Authorization Violation)'

async function overTls(config) {
  const { ca, tlsFor } = await certificateAuthority()
  const { port } = await startNats(`${await tlsFor('127.0.0.1')}${config}`)
  return { port, as: (login = '', more = {}) => ({ url: `tls://${login}127.0.0.1:${port}`, ca, ...more }) }
}

test('a token signs in, by itself or in the URL', async () => {
  const { port, as } = await overTls('authorization { token: "s3/cret", timeout: 60 }')
  await expectWorkingBucket(await openClient(as('', { token: 's3/cret' })))
  await expectWorkingBucket(await openClient(as('s3%2Fcret@')))
  await expectConnectError(port, as('', { token: 'wrong' }), REFUSED)
  await expectConnectError(port, as(), 'it needs credentials, and none were given (Authorization Violation)')
})

test('a user and a password in the URL sign in', async () => {
  const password = 'p@ss:w/r,d%'
  const { port, as } = await overTls(`authorization { user: ann, password: "${password}", timeout: 60 }`)
  await expectWorkingBucket(await openClient(as(`ann:${encodeURIComponent(password)}@`)))
  await expectConnectError(port, as('ann:wrong@'), REFUSED)
})

test('a credentials file signs in, unless it is expired, foreign or has the wrong seed', async () => {
  const operator = natsOperator()
  const { port, as } = await overTls(operator.config)
  const withFile = ({ path }) => as('', { credentialsPath: path })
  const user = operator.user()
  await expectWorkingBucket(await openClient(withFile(user)))
  const expired = operator.user({ claims: { exp: 86_400 } })
  await expectConnectError(
    port,
    withFile(expired),
    `the credentials in \`${expired.path}\` expired at 1970-01-02T00:00:00.000Z`,
  )
  await expectConnectError(port, withFile(natsOperator().user()), REFUSED)
  writeFileSync(user.path, user.text.replace(user.seed, expired.seed))
  await expectConnectError(port, withFile(user), REFUSED)
})

test('credentials that stop working are reported, and a renewed file is used without a restart', async () => {
  const operator = natsOperator()
  const nats = await startNats(operator.config)
  const [user, expired, renewed] = [operator.user(), operator.user({ claims: { exp: 1 } }), operator.user()]
  const logger = recordingLogger()
  const client = await openClient({ url: nats.url, credentialsPath: user.path }, logger)
  writeFileSync(user.path, expired.text)
  await nats.stop()
  await nats.start()
  await expect.poll(logger.text).toContain('expired at 1970')
  expect(client.requireConnection).toThrow('NATS is not connected')
  writeFileSync(user.path, renewed.text)
  await expect.poll(client.requireConnection).toBeTruthy()
  await expectWorkingBucket(client)
  expect(logger.text()).not.toMatch(/eyJ|SU[A-Z2-7]{20}/)
})

test('of several servers, one that is up is found', async () => {
  const [down, up] = [await startNats(), await startNats()]
  await down.stop()
  await expectWorkingBucket(await openClient({ url: `${down.url},${up.url}` }))
  await expectConnectError(down.port, { url: down.url }, 'connection refused')
})
