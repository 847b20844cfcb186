import { v1 } from '@authzed/authzed-node'
import { expect, test } from 'vitest'
import {
  ANSWERS,
  atLeast,
  connect,
  describeStatus,
  exactly,
  FULLY,
  failure,
  item,
  relationship,
  struct,
  updates,
} from './support/client.js'
import { serve } from './support/clove.js'
import { times } from './support/seeded.js'

const SCHEMA = `use expiration

caveat office(address ipaddress, extra any) {
	address.in_cidr("10.0.0.0/8") && extra != null
}

definition group {
	relation member: user | group#member
}

definition page {
	relation viewer: user | user:* | group:* | group#member | user with office | user with office and expiration
	relation banned: user | user with office
	relation parent: page

	/** Who may read it. */
	permission view = (viewer - banned) + parent->view
}

definition user {}`
const pages = { resourceType: 'page' }

async function setUp(lines = []) {
  const db = connect((await serve()).endpoint)
  await db.call('WriteSchema', { schema: SCHEMA })
  await db.write(lines)
  return db
}

test('the schema and relationships read back as they were written', async () => {
  const context = '{"extra":{"list":[1.5,null,false,"",0,{}],"é":"😀"}}'
  const lines = [
    `page:a#viewer@user:ann[office:${context}][expiration:2201-01-02T03:04:05.000000006Z]`,
    'page:b#viewer@group:eng#member',
  ]
  const { call } = await setUp(lines)
  expect((await call('ReadSchema')).schemaText).toBe(SCHEMA)
  const read = await call('ReadRelationships', { relationshipFilter: pages })
  expect(read.map((row) => row.relationship)).toEqual(lines.map(relationship))
})

test('a subject relation filter is any when absent, and none when empty', async () => {
  const { call } = await setUp(['page:a#viewer@group:*', 'page:b#viewer@group:eng#member'])
  const found = async (optionalRelation) => {
    const relationshipFilter = { optionalSubjectFilter: { subjectType: 'group', optionalRelation } }
    return (await call('ReadRelationships', { relationshipFilter })).map((row) => row.relationship.resource.objectId)
  }
  expect([await found(undefined), await found({ relation: '' }), await found({ relation: 'member' })]).toEqual([
    ['a', 'b'],
    ['a'],
    ['b'],
  ])
})

test('checks have three answers, and honour tokens', async () => {
  const { call, check, write } = await setUp(['page:a#viewer@user:cat[office:{"extra":1}]', 'page:a#viewer@group:*'])
  const granted = await write('page:a#viewer@user:ann')
  const revoked = await write('page:a#viewer@user:ann', 'DELETE')
  const modes = [exactly(granted), atLeast(revoked), FULLY, undefined]
  expect(await Promise.all(modes.map((consistency) => check('page:a#view@user:ann', { consistency })))).toEqual([
    'yes',
    'no',
    'no',
    'no',
  ])
  expect(await call('CheckPermission', item('page:a#view@user:cat'))).toMatchObject({
    checkedAt: revoked,
    partialCaveatInfo: { missingRequiredContext: ['address'] },
  })
  expect(await check('page:a#view@user:cat', { context: struct({ address: '10.1.2.3', extra: null }) })).toBe('yes')
  expect([await check('page:a#view@group:eng'), await check('page:a#view@group:eng#member')]).toEqual(['yes', 'no'])
})

