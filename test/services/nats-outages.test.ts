import { once } from 'node:events'
import { createServer } from 'node:net'
import { credsAuthenticator } from '@nats-io/transport-node'
import { expect, onTestFinished, test, vi } from 'vitest'
import { connect, open } from '../../src/client/index.js'
import { loadPolicy } from '../../src/integrations/policy/index.js'
import { openNatsClient } from '../../src/integrations/policy/nats/client.js'
import { serviceOf } from '../../src/integrations/policy/service.js'
import { openNatsBucket } from '../../src/integrations/policy/token-cache/nats-bucket.js'
import { startWorker } from '../../src/integrations/policy/worker.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd } from '../library/clients.js'
import { POLICY, policyWithoutNamespace, recordingLogger } from '../policy/support.js'
import { stopClock, until } from '../support/clock.js'
import { ANY_PORT, start } from '../support/clove.js'
import { all } from '../support/engine.js'
import { certificateAuthority, membership, natsOperator, startNats } from '../support/nats.js'
import { times } from '../support/seeded.js'

const SOON = { timeout: 60_000 }
const SUBJECT = 'auth.relationships.write.group'
const WORKER_OPTIONS = { topics: [], subscribePrefix: '', queueGroup: '' }
const membersIn = async (db) =>
  (await all(db.read({ resourceId: 'grp-crew' }))).map(({ subject }) => subject.split(':')[1])

/** A listener that accepts connections and says nothing. */
async function listenSilently(port = 0) {
  const listener = createServer((socket) => socket.on('error', () => {}).resume())
  onTestFinished(() => void listener.close())
  await once(listener.listen(port, '127.0.0.1'), 'listening')
  return listener
}

/** A service in this process, on an empty database. */
async function serviceOn(options, needsNats = true) {
  const [policy, logger, db] = [policyWithoutNamespace(), recordingLogger(), closedAtEnd(await open())]
  await db.writeSchema(policy.schema)
  const natsClient = closedAtEnd(await openNatsClient(options, needsNats, logger))
  const bucket = await openNatsBucket(natsClient, 'tokens', 60_000)
  const service = serviceOf(policy, db, bucket, logger)
  return {
    db,
    natsClient,
    bucket,
    logger,
    service,
    startWorker: () => startWorker(service, natsClient, WORKER_OPTIONS),
  }
}

test('with credentials and TLS, the worker survives restarts of NATS, and has applied all that it acknowledged', async () => {
  const [{ ca, caPath, tlsFor }, operator] = [await certificateAuthority(), natsOperator()]
  const nats = await startNats(`${await tlsFor('localhost')}${operator.config}`)
  const user = operator.user()
  const server = closedAtEnd(await startTestServer({ schema: loadPolicy(POLICY).schema }))
  const worker = await start([
    ...['policy', 'worker', POLICY, '--listen', ANY_PORT, '--log-level=trace'],
    ...['--endpoint', server.endpoint, '--token', server.token, '--insecure'],
    ...['--nats-url', `tls://localhost:${nats.port}`, '--nats-ca-file', caPath, '--nats-creds-file', user.path],
  ])
  const readiness = async () => (await fetch(`http://${worker.addressOf('HTTP')}/readyz`)).status
  const login = {
    servers: `localhost:${nats.port}`,
    tls: { ca },
    authenticator: credsAuthenticator(Buffer.from(user.text)),
  }
  const acknowledged = []

  for (const storeOutcome of ['kept', 'lost']) {
    const { client, ask } = await nats.connect(login)
    const add = async (id) => (await ask(SUBJECT, membership('write', id))).errors ?? acknowledged.push(id)
    // NATS is killed with most of these under way.
    const requests = times(50, (n) => add(`usr-${storeOutcome}${n}`))
    await Promise.any(requests)
    await nats.stop()
    await Promise.allSettled([client.close(), ...requests])
    await expect.poll(readiness).toBe(503)
    if (storeOutcome === 'lost') nats.loseStore()
    await nats.start()
    await expect.poll(readiness).toBe(200)
    const after = await nats.connect(login)
    await expect
      .poll(async () => (await after.ask(SUBJECT, membership('write', `usr-${storeOutcome}`))).errors)
      .toBeNull()
    acknowledged.push(`usr-${storeOutcome}`)
    await after.client.close()
  }
  expect(acknowledged.length).toBeGreaterThanOrEqual(4)
  expect(await membersIn(closedAtEnd(connect(server)))).toEqual(expect.arrayContaining(acknowledged))

  // The worker can be stopped while it reconnects to a server that never answers.
  await nats.stop()
  await once(await listenSilently(nats.port), 'connection')
  const { code, stderr } = await worker.stop()
  expect(code).toBe(0)
  for (const secret of [user.jwt, user.seed]) expect(stderr).not.toContain(secret)
})

