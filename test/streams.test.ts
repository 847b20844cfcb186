import { v1 } from '@authzed/authzed-node'
import { expect, test, vi } from 'vitest'
import { connect, failure, item, relationship, struct, updates } from './support/client.js'
import { serve } from './support/clove.js'
import { times } from './support/seeded.js'

const SCHEMA = `caveat note(text string) { text != "" }
definition user {}
definition doc {
  relation viewer: user | user:* | user with note
  relation banned: user
  permission view = viewer - banned
}`
const ann = 'doc:a#viewer@user:ann'

async function setUp(args = []) {
  const server = await serve(args)
  const db = connect(server.endpoint)
  const { writtenAt } = await db.call('WriteSchema', { schema: SCHEMA })
  const importing = (lines, method = 'importBulkRelationships') =>
    new Promise((resolve, reject) => {
      const stream = db.client[method]((error, reply) => (error ? reject(error) : resolve(reply)))
      for (let at = 0; at < lines.length; at += 100)
        stream.write({ relationships: lines.slice(at, at + 100).map(relationship) })
      stream.end()
    })
  return { ...db, server, writtenAt, importing }
}

test('Watch sends updates, schema events and checkpoints as separate messages, and ends at shutdown', async () => {
  const { client, call, write, server, writtenAt } = await setUp(['--grpc-shutdown-grace-period=1h'])
  const metadata = struct({ by: 'test' })
  const written = await call('WriteRelationships', {
    updates: updates(ann, 'CREATE'),
    optionalTransactionMetadata: metadata,
  })
  const optionalUpdateKinds = [v1.WatchKind.INCLUDE_SCHEMA_UPDATES, v1.WatchKind.INCLUDE_CHECKPOINTS]
  const stream = client.watch(
    v1.WatchRequest.create({ optionalStartCursor: writtenAt, optionalObjectTypes: ['doc'], optionalUpdateKinds }),
  )
  const messages = []
  const ended = new Promise((_, reject) => stream.on('data', (message) => messages.push(message)).on('error', reject))
  await write(ann, 'DELETE')
  const last = await call('WriteSchema', { schema: `${SCHEMA} definition extra {}` })
  await vi.waitFor(
    () => expect(messages.at(-1)).toMatchObject({ isCheckpoint: true, changesThrough: last.writtenAt }),
    60_000,
  )
  expect(messages.filter(({ isCheckpoint }) => !isCheckpoint)).toMatchObject([
    {
      updates: updates(ann),
      changesThrough: written.writtenAt,
      optionalTransactionMetadata: metadata,
      fullRevisionMetadata: [metadata],
    },
    { updates: updates(ann, 'DELETE'), fullRevisionMetadata: [] },
    { updates: [], schemaUpdated: true },
  ])
  const both = { optionalObjectTypes: ['doc'], optionalRelationshipFilters: [{ resourceType: 'doc' }] }
  expect((await failure(client.watch(v1.WatchRequest.create(both)).toArray())).code).toBe('INVALID_ARGUMENT')

  const [status, { code }] = await Promise.all([failure(ended), server.stop()])
  expect([status.code, code]).toEqual(['UNAVAILABLE', 0])
})

test('no streamed message passes 4 MiB, and a page cut by size skips no row', async () => {
  const { client, call, importing, writtenAt } = await setUp()
  const lines = times(500, (n) => `doc:d${1000 + n}#viewer@user:ann[note:{"text":"${'é'.repeat(12_000)}"}]`)
  const ids = times(500, (n) => `d${1000 + n}`)
  expect(await importing(lines)).toEqual({ numLoaded: '500' })
  const idsIn = (relationships) => relationships.map(({ resource }) => resource.objectId)

  // The client refuses any message over 4 MiB.
  const pages = await call('ExportBulkRelationships')
  expect([pages.length, idsIn(pages.flatMap((page) => page.relationships))]).toEqual([4, ids])
  const rest = await call('ExportBulkRelationships', { optionalCursor: pages[0].afterResultCursor })
  expect(idsIn([pages[0], ...rest].flatMap((page) => page.relationships))).toEqual(ids)

  const watched = []
  for await (const message of client.watch(v1.WatchRequest.create({ optionalStartCursor: writtenAt }))) {
    if (watched.push(...message.updates.map((update) => update.relationship)) >= 500) break
  }
  expect(idsIn(watched)).toEqual(ids)

  await importing([
    'doc:open#viewer@user:*',
    ...times(2200, (n) => `doc:open#banned@user:${String(n).padEnd(1000, 'x')}`),
  ])
  const everyone = { resource: item('doc:open#view@user:ann').resource, permission: 'view', subjectObjectType: 'user' }
  expect(await failure(call('LookupSubjects', everyone))).toMatchObject({
    code: 'RESOURCE_EXHAUSTED',
    message: expect.stringContaining('one result is larger'),
  })
})

test('the deprecated methods and counters work through the official client', async () => {
  const { call, importing } = await setUp(['--max-bulk-export-relationships-limit=1400'])
  expect(
    await importing(
      times(1500, (n) => `doc:d${n}#viewer@user:ann`),
      'bulkImportRelationships',
    ),
  ).toEqual({ numLoaded: '1500' })
  expect((await failure(importing([ann, 'doc:d7#viewer@user:ann']))).code).toBe('ALREADY_EXISTS')
  const pageSizes = async (request?) =>
    (await call('BulkExportRelationships', request)).map((page) => page.relationships.length)
  expect(await pageSizes()).toEqual([1400, 100])
  expect(await pageSizes({ optionalLimit: 1000 })).toEqual([1000, 500])
  expect(await pageSizes({ optionalLimit: 2000 })).toEqual([1400, 100])
  const { pairs } = await call('BulkCheckPermission', { items: [item('doc:d7#view@user:ann'), item(ann)] })
  expect(pairs.map(({ response }) => response.item.permissionship)).toEqual([2, 1])

  const counter = { name: 'documents', relationshipFilter: { resourceType: 'doc' } }
  await call('ExperimentalRegisterRelationshipCounter', counter)
  expect((await call('ExperimentalCountRelationships', counter)).counterResult.readCounterValue.relationshipCount).toBe(
    '1500',
  )
  expect(await failure(call('ExperimentalRegisterRelationshipCounter', counter))).toMatchObject({
    reason: 'ERROR_REASON_COUNTER_ALREADY_REGISTERED',
    metadata: { new_filter_resource_type: 'doc', new_filter_relation: '' },
  })
  await call('ExperimentalUnregisterRelationshipCounter', counter)
  expect((await failure(call('ExperimentalCountRelationships', counter))).reason).toBe(
    'ERROR_REASON_COUNTER_NOT_REGISTERED',
  )
})