test('a bulk check keeps order and duplicates, and fails pair by pair', async () => {
  const { call } = await setUp(['page:a#viewer@user:ann', 'page:a#viewer@user:cat[office]'])
  const items = [
    item('page:a#view@user:ann'),
    item('page:a#veiw@user:ann'),
    item('page:a#view@user:cat', { address: '11.0.0.1' }),
    item('page:a#view@user:cat', { address: 7 }),
    item('page:a#view@user:cat'),
    item('page:a#view@user:*'),
    item('page:a#view@user:ann'),
  ].map((fields) => v1.CheckBulkPermissionsRequestItem.create(fields))
  const { pairs } = await call('CheckBulkPermissions', { items })
  expect(pairs.map(({ request }) => request)).toEqual(items)
  expect(
    pairs.map(({ response }) =>
      response.item ? ANSWERS[response.item.permissionship] : describeStatus(response.error).reason,
    ),
  ).toEqual([
    'yes',
    'ERROR_REASON_UNKNOWN_RELATION_OR_PERMISSION',
    'no',
    'ERROR_REASON_CAVEAT_PARAMETER_TYPE_ERROR',
    'conditional',
    'ERROR_REASON_WILDCARD_NOT_ALLOWED',
    'yes',
  ])
})

test('both lookups and reads page to the same results as one call gives', async () => {
  const ids = times(250, (n) => `n${n}`).sort()
  const { call } = await setUp(
    ids.flatMap((id) => [`page:${id}#viewer@user:ann`, `page:${id}#parent@page:n0`, `page:hub#viewer@user:${id}`]),
  )
  const { subject, resource } = item('page:hub#view@user:ann')
  for (const [name, request, idOf] of [
    ['LookupResources', { resourceObjectType: 'page', permission: 'view', subject }, (row) => row.resourceObjectId],
    [
      'LookupSubjects',
      { resource, permission: 'view', subjectObjectType: 'user' },
      (row) => row.subject.subjectObjectId,
    ],
    [
      'ReadRelationships',
      { relationshipFilter: { optionalRelation: 'parent' } },
      (row) => row.relationship.resource.objectId,
    ],
  ]) {
    expect((await call(name, request)).map(idOf)).toEqual(ids)
    const rows = []
    for (let count = 0; count <= ids.length; count += 100) {
      expect(rows).toHaveLength(count)
      rows.push(
        ...(await call(name, {
          ...request,
          optionalLimit: 100,
          optionalConcreteLimit: 100,
          optionalCursor: rows.at(-1)?.afterResultCursor,
        })),
      )
    }
    expect(rows.map(idOf)).toEqual(ids)
  }
})

test('a wildcard carries its exclusions, in the deprecated fields too, and can be left out', async () => {
  const { call } = await setUp([
    'page:a#viewer@user:*',
    'page:a#viewer@user:ann',
    'page:a#banned@user:bob',
    'page:a#banned@user:cat[office:{"extra":1}]',
  ])
  const request = { resource: item('page:a#view@user:ann').resource, permission: 'view', subjectObjectType: 'user' }
  const { HAS_PERMISSION, CONDITIONAL_PERMISSION } = v1.LookupPermissionship
  expect(await call('LookupSubjects', request)).toMatchObject([
    {
      subject: { subjectObjectId: '*', permissionship: HAS_PERMISSION },
      excludedSubjects: [
        { subjectObjectId: 'bob', permissionship: HAS_PERMISSION },
        {
          subjectObjectId: 'cat',
          permissionship: CONDITIONAL_PERMISSION,
          partialCaveatInfo: { missingRequiredContext: ['address'] },
        },
      ],
      subjectObjectId: '*',
      permissionship: HAS_PERMISSION,
      excludedSubjectIds: ['bob', 'cat'],
    },
    { subjectObjectId: 'ann' },
  ])
  const wildcardOption = v1.LookupSubjectsRequest_WildcardOption.EXCLUDE_WILDCARDS
  expect(await call('LookupSubjects', { ...request, wildcardOption })).toMatchObject([{ subjectObjectId: 'ann' }])
})

