import { Kvm } from '@nats-io/kv'
import { expect, test, vi } from 'vitest'
import { SERVICE_FLAGS } from '../../src/cli/policy/flags.js'
import { connect } from '../../src/client/index.js'
import { loadPolicy } from '../../src/integrations/policy/index.js'
import { openNatsClient } from '../../src/integrations/policy/nats/client.js'
import { openNatsBucket } from '../../src/integrations/policy/token-cache/nats-bucket.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd } from '../library/clients.js'
import { POLICY, setUpPolicy } from '../policy/support.js'
import { stopClock } from '../support/clock.js'
import { ANY_PORT, run, start } from '../support/clove.js'
import { all } from '../support/engine.js'
import { membership, startNats } from '../support/nats.js'
import { times } from '../support/seeded.js'

const SOON = { timeout: 30_000 }

async function natsServer() {
  const server = await startNats('authorization { token: nats-secret }')
  const flags = ['--nats-url', server.url, '--nats-token', 'nats-secret']
  return { ...server, flags, ...(await server.connect({ token: 'nats-secret' })) }
}

test('workers share requests, validate them, and keep the newest token in the bucket', async () => {
  const nats = await natsServer()
  const server = closedAtEnd(await startTestServer({ schema: loadPolicy(POLICY).schema }))
  const db = closedAtEnd(connect(server))
  const flags = [
    POLICY,
    '--endpoint',
    server.endpoint,
    '--token',
    server.token,
    '--insecure',
    '--listen',
    ANY_PORT,
    '--token-bucket-timeout=1m',
    ...nats.flags,
  ]
  const workers = await Promise.all(
    times(2, () => start(['policy', 'worker', ...flags, '--nats-subscribe-prefix=acme', '--nats-queue-group=q'])),
  )
  const ask = (request) => nats.ask('acme.auth.relationships.write.group', request)
  const members = async () => (await all(db.read({ resourceId: 'grp-crew' }))).length
  const changes = db.watch()[Symbol.asyncIterator]()
  await db.readSchema()

  const replies = await Promise.all(times(40, (n) => ask(membership('write', `usr-${n}`, `usr-${n}`))))
  expect(replies).toEqual(times(40, () => ({ errors: null, traceContext: {}, traceID: '', spanID: '' })))
  let newest
  for (let seen = 0; seen < 40; seen++) newest = (await changes.next()).value.token
  expect((await db.check('infratographer/group:grp-crew', 'member', 'infratographer/user:x')).token).toBe(newest)
  const bucket = await new Kvm(nats.client).open('clove-zedtokens')
  expect((await bucket.get('grp-crew')).string()).toBe(newest)
  expect((await bucket.get('usr-7')).string()).toBeTruthy()

  for (const [request, error] of [
    [membership('write', 'usr-new', 'ten-root'), 'relation 1: invalid relationship'],
    [membership('write', 'usr-new', 'xyz-1'), 'invalid namespace'],
    [membership('write', 'usr-new', ''), 'are required'],
    [membership('delete'), 'must be a list'],
    [membership('drop', 'usr-1'), '`action` must be'],
    [
      { action: 'write', objectID: 'bnd-1', relations: [{ relation: 'subject', subjectID: 'usr-1' }] },
      'invalid relationship',
    ],
    [{ action: 'write', objectID: 'ten-a', relations: [{ relation: 'grant', subjectID: 'bnd-1' }] }, 'roles API'],
    ['{', 'not a JSON object'],
  ])
    expect((await ask(request)).errors).toEqual([expect.stringContaining(error)])
  expect((await nats.ask('acme.auth.relationships.delete.group', membership('write', 'usr-new'))).errors).toEqual([
    'the action is `write`, and the subject is for `delete`',
  ])
  expect(await members()).toBe(40)
  expect((await workers[0].stop()).code).toBe(0)
  expect((await ask(membership('delete', 'usr-1', 'usr-2'))).errors).toBeNull()
  expect(await members()).toBe(38)
  expect(workers[1].output.stderr).not.toContain('nats-secret')
  expect((await run(['policy', 'worker', ...flags, '--nats-token=wrong'])).stderr).toContain('cannot connect to NATS')
  expect((await run(['policy', 'worker', ...flags, '--token-bucket-timeout=0'])).stderr).toContain('must be above 0')
})

test('checks go on when a cached token is garbage or NATS is unreachable', async () => {
  const nats = await natsServer()
  const { serve } = await setUpPolicy()
  const { boss, allows, stop, output } = await serve('--worker', '--token-bucket-timeout=5s', ...nats.flags)
  const { body: role } = await boss('POST /api/v2/resources/ten-left/roles', {
    name: 'reader',
    actions: ['project_view'],
  })
  await boss('POST /api/v2/resources/ten-left/role-bindings', { role_id: role.id, subject_ids: ['grp-crew'] })
  const change = (action, timeout?) =>
    nats.ask(`auth.relationships.${action}.group`, membership(action, 'usr-bob'), timeout)
  const bobs = () => allows('usr-bob', 'project_view', 'ten-left')
  await change('write')
  expect(await bobs()).toBe(200)
  const bucket = await new Kvm(nats.client).open('clove-zedtokens')
  expect((await bucket.get('ten-left')).string()).toBeTruthy()
  await bucket.put('ten-left', 'garbage')
  expect(await bobs()).toBe(200)

  nats.signal('SIGSTOP')
  expect(await bobs()).toBe(200)
  await nats.stop()
  expect(await bobs()).toBe(200)
  expect(output.stderr).toContain('going on without the token cache')
  await nats.start()
  await expect.poll(() => change('delete', 2000).then(({ errors }) => errors), SOON).toBeNull()
  expect(await bobs()).toBe(403)
  await expect.poll(() => bobs().then(() => output.stderr), SOON).toContain('the token cache is back')

  await nats.stop()
  expect((await stop()).code).toBe(0)
  expect(await (await serve(...nats.flags)).allows('usr-ann', 'project_view', 'prj-one')).toBe(200)
})

test('by default, the token cache waits 500 ms for a silent NATS, and then leaves it alone for a second', async () => {
  const nats = await natsServer()
  const natsClient = closedAtEnd(
    await openNatsClient({ url: nats.url, token: 'nats-secret' }, true, { info() {}, warn() {} }),
  )
  stopClock()
  const { type, defaultValue } = SERVICE_FLAGS['token-bucket-timeout']
  const bucket = await openNatsBucket(natsClient, 'tokens', type.parse([defaultValue]))
  await bucket.compareAndSet('ten-left', 'a-token', undefined)

  nats.signal('SIGSTOP')
  const waiting = bucket.get('ten-left')
  vi.advanceTimersByTime(500)
  await expect(waiting).rejects.toThrow('NATS gave no answer for 500 ms')
  nats.signal('SIGCONT')
  vi.advanceTimersByTime(999)
  await expect(bucket.get('ten-left')).rejects.toThrow('NATS has just failed')
  vi.advanceTimersByTime(1)
  const slow = bucket.get('ten-left')
  vi.advanceTimersByTime(499)
  expect(await slow).toMatchObject({ value: 'a-token' })
})