test('the worker answers after an outage of more attempts than the client library makes by default', async () => {
  const nats = await startNats()
  const { db, natsClient, startWorker } = await serviceOn({ url: nats.url })
  await startWorker()
  stopClock()
  const runClockUntil = (stepMs, condition) => until(() => vi.advanceTimersByTime(stepMs) && condition())
  await nats.stop()
  // This stands at the server's port only to count the attempts. The library's default is 10.
  let attempts = 0
  const counter = (await listenSilently(nats.port)).on('connection', (socket) => socket.destroy() && attempts++)
  await runClockUntil(1000, () => attempts > 30)
  await once(counter.close(), 'close')
  let isBack = false
  natsClient.onConnected(() => (isBack = true))
  await nats.start()
  await runClockUntil(50, () => isBack)
  await natsClient.requireConnection().flush()
  const { ask } = await nats.connect()
  expect((await ask(SUBJECT, membership('write', 'usr-ann'))).errors).toBeNull()
  expect(await membersIn(db)).toEqual(['usr-ann'])
})

test('checks are fully consistent while NATS is down at the start, and after it has lost its store', async () => {
  const nats = await startNats()
  await nats.stop()
  const { db, natsClient, bucket, logger, service } = await serviceOn({ url: nats.url }, false)
  const consistency = () => service.consistencyStrategy.consistencyFor(['ten-root'])
  async function expectCacheInUse(user) {
    await expect.poll(() => bucket.get('key').then(() => 'works')).toBe('works')
    expect(await consistency()).toBe('fully_consistent')
    let token
    const run = async () => ({ token } = await db.write({ touch: [`group:grp-crew#member@user:${user}`] }))
    await service.consistencyStrategy.write({ ids: ['grp-crew'], revokes: false, run })
    await expect.poll(consistency).toEqual({ atLeastAsFresh: token })
  }
  expect(logger.text()).toContain('connection refused')
  expect(await consistency()).toBe('fully_consistent')
  await nats.start()
  await expectCacheInUse('usr-ann')

  await nats.stop()
  await vi.waitFor(() => expect(natsClient.requireConnection).toThrow(), SOON)
  expect(await consistency()).toBe('fully_consistent')
  nats.loseStore()
  await nats.start()
  await expectCacheInUse('usr-bob')
})

test('a server that is silent, or is not NATS, gives a clear error, and no socket is left open', async () => {
  const listener = await listenSilently()
  stopClock()
  for (const [act, cause] of [
    [() => vi.advanceTimersByTime(5000), 'it gave no answer for 5000 ms'],
    [(socket) => socket.write('220 mail\r\n'), 'what listens there is not a NATS server'],
    [(socket) => socket.end(), 'it closed the connection'],
  ]) {
    const linking = openNatsClient({ url: `127.0.0.1:${listener.address().port}` }, true, recordingLogger())
    const [socket] = await once(listener, 'connection')
    const closed = new Promise((resolve) => socket.on('close', resolve))
    act(socket)
    await expect(linking).rejects.toThrow(cause)
    await closed
  }
})

test('a worker that may not subscribe does not start, or is not ready until it may again', async () => {
  const allowing = (subjects) =>
    `authorization { users: [{ user: ann, password: pw, permissions: { subscribe: "${subjects}" } }] }`
  const nats = await startNats(allowing('_INBOX.>'))
  const url = nats.url.replace('//', '//ann:pw@')
  const refused = await serviceOn({ url })
  await expect(refused.startWorker()).rejects.toThrow(
    'NATS does not let this user subscribe to auth.relationships.*.user',
  )
  await refused.natsClient.close()

  async function restartAllowing(subjects) {
    await nats.stop()
    await nats.start(allowing(subjects))
  }
  await restartAllowing('>')
  const worker = await (await serviceOn({ url })).startWorker()
  await restartAllowing('_INBOX.>')
  await vi.waitFor(() => expect(worker.requireListening).toThrow('does not let this user subscribe'), SOON)
  await restartAllowing('>')
  const { ask } = await nats.connect({ user: 'ann', pass: 'pw' })
  await expect.poll(async () => (await ask(SUBJECT, membership('write', 'usr-ann'))).errors).toBeNull()
  worker.requireListening()
})

test('a request that the database fails is not acknowledged', async () => {
  const nats = await startNats()
  const { db, startWorker } = await serviceOn({ url: nats.url })
  await startWorker()
  await db.close()
  const { ask } = await nats.connect()
  expect((await ask(SUBJECT, membership('write', 'usr-ann'))).errors).toEqual([expect.stringContaining('closed')])
})
