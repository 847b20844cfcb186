import { once } from 'node:events'
import { constants, createServer } from 'node:http2'
import { expect, test } from 'vitest'
import { connect } from '../../src/client/index.js'
import { startTestServer } from '../../src/testing/index.js'
import { relayTo } from '../support/relay.js'
import { closedAtEnd, failure, SCHEMA } from './clients.js'

const GRANT = 'page:a#author@user:ann'

async function throughRelay() {
  const { endpoint, token } = closedAtEnd(await startTestServer({ schema: SCHEMA }))
  const relay = await relayTo(Number(endpoint.split(':')[1]))
  const db = closedAtEnd(connect({ endpoint: relay.endpoint, token, timeoutMs: 2000, maxRetries: 0 }))
  await expect.poll(() => db.readSchema(), { timeout: 30_000 }).toContain('page')
  relay.mode = 'silent'
  return { db, relay }
}

test('a connection that has silently died is replaced', async () => {
  const { db, relay } = await throughRelay()
  await expect(db.readSchema()).rejects.toMatchObject(failure('deadline_exceeded'))
  relay.mode = 'open'
  await expect.poll(() => db.readSchema(), { timeout: 30_000 }).toContain('page')
})

test('an import can be aborted while the server is stuck', async () => {
  const { db } = await throughRelay()
  await expect(db.import([GRANT], { signal: AbortSignal.timeout(200) })).rejects.toMatchObject(
    failure('deadline_exceeded'),
  )
})

test('a write whose stream is reset for load is not sent again', async () => {
  let writes = 0
  const server = createServer().on('stream', (stream, headers) => {
    writes += Number(headers[':path'].endsWith('WriteRelationships'))
    stream.on('error', () => {}).resume()
    stream.on('end', () => stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM))
  })
  await once(closedAtEnd(server).listen(0, '127.0.0.1'), 'listening')
  const db = closedAtEnd(connect({ endpoint: `127.0.0.1:${server.address().port}`, token: 'key' }))
  await expect(db.write({ touch: [GRANT] })).rejects.toMatchObject(failure('unavailable'))
  expect(writes).toBe(1)
})
