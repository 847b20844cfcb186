import { v1 } from '@authzed/authzed-node'
import { Metadata } from '@grpc/grpc-js'
import { expect, test } from 'vitest'
import { ANSWERS, connect, failure, item, struct } from './support/client.js'
import { serve } from './support/clove.js'

const SCHEMA = `caveat above(floor int, least int) { floor > least }
definition user {}
definition group { relation member: user | group#member }
definition doc {
  relation viewer: user | group#member | group#member with above
  relation banned: group#member
  permission read = viewer
  permission view = read - banned
}`
const VERDICTS = { 2: 'false', 3: 'true', 4: 'missing' }

function lines({ resource, permission, result, caveatEvaluationInfo: caveat, source, resolution }, indent = '') {
  const notes = [
    ANSWERS[result],
    caveat && `${caveat.caveatName}=${VERDICTS[caveat.result]}`,
    source,
    resolution.wasCachedResult && 'again',
  ]
  const own = `${indent}${resource.objectId}#${permission} ${notes.filter(Boolean).join(' ')}`
  return [own, ...(resolution.subProblems?.traces ?? []).flatMap((child) => lines(child, `${indent}  `))]
}

const idsIn = ({ traceOperationId, resolution }) => [
  traceOperationId,
  ...(resolution.subProblems?.traces ?? []).flatMap(idsIn),
]

test('a trace hides no step: aliases, shared branches, cycles and caveats', async () => {
  const { client, call, write } = connect((await serve()).endpoint)
  await call('WriteSchema', { schema: SCHEMA })
  await write([
    'doc:a#viewer@group:eng#member[above:{"least":2}]',
    'doc:a#viewer@group:ring#member',
    'doc:a#banned@group:ring#member',
    'group:eng#member@user:ann',
    'group:ring#member@group:ring#member',
  ])
  const traced = (context) => call('CheckPermission', { ...item('doc:a#view@user:ann', context), withTracing: true })
  const { permissionship, debugTrace } = await traced({ floor: 3 })
  expect(ANSWERS[permissionship]).toBe('yes')
  const ids = [debugTrace, (await traced({ floor: 3 })).debugTrace].flatMap(({ check }) => idsIn(check))
  expect(new Set(ids.filter(Boolean)).size).toBe(ids.length)
  expect(lines(debugTrace.check)).toEqual([
    'a#view conditional above=true',
    '  a#read conditional above=true',
    '    a#viewer conditional above=true',
    '      eng#member yes caveat:above=yes',
    '      ring#member no',
    '        ring#member no again',
    '  a#banned no',
    '    ring#member no',
    '      ring#member no again',
  ])
  expect(debugTrace.schemaUsed).toBe((await call('ReadSchema')).schemaText)
  expect(debugTrace.check).toMatchObject({
    permissionType: 2,
    subject: item('doc:a#view@user:ann').subject,
    caveatEvaluationInfo: { expression: 'floor > least', context: struct({ floor: 3, least: 2 }) },
  })
  expect(lines((await traced({ floor: 1 })).debugTrace.check)[0]).toBe('a#view conditional above=false')
  expect((await traced()).debugTrace.check.caveatEvaluationInfo.partialCaveatInfo).toEqual({
    missingRequiredContext: ['floor'],
  })

  const { metadata } = await failure(traced({ floor: 'top' }))
  expect(metadata.debug_trace_proto_text.match(/permission:"\w+"/g)).toEqual(
    ['view', 'read', 'viewer'].map((name) => `permission:"${name}"`),
  )

  const { pairs } = await call('CheckBulkPermissions', {
    items: [item('group:eng#member@user:ann'), item('doc:a#nope@user:ann')],
    withTracing: true,
  })
  expect(lines(pairs[0].response.item.debugTrace.check)).toEqual(['eng#member yes', '  eng#member yes'])
  expect(pairs[1].response.oneofKind).toBe('error')

  const headers = Metadata.fromHttp2Headers({ 'io.spicedb.requestdebuginfo': '1' })
  const asked = await client.promises.checkPermission(
    v1.CheckPermissionRequest.create(item('group:eng#member@user:bob')),
    headers,
  )
  expect(lines(asked.debugTrace.check)).toEqual(['eng#member no'])
})

test('a path whose caveat does not hold is shown beside the one that grants', async () => {
  const { call, write } = connect((await serve()).endpoint)
  await call('WriteSchema', { schema: SCHEMA })
  await write([
    'doc:a#viewer@user:ann',
    'doc:a#viewer@group:eng#member[above:{"least":2}]',
    'group:eng#member@user:ann',
  ])
  for (const [context, verdict] of [
    [{ floor: 1 }, 'no'],
    [undefined, 'conditional'],
    [{ floor: 'top' }, 'conditional'],
  ]) {
    const { debugTrace } = await call('CheckPermission', {
      ...item('doc:a#viewer@user:ann', context),
      withTracing: true,
    })
    expect(lines(debugTrace.check)).toEqual(['a#viewer yes', `  eng#member yes caveat:above=${verdict}`])
  }
})