test('an expanded tree may be deeper than a protobuf library allows by default', async () => {
  const { call } = await setUp([...times(200, (n) => `page:p${n}#parent@page:p${n + 1}`), 'page:p200#viewer@user:ann'])
  let { treeRoot: tree } = await call('ExpandPermissionTree', item('page:p0#view@user:ann'))
  for (let n = 0; n < 200; n++) tree = tree.treeType.intermediate.children[1].treeType.intermediate.children[0]
  const exclusion = tree.treeType.intermediate.children[0].treeType.intermediate
  expect(exclusion.operation).toBe(v1.AlgebraicSubjectSet_Operation.EXCLUSION)
  expect(exclusion.children[0]).toMatchObject({
    expandedObject: { objectId: 'p200' },
    expandedRelation: 'viewer',
    treeType: { leaf: { subjects: [{ object: { objectId: 'ann' } }] } },
  })
})

test('a partial delete says how far it got', async () => {
  const { call } = await setUp(times(3, (n) => `page:p${n}#viewer@user:ann`))
  const request = { relationshipFilter: pages, optionalLimit: 2, optionalAllowPartialDeletions: true }
  const { PARTIAL, COMPLETE } = v1.DeleteRelationshipsResponse_DeletionProgress
  expect(await call('DeleteRelationships', request)).toMatchObject({
    deletionProgress: PARTIAL,
    relationshipsDeletedCount: '2',
  })
  expect(await call('DeleteRelationships', request)).toMatchObject({
    deletionProgress: COMPLETE,
    relationshipsDeletedCount: '1',
  })
})

