import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { METHODS } from '../../src/api/methods.js'
import { connect } from '../../src/client/index.js'
import { CloveError } from '../../src/model/errors.js'
import { startTestServer } from '../../src/testing/index.js'
import { sleep, stopClock, until } from '../support/clock.js'
import { KEY, serve } from '../support/clove.js'
import { all } from '../support/engine.js'
import { serve as serveHandlers } from '../support/grpc-harness.js'
import { relayTo } from '../support/relay.js'
import { tempFolder } from '../support/temp.js'
import { closedAtEnd, failure, SCHEMA, textOf } from './clients.js'

const portOf = (endpoint) => Number(endpoint.split(':')[1])
const authored = (id) => `page:${id}#author@user:ann`

async function behindRelay(relationships = [], options = {}) {
  const server = closedAtEnd(await startTestServer({ schema: SCHEMA, relationships }))
  const relay = await relayTo(portOf(server.endpoint))
  const db = closedAtEnd(connect({ endpoint: relay.endpoint, token: server.token, ...options }))
  await db.readSchema()
  return { relay, db, direct: closedAtEnd(connect(server)) }
}

/** Cuts the connection once, at the first reply that holds the text. */
function cutReply(relay, text) {
  relay.cutOn = (chunk, direction) => {
    const hit = direction === 'reply' && chunk.includes(text)
    if (hit) relay.cutOn = undefined
    return hit
  }
}

/** Starts a stub server that implements only the methods in `replies`, and records their requests. */
async function standardServer(replies) {
  const requests = []
  const handlers = METHODS.filter(({ info }) => info.name in replies).map(({ path, info, request, response }) => {
    const handle = async (bytes) => {
      requests.push(request.decode(bytes))
      return response.encode(await replies[info.name](requests.at(-1)))
    }
    return [path, { kind: 'unary', handle }]
  })
  const { port } = await serveHandlers(({ path }) => {
    const handler = new Map(handlers).get(path)
    if (!handler) throw new CloveError('unimplemented', 'unknown service')
    return handler
  })
  return { requests, db: closedAtEnd(connect({ endpoint: `127.0.0.1:${port}`, token: 'any' })) }
}

test('a query is retried after a lost connection', async () => {
  const { relay, db } = await behindRelay([authored('a')])
  cutReply(relay, 'definition')
  expect(await db.readSchema()).toContain('definition page')
  expect(relay.cutOn).toBeUndefined()
})

test('a long read resumes after a lost connection', async () => {
  const lines = Array.from({ length: 4000 }, (_, at) => authored(`p${at}`)).sort()
  const { relay, db } = await behindRelay(lines)
  cutReply(relay, 'p3500')
  expect((await all(db.read({ resourceType: 'page' }))).map(textOf).sort()).toEqual(lines)
  expect(relay.cutOn).toBeUndefined()
})

test('a write whose reply is lost is not sent again', async () => {
  const { relay, db, direct } = await behindRelay()
  const { token } = await direct.write({ touch: [authored('a')] })
  // All of a datastore's tokens have the same suffix.
  cutReply(relay, token.slice(-8))
  await expect(db.write({ create: [authored('b')] })).rejects.toMatchObject(failure('unavailable'))
  expect(await db.can('page:b', 'edit', 'user:ann')).toBe(true)
})

test('a write waits for a connection, and an outage is an error that names the server', async () => {
  const { relay, db } = await behindRelay([], { maxRetries: 3 })
  relay.mode = 'refused'
  relay.cut()
  await expect(db.can('page:a', 'edit', 'user:ann')).rejects.toMatchObject(
    failure('unavailable', new RegExp(relay.endpoint)),
  )
  const patient = closedAtEnd(connect({ endpoint: relay.endpoint, token: 'wrong', maxRetries: 50 }))
  const writing = patient.write({ touch: [authored('a')] })
  setTimeout(() => (relay.mode = 'open'), 150)
  await expect(writing).rejects.toMatchObject(failure('permission_denied'))
})

