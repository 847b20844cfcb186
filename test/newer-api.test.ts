// What SpiceDB's API has gained since the official Node client was released. That client lacks it, so these go over HTTP.
import { expect, test } from 'vitest'
import { apiRegistry } from '../src/api/messages/descriptors.js'
import { connect, relationship } from './support/client.js'
import { ANY_PORT, KEY, run, serve } from './support/clove.js'
import { times } from './support/seeded.js'

const SCHEMA = `definition user {}
caveat on_site(floor int) { floor == 2 }
definition team { relation member: user | team#member; permission view = member }
definition doc {
  relation viewer: user | user with on_site | team#view
  relation parent: doc
  permission view = viewer
  permission odd = viewer - parent->odd
}`
const ANN = { object: { objectType: 'user', objectId: 'ann' } }
const idOf = (n) => `d${String(n).padStart(4, '0')}`
const grants = (count) => times(count, (n) => `doc:${idOf(n)}#viewer@user:ann`)

async function start(lines, args = []) {
  const server = await serve(['--datastore-engine=memory', '--http-enabled', '--http-addr', ANY_PORT, ...args])
  const db = connect(server.endpoint)
  await db.call('WriteSchema', { schema: SCHEMA })
  await db.write(lines)
  async function post(route, request) {
    const headers = { authorization: `Bearer ${KEY}` }
    const reply = await fetch(`http://${server.addressOf('HTTP')}/v1/${route}`, {
      method: 'POST',
      headers,
      body: JSON.stringify(request),
    })
    return (await reply.text())
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line))
  }
  const lookUp = (more) =>
    post('permissions/resources', { resourceObjectType: 'doc', permission: 'view', subject: ANN, ...more })
  const remove = async (relationshipFilter, more?) =>
    (await post('relationships/delete', { relationshipFilter, ...more }))[0]
  return { server, db, post, lookUp, remove }
}

test("the new fields and reason have SpiceDB's numbers", () => {
  const numbers = (name) =>
    Object.fromEntries(
      apiRegistry()
        .getMessage(`authzed.api.v1.${name}`)
        .fields.map((field) => [field.name, field.number]),
    )
  expect(numbers('LookupResourcesRequest')).toMatchObject({ with_debug: 8, optional_response_batch_size: 9 })
  expect(numbers('LookupResourcesResponse')).toMatchObject({ batched: 6 })
  expect(numbers('LookupResourcesBatch')).toEqual({ results: 1, after_cursor: 2 })
  expect(numbers('LookupResourcesResult')).toEqual({ resource_object_id: 1, permissionship: 2, partial_caveat_info: 3 })
  expect(numbers('DeleteRelationshipsRequest')).toMatchObject({ optional_cursor: 6 })
  expect(numbers('DeleteRelationshipsResponse')).toMatchObject({ after_result_cursor: 4 })
  expect(apiRegistry().getEnum('authzed.api.v1.ErrorReason').value[30].name).toBe('ERROR_REASON_DATASTORE_NOT_MIGRATED')
})