test('failures carry the status, reason and metadata that SpiceDB gives', async () => {
  const ann = 'page:a#viewer@user:ann'
  const { call } = await setUp([ann, 'page:b#viewer@user:cat[office]'])
  const [IA, FP] = ['INVALID_ARGUMENT', 'FAILED_PRECONDITION']
  const check = (text, more?) => ['CheckPermission', { ...item(text), ...more }]
  const write = (lines, operation?, more?) => ['WriteRelationships', { updates: updates(lines, operation), ...more }]
  const guard = { operation: v1.Precondition_Operation.MUST_NOT_MATCH, filter: { ...pages, optionalResourceId: 'a' } }
  const nested = (depth) => (depth === 0 ? 1 : { extra: nested(depth - 1) })
  const cases = [
    [check('pgae:a#view@user:ann'), FP, 'UNKNOWN_DEFINITION', { definition_name: 'pgae' }],
    [
      check('page:a#edit@user:ann'),
      FP,
      'UNKNOWN_RELATION_OR_PERMISSION',
      { definition_name: 'page', relation_or_permission_name: 'edit' },
    ],
    [check('page:a#view@user:*'), IA, 'WILDCARD_NOT_ALLOWED', { field: 'subject.object_id' }],
    [
      check('page:b#view@user:cat', { context: struct({ address: 'x' }) }),
      IA,
      'CAVEAT_PARAMETER_TYPE_ERROR',
      { caveat_name: 'office', parameter_name: 'address' },
    ],
    [check(ann, { subject: undefined }), IA],
    [check(ann, { context: struct({ extra: 'x'.repeat(4096) }) }), IA],
    [check(ann, { context: struct(nested(200)) }), IA],
    [check(ann, { consistency: atLeast({ token: 'not a token' }) }), IA],
    [check(ann, { consistency: { requirement: { oneofKind: 'fullyConsistent', fullyConsistent: false } } }), IA],
    [
      ['CheckBulkPermissions', { items: times(10_001, () => item(ann)) }],
      IA,
      'UNSPECIFIED',
      { check_count: '10001', maximum_checks_allowed: '10000' },
    ],
    [
      write(ann, 'CREATE'),
      'ALREADY_EXISTS',
      'ATTEMPT_TO_RECREATE_RELATIONSHIP',
      { relationship: ann, resource_object_id: 'a', subject_relation: '' },
    ],
    [write(ann, 'UNSPECIFIED'), IA],
    [write([ann, ann]), IA, 'UPDATES_ON_SAME_RELATIONSHIP', { definition_name: 'page', relationship: ann }],
    [
      write('page:a#view@user:ann'),
      IA,
      'CANNOT_UPDATE_PERMISSION',
      { definition_name: 'page', permission_name: 'view' },
    ],
    [
      write('page:a#banned@user:*'),
      IA,
      'INVALID_SUBJECT_TYPE',
      { definition_name: 'page', relation_name: 'banned', subject_type: 'user:*' },
    ],
    [write(`${ann}[office:{"nope":1}]`), IA, 'CAVEAT_PARAMETER_TYPE_ERROR', { caveat_name: 'office' }],
    [
      write(`${ann}[office:{"extra":"${'x'.repeat(25_000)}"}]`),
      IA,
      'MAX_RELATIONSHIP_CONTEXT_SIZE',
      { relationship: ann, max_allowed_size: '25000' },
    ],
    [
      write(times(1001, (n) => `page:p${n}#viewer@user:ann`)),
      IA,
      'TOO_MANY_UPDATES_IN_REQUEST',
      { update_count: '1001', maximum_updates_allowed: '1000' },
    ],
    [
      write([], 'TOUCH', { optionalPreconditions: times(1001, () => guard) }),
      IA,
      'TOO_MANY_PRECONDITIONS_IN_REQUEST',
      { precondition_count: '1001' },
    ],
    [
      write([], 'TOUCH', { optionalPreconditions: [guard] }),
      FP,
      'WRITE_OR_DELETE_PRECONDITION_FAILURE',
      { precondition_operation: 'OPERATION_MUST_NOT_MATCH', precondition_resource_id: 'a' },
    ],
    [
      write([], 'TOUCH', { optionalTransactionMetadata: struct({ note: 'x'.repeat(65_000) }) }),
      IA,
      'TRANSACTION_METADATA_TOO_LARGE',
      { maximum_allowed_metadata_byte_size: '65000' },
    ],
    [['DeleteRelationships', { relationshipFilter: {} }], IA, 'INVALID_FILTER', { filter: '{}' }],
    [
      ['DeleteRelationships', { relationshipFilter: pages, optionalLimit: 1 }],
      IA,
      'TOO_MANY_RELATIONSHIPS_FOR_TRANSACTIONAL_DELETE',
      { limit: '1', filter_resource_type: 'page' },
    ],
    [
      ['ReadRelationships', { relationshipFilter: pages, optionalLimit: 1001 }],
      IA,
      'EXCEEDS_MAXIMUM_ALLOWABLE_LIMIT',
      { limit_provided: '1001', maximum_limit_allowed: '1000' },
    ],
    [['ReadRelationships', { relationshipFilter: pages, optionalCursor: { token: 'x' } }], IA, 'INVALID_CURSOR', {}],
    [
      ['ReadRelationships', { relationshipFilter: { ...pages, optionalRelation: 'view' } }],
      FP,
      'SCHEMA_TYPE_ERROR',
      { relation_name: 'view' },
    ],
    [
      ['WriteSchema', { schema: '\ndefinition user { oops }' }],
      IA,
      'SCHEMA_PARSE_ERROR',
      { start_line_number: '1', start_column_position: '18', source_code: 'oops' },
    ],
    [
      ['WriteSchema', { schema: 'definition user { permission aaa = aaa }' }],
      FP,
      'SCHEMA_TYPE_ERROR',
      { definition_name: 'user' },
    ],
    [
      ['WriteSchema', { schema: `definition user { permission aaa = ${'('.repeat(100_000)}nil }` }],
      IA,
      'SCHEMA_PARSE_ERROR',
      {},
    ],
    [
      ['WriteSchema', { schema: 'definition user {}' }],
      IA,
      'SCHEMA_TYPE_ERROR',
      { operation: 'delete_object_definition', resource_type: 'page', relationship: ann },
    ],
  ]
  for (const [index, [request, code, reason, metadata]] of cases.entries()) {
    const status = await failure(call(...request))
    const info = reason ? { domain: 'authzed.com', reason: `ERROR_REASON_${reason}`, metadata } : {}
    expect(status, `case ${index}: ${status.message}`).toMatchObject({ code, ...info })
    expect('reason' in status).toBe(reason !== undefined)
  }
})