test('a server that goes silent is an error', async () => {
  stopClock()
  const { relay, db } = await behindRelay([], { timeoutMs: 1500 })
  relay.passOnly = (chunk) => (chunk.includes('unheard') ? 0 : undefined)
  const failed = vi.fn()
  db.can('page:unheard', 'edit', 'user:ann').catch(failed)
  await until(() => relay.mode === 'silent')
  await vi.advanceTimersByTimeAsync(1499)
  await sleep(50)
  expect(failed).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(1)
  await until(() => failed.mock.calls.length > 0)
  expect(failed.mock.calls[0][0]).toMatchObject(failure('deadline_exceeded'))
})

test('a watch gives each change once across a cut and a restart', async () => {
  const flags = ['--datastore-conn-uri', join(tempFolder(), 'data.db')]
  const first = await serve(flags)
  const relay = await relayTo(portOf(first.endpoint))
  const [watcher, writer] = [relay, first].map(({ endpoint }) => closedAtEnd(connect({ endpoint, token: KEY })))
  await writer.writeSchema(SCHEMA)
  const changes = watcher.watch()[Symbol.asyncIterator]()
  const next = async () => textOf((await changes.next()).value.updates[0].relationship)
  await watcher.write({ touch: [authored('a')] })
  expect(await next()).toBe(authored('a'))
  relay.cut()
  await writer.write({ touch: [authored('b')] })
  expect(await next()).toBe(authored('b'))
  await first.stop('SIGKILL')
  const second = await serve(flags)
  await closedAtEnd(connect({ endpoint: second.endpoint, token: KEY })).write({ touch: [authored('c')] })
  relay.port = portOf(second.endpoint)
  expect(await next()).toBe(authored('c'))
})

test('queries use the token of the last write, or full consistency after overlapping writes', async () => {
  let written = 0
  const { db, requests } = await standardServer({
    WriteRelationships: () => ({ writtenAt: { token: `w${++written}` } }),
    CheckPermission: () => ({ permissionship: 2, checkedAt: { token: 'checked' } }),
  })
  const checkedConsistency = async () =>
    (await db.can('page:a', 'view', 'user:ann')) && JSON.parse(JSON.stringify(requests.at(-1).consistency))
  const write = () => db.write({ touch: [authored('a')] })
  expect(await checkedConsistency()).toMatchObject({ minimizeLatency: true })
  await write()
  expect(await checkedConsistency()).toMatchObject({ atLeastAsFresh: { token: 'w1' } })
  await Promise.all([write(), write()])
  expect(await checkedConsistency()).toMatchObject({ fullyConsistent: true })
  expect(await checkedConsistency()).toMatchObject({ atLeastAsFresh: { token: 'checked' } })
})

test('a write that the datastore has lost fails only the next query', async () => {
  const { db } = await standardServer({
    WriteRelationships: () => ({ writtenAt: { token: 'lost' } }),
    CheckPermission: ({ consistency }) =>
      consistency.atLeastAsFresh
        ? Promise.reject(new CloveError('revision_out_of_range', 'gone'))
        : { permissionship: 1 },
  })
  await db.write({ touch: [authored('a')] })
  await expect(db.can('page:a', 'view', 'user:ann')).rejects.toMatchObject(failure('revision_out_of_range'))
  expect(await db.can('page:a', 'view', 'user:ann')).toBe(false)
})

test('an unknown permissionship is not a yes', async () => {
  const { db } = await standardServer({ CheckPermission: () => ({ permissionship: 9 }) })
  expect(await db.can('page:a', 'view', 'user:ann')).toBe(false)
})

test("a server without Clove's methods rejects the additions, and is never sent the query without them", async () => {
  const { db, requests } = await standardServer({
    CheckPermission: () => ({ permissionship: 2 }),
    CheckBulkPermissions: () => ({}),
  })
  const assuming = ['page:a#banned@user:ann']
  const calls = [
    () => db.can('page:a', 'view', 'user:ann', { assuming }),
    () => db.permissions('page:a', 'user:ann'),
    () => db.deleteObject('page:a'),
    () => all(db.lookupResources('page', 'view', 'user:ann', { within: 'folder:a' })),
    () => all(db.lookupSubjects('page:a', 'view', 'user', { assuming })),
  ]
  for (const call of calls) await expect(call()).rejects.toMatchObject(failure('unimplemented', /need a Clove server/))
  expect(requests).toEqual([])
})