test('a lookup packs its results into batches, whose size may change from page to page', async () => {
  const { lookUp } = await start([...grants(700), 'doc:z#viewer@user:ann[on_site]'])
  const batchesOf = async (more) => (await lookUp(more)).map(({ result }) => result.batched)
  const idsOf = (batches) => batches.flatMap(({ results }) => results.map(({ resourceObjectId }) => resourceObjectId))

  const whole = await batchesOf({ optionalResponseBatchSize: 300 })
  expect(whole.map(({ results }) => results.length)).toEqual([300, 300, 101])
  expect(idsOf(whole)).toEqual([...times(700, idOf), 'z'])
  expect(whole[2].results.at(-1)).toMatchObject({
    permissionship: 'LOOKUP_PERMISSIONSHIP_CONDITIONAL_PERMISSION',
    partialCaveatInfo: { missingRequiredContext: ['floor'] },
  })
  const [{ result: first }] = await lookUp({ optionalResponseBatchSize: 1 })
  expect(first).toMatchObject({
    resourceObjectId: '',
    afterResultCursor: null,
    lookedUpAt: { token: expect.any(String) },
  })

  const page = await batchesOf({ optionalLimit: 5, optionalResponseBatchSize: 2 })
  expect(page.map(({ results }) => results.length)).toEqual([2, 2, 1])
  const next = await batchesOf({ optionalLimit: 5, optionalResponseBatchSize: 9, optionalCursor: page[1].afterCursor })
  expect(idsOf(next)).toEqual([4, 5, 6, 7, 8].map(idOf))
  expect((await lookUp({ optionalLimit: 5, optionalCursor: page[2].afterCursor }))[0].result).toMatchObject({
    resourceObjectId: idOf(5),
    batched: null,
  })
  expect(await lookUp({ optionalResponseBatchSize: 5, permission: 'parent' })).toEqual([])
})

test.each([
  [[], 1000],
  [['--max-lookup-resources-response-batch-size=7'], 7],
])('with %j, a batch of more than %i is refused', async (args, most) => {
  const { lookUp } = await start(grants(1), args)
  expect((await lookUp({ optionalResponseBatchSize: most }))[0].result.batched.results).toHaveLength(1)
  expect((await lookUp({ optionalResponseBatchSize: most + 1 }))[0].error).toMatchObject({
    code: 3,
    details: [
      { reason: 'ERROR_REASON_EXCEEDS_MAXIMUM_ALLOWABLE_LIMIT', metadata: { maximum_limit_allowed: `${most}` } },
    ],
  })
})

