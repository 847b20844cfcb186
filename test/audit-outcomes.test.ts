// The audit log says what a write did, even if its caller was told something else. The test holds back the commit.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { v1 } from '@authzed/authzed-node'
import { expect, onTestFinished, test } from 'vitest'
import { Engine } from '../src/engine/engine.js'
import { Authenticator } from '../src/server/access/authenticator.js'
import { AuditLog } from '../src/server/audit/audit-log.js'
import { createLogger } from '../src/server/logger.js'
import { formatAddress } from '../src/server/net/address.js'
import { serve } from '../src/server/serve.js'
import { openMemoryStore } from '../src/store/sqlite/open.js'
import { bindStoreMethods, CommitInDoubtError } from '../src/store/store.js'
import { connect, failure, relationship, updates } from './support/client.js'
import { KEY } from './support/clove.js'
import { rel } from './support/engine.js'
import { tempFolder } from './support/temp.js'

const SCHEMA = 'definition user {} definition doc { relation viewer: user }'
const DOCS = { relationshipFilter: { resourceType: 'doc' } }

/** `beforeCommit` runs inside each transaction, after the seed's. */
async function start(beforeCommit) {
  const path = join(tempFolder(), 'audit.log')
  const store = bindStoreMethods(await openMemoryStore())
  let hook = () => {}
  const transact = (work) => store.transact((transaction) => work(transaction).finally(() => hook()))
  const seed = { schema: SCHEMA, relationships: [rel('doc:a#viewer@user:ann')] }
  const anyPort = { address: { host: '127.0.0.1', port: 0 } }
  const server = await serve({
    store: { ...store, transact },
    load: (held) => Engine.open(held, {}, (engine) => engine.bootstrap(seed)),
    authenticator: new Authenticator([KEY], undefined),
    auditLog: new AuditLog(path, (error) => expect.unreachable(error)),
    grpc: anyPort,
    http: anyPort,
    logger: createLogger('fatal', 'json'),
  })
  onTestFinished(() => server.close(0))
  hook = beforeCommit
  const [grpc, http] = ['gRPC', 'HTTP'].map((purpose) => formatAddress(server.addresses.get(purpose)))
  const onlyLine = () => JSON.parse(readFileSync(path, 'utf8'))
  return { server, ...connect(grpc), http, onlyLine }
}

/** Each starts a call, and returns the function that hangs up. */
const unary = (name, request) => (ends) => {
  const call = ends.client[name[0].toLowerCase() + name.slice(1)](v1[`${name}Request`].create(request), () => {})
  return () => call.cancel()
}
const overHttp = (route, request) => (ends) => {
  const caller = new AbortController()
  const init = { method: 'POST', headers: { authorization: `Bearer ${KEY}` }, body: JSON.stringify(request) }
  fetch(`http://${ends.http}/v1/${route}`, { ...init, signal: caller.signal }).catch(() => {})
  return () => caller.abort()
}
function importing({ client }) {
  const call = client.importBulkRelationships(() => {})
  call.end({ relationships: [relationship('doc:b#viewer@user:bob')] })
  return () => call.cancel()
}

const zedToken = expect.any(String)

test.each([
  ['a delete', unary('DeleteRelationships', DOCS), { zedToken, deleted: 1 }],
  ['a delete over HTTP', overHttp('relationships/delete', DOCS), { zedToken, deleted: 1 }],
  ['a write', unary('WriteRelationships', { updates: updates('doc:b#viewer@user:bob') }), { zedToken }],
  ['a new schema', unary('WriteSchema', { schema: `${SCHEMA} definition team {}` }), { zedToken }],
  ['an import', importing, { loaded: 1 }],
])('%s that commits after its caller has hung up is logged as done', async (_, begin, response) => {
  let hangUp
  let closed
  const ends = await start(async () => {
    hangUp()
    // With no call left, the listeners close and the log is next, while the write has yet to commit.
    await new Promise((resolve) => {
      ends.server.onDrained(async () => resolve())
      closed = ends.server.close(60_000)
    })
  })
  hangUp = begin(ends)
  await expect.poll(() => closed !== undefined).toBe(true)
  await closed
  expect(ends.onlyLine()).toMatchObject({ status: 'OK', callerStatus: 'CANCELLED', response })
})

test('a write whose commit was cut off is logged as in doubt', async () => {
  const { server, write, onlyLine } = await start(() => Promise.reject(new CommitInDoubtError(new Error('lost'))))
  await failure(write('doc:b#viewer@user:bob'))
  await server.close(0)
  expect(onlyLine()).toMatchObject({ status: 'UNAVAILABLE', inDoubt: true })
  expect(onlyLine()).not.toHaveProperty('response')
})
