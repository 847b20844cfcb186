import { expect, test } from 'vitest'
import { expectEveryResponse, policyWithV1AndV2Roles } from '../policy/response-contract.js'
import { POLICY, READER, setUpPolicy } from '../policy/support.js'
import { until } from '../support/clock.js'
import { KEY, run } from '../support/clove.js'
import { membership, startNats } from '../support/nats.js'
import { startServer } from './support/servers.js'

/** A SpiceDB with the policy's schema. It answers from revisions up to an hour old, wherever a request lets it. */
async function spiceDbWith(policy) {
  const staleness = '--datastore-revision-quantization-interval=1h'
  const { endpoint, db } = await startServer('SpiceDB', { empty: true, flags: [staleness] })
  const flags = ['--endpoint', endpoint, '--token', KEY, '--insecure']
  expect(await run(['policy', 'apply', policy, ...flags])).toMatchObject({
    code: 0,
    stdout: 'The schema was written.\n',
  })
  return { policy, flags, db }
}

test('on SpiceDB, every route replies as it does on Clove', async () => {
  await expectEveryResponse(await spiceDbWith(policyWithV1AndV2Roles()))
})

test('on SpiceDB, another instance sees each revocation at once, also through restarts of NATS', async () => {
  const nats = await startNats()
  const { serve } = await setUpPolicy(await spiceDbWith(POLICY))
  const [writer, reader] = await Promise.all([serve('--nats-url', nats.url, '--worker'), serve('--nats-url', nats.url)])
  const { ask } = await nats.connect()
  const { body: role } = await writer.boss('POST /api/v2/resources/ten-left/roles', READER)
  const { body: binding } = await writer.boss('POST /api/v2/resources/ten-left/role-bindings', {
    role_id: role.id,
    subject_ids: ['grp-crew'],
  })
  const patch = async (path, body) => expect((await writer.boss(`PATCH /api/v2/${path}`, body)).status).toBe(200)
  const changes = {
    binding: (allow) => patch(`role-bindings/${binding.id}`, { subject_ids: [allow ? 'grp-crew' : 'usr-bob'] }),
    role: (allow) => patch(`roles/${role.id}`, { actions: [allow ? 'project_view' : 'project_edit'] }),
    async group(allow) {
      const action = allow ? 'write' : 'delete'
      expect((await ask(`auth.relationships.${action}.group`, membership(action, 'usr-ann'))).errors).toBeNull()
    },
  }
  const statuses = () => Promise.all(['ten-left', 'prj-one'].map((id) => reader.allows('usr-ann', 'project_view', id)))
  async function expectAllowed() {
    await expect.poll(statuses).toEqual([200, 200])
    // The second check may reuse a token that the first had fetched.
    expect(await statuses()).toEqual([200, 200])
  }
  const expectDenied = async () => expect([await statuses(), await statuses()].flat()).toEqual([403, 403, 403, 403])

  for (const change of Object.values(changes)) {
    await expectAllowed()
    await change(false)
    await expectDenied()
    await change(true)
  }

  // A revision from before the binding was made would deny Ann too, so Bob shows that the answer is current.
  async function expectReplaced() {
    await expectDenied()
    expect(await reader.allows('usr-bob', 'project_view', 'prj-one')).toBe(200)
  }
  const recoveries = () => reader.log().filter(({ message }) => message === 'the token cache is back').length
  for (const storeOutcome of ['kept', 'lost']) {
    await expectAllowed()
    await nats.stop()
    await changes.binding(false)
    await expectReplaced()
    const before = recoveries()
    if (storeOutcome === 'lost') nats.loseStore()
    await nats.start()
    await until(() => expectReplaced().then(() => recoveries() > before))
    await expectReplaced()
    await changes.binding(true)
  }
})