test('with_debug names the members of a cycle that has no answer', async () => {
  const cycle = ['a', 'b', 'c'].flatMap((id, n) => [`doc:${id}#viewer@user:ann`, `doc:${id}#parent@doc:${'bca'[n]}`])
  const { server, lookUp } = await start(cycle)
  const detailsOf = async (withDebug) => (await lookUp({ permission: 'odd', withDebug }))[0].error.details[0]
  expect((await detailsOf(false)).metadata).not.toHaveProperty('debug_trace_proto_text')
  const { reason, metadata } = await detailsOf(true)
  expect([reason, metadata.debug_trace_proto_text.split(' ').sort()]).toEqual([
    'ERROR_REASON_MAXIMUM_DEPTH_EXCEEDED',
    ['a', 'b', 'c'].map((id) => `cycle_members:"doc:${id}#odd"`),
  ])
  const flags = ['--endpoint', server.endpoint, '--token', KEY, '--insecure', '--debug']
  const { code, stderr } = await run(['permission', 'lookup-resources', 'doc', 'odd', 'user:ann', ...flags])
  expect([code, stderr]).toEqual([1, expect.stringMatching(/part of a cycle:\n( {2}doc:[abc]#odd\n){3}$/)])
})

test('a partial delete gives a cursor, after which the next one goes on', async () => {
  const { db, remove } = await start(grants(5))
  const [docs, inPairs] = [{ resourceType: 'doc' }, { optionalLimit: 2, optionalAllowPartialDeletions: true }]
  const first = await remove(docs, inPairs)
  expect(first).toMatchObject({ deletionProgress: 'DELETION_PROGRESS_PARTIAL', relationshipsDeletedCount: '2' })
  const optionalCursor = first.afterResultCursor
  for (const [filter, more, reason] of [
    [docs, { optionalCursor }, undefined],
    [docs, { optionalCursor, optionalLimit: 9 }, undefined],
    [docs, { ...inPairs, optionalCursor: { token: 'made up' } }, 'ERROR_REASON_INVALID_CURSOR'],
    [{ ...docs, optionalRelation: 'viewer' }, { ...inPairs, optionalCursor }, 'ERROR_REASON_INVALID_CURSOR'],
  ]) {
    const { code, details } = await remove(filter, more)
    expect([code, details[0]?.reason]).toEqual([3, reason])
  }

  await db.write('doc:a#viewer@user:ann')
  expect(await remove(docs, { ...inPairs, optionalLimit: 9, optionalCursor })).toMatchObject({
    deletionProgress: 'DELETION_PROGRESS_COMPLETE',
    relationshipsDeletedCount: '3',
    afterResultCursor: null,
  })
  const left = await db.call('ReadRelationships', { relationshipFilter: docs })
  expect(left.map((each) => each.relationship)).toEqual([relationship('doc:a#viewer@user:ann')])
})

test("a delete by a permission's name is refused, and such a read keeps its code", async () => {
  const { db, post, remove } = await start(['doc:a#viewer@user:ann', 'doc:a#viewer@team:x#view'])
  const byPermission = { resourceType: 'doc', optionalRelation: 'view' }
  const ofAnyType = { optionalRelation: 'view', optionalSubjectFilter: { subjectType: 'user' } }
  for (const [filter, type] of [
    [byPermission, 'doc'],
    [ofAnyType, 'team'],
  ])
    expect(await remove(filter)).toMatchObject({
      code: 3,
      message: expect.stringContaining('#view` is a permission'),
      details: [
        { reason: 'ERROR_REASON_INVALID_FILTER', metadata: { definition_name: type, permission_name: 'view' } },
      ],
    })
  expect((await post('relationships/read', { relationshipFilter: byPermission }))[0].error.code).toBe(9)

  const subjectSet = { subjectType: 'team', optionalRelation: { relation: 'view' } }
  expect(await remove({ optionalSubjectFilter: subjectSet })).toMatchObject({ relationshipsDeletedCount: '1' })
  expect(await db.check('doc:a#view@user:ann')).toBe('yes')
})

test('an import counts as creates in the metric of updates', async () => {
  const { server, post } = await start(grants(2), ['--metrics-enabled', '--metrics-addr', ANY_PORT])
  const relationships = times(3, (n) => ({
    resource: { objectType: 'doc', objectId: `i${n}` },
    relation: 'viewer',
    subject: ANN,
  }))
  await post('relationships/importbulk', { relationships })
  await post('relationships/importbulk', { relationships })
  const text = await (await fetch(`http://${server.addressOf('metrics')}/metrics`)).text()
  expect(text.match(/^spicedb_v1_write_relationships_updates_(sum|count).*/gm).sort()).toEqual([
    'spicedb_v1_write_relationships_updates_count{kind="OPERATION_CREATE"} 1',
    'spicedb_v1_write_relationships_updates_count{kind="OPERATION_TOUCH"} 1',
    'spicedb_v1_write_relationships_updates_sum{kind="OPERATION_CREATE"} 3',
    'spicedb_v1_write_relationships_updates_sum{kind="OPERATION_TOUCH"} 2',
  ])
})

test('an unknown field over HTTP is ignored, and logged once by its name alone', async () => {
  const { server, post } = await start([])
  const misspelt = { update: [{ note: 'private' }], optional_preconditions: [] }
  for (const _ of [1, 2]) expect(await post('relationships/write', misspelt)).toMatchObject([{ writtenAt: {} }])
  await post('permissions/checkbulk', { items: times(2, () => ({ permision: 'view', context: { anything: 1 } })) })
  await post('schema/read', Object.fromEntries(times(500, (n) => [`field${n}`, 1])))
  const { stderr } = await server.stop()
  const warnings = server.log().filter(({ level }) => level === 'warn')
  expect(warnings.slice(0, 2)).toMatchObject([
    { method: '/authzed.api.v1.PermissionsService/WriteRelationships', field: 'update' },
    { field: 'items[].permision' },
  ])
  expect([warnings.length, stderr.includes('private')]).toEqual([100, false])
})
