import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { generateKeyPair, UnsecuredJWT } from 'jose'
import { expect, test } from 'vitest'
import { connect } from '../../src/client/index.js'
import { loadPolicy } from '../../src/integrations/policy/index.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd } from '../library/clients.js'
import { tempFolder } from '../support/temp.js'
import { expectEveryResponse, policyWithV1AndV2Roles } from './response-contract.js'
import { AUDIT_FIELDS, namespaced, OK, POLICY, READER, setUpPolicy } from './support.js'

async function onServer(policy = POLICY) {
  const server = closedAtEnd(await startTestServer({ schema: loadPolicy(policy).schema }))
  return {
    flags: ['--endpoint', server.endpoint, '--token', server.token, '--insecure'],
    db: closedAtEnd(connect(server)),
  }
}

test.each([
  ['embedded', async () => ({})],
  ['on a server', onServer],
])('%s, a role on a parent, bound to a group, holds on a child until it is unbound', async (_, where) => {
  const { serve, createRole, first } = await setUpPolicy(await where())
  expect(JSON.parse((await createRole()).stdout)).toEqual(first)
  const before = await serve()
  const created = await before.boss('POST /api/v2/resources/ten-left/roles', { ...READER, name: ' reader ' })
  const id = expect.stringMatching(/^rol-[\w-]{21}$/)
  expect(created).toEqual({ status: 201, body: { id, ...READER, resource_id: 'ten-left', ...AUDIT_FIELDS } })
  const role = created.body
  await before.stop('SIGKILL')

  const { boss, allows, stop } = await serve()
  expect((await boss(`GET /api/v2/roles/${role.id}`)).body).toEqual(role)
  expect(await allows('usr-ann', 'project_view', 'prj-one')).toBe(403)
  const request = { role_id: role.id, subject_ids: ['grp-crew'], manager: 'tf' }
  const { status, body: binding } = await boss('POST /api/v2/resources/ten-left/role-bindings', request)
  expect([status, binding]).toEqual([
    201,
    { id: expect.any(String), ...request, resource_id: 'ten-left', ...AUDIT_FIELDS },
  ])
  expect(await allows('usr-ann', 'project_view', 'prj-one')).toBe(200)
  expect(await allows('usr-ann', 'project_edit', 'prj-one')).toBe(403)
  expect(await allows('usr-ann', 'project_view', 'ten-right')).toBe(403)
  expect((await boss('POST /api/v2/resources/ten-right/role-bindings', request)).status).toBe(404)

  const namesOn = async (tenant) =>
    (await boss(`GET /api/v2/resources/${tenant}/roles`)).body.data.map(({ name }) => name).sort()
  expect([await namesOn('ten-child'), await namesOn('ten-right')]).toEqual([['admin', 'reader'], ['admin']])
  expect((await boss('GET /api/v2/resources/ten-left/role-bindings?manager=tf')).body).toEqual({ data: [binding] })
  expect((await boss('GET /api/v2/resources/ten-left/role-bindings?manager=')).body).toEqual({ data: [] })

  const edited = await boss(`PATCH /api/v2/roles/${role.id}`, { name: '', actions: ['project_edit'] })
  expect(edited.body).toMatchObject({ name: 'reader', actions: ['project_edit'] })
  expect([
    await allows('usr-ann', 'project_view', 'prj-one'),
    await allows('usr-ann', 'project_edit', 'prj-one'),
  ]).toEqual([403, 200])
  await boss(`PATCH /api/v2/role-bindings/${binding.id}`, { subject_ids: ['usr-bob'] })
  expect((await boss(`GET /api/v2/role-bindings/${binding.id}`)).body.subject_ids).toEqual(['usr-bob'])
  expect([
    await allows('usr-ann', 'project_edit', 'prj-one'),
    await allows('usr-bob', 'project_edit', 'prj-one'),
  ]).toEqual([403, 200])

  expect(await boss(`DELETE /api/v2/roles/${role.id}`)).toMatchObject({
    status: 400,
    body: { message: expect.stringContaining(binding.id) },
  })
  expect(await boss(`DELETE /api/v2/role-bindings/${binding.id}`)).toEqual(OK)
  expect(await allows('usr-bob', 'project_edit', 'prj-one')).toBe(403)
  expect(await boss(`DELETE /api/v2/roles/${role.id}`)).toEqual(OK)
  expect((await boss(`GET /api/v2/roles/${role.id}`)).status).toBe(404)
  expect((await boss('GET /api/v1/relationships/from/ten-left')).body).toEqual({
    data: [{ relation: 'parent', subject_id: 'ten-root' }],
  })
  expect((await boss('GET /api/v1/relationships/to/usr-ann')).body).toEqual({
    data: [{ resource_id: 'grp-crew', relation: 'member' }],
  })
  expect((await stop()).code).toBe(0)
})

test('every route replies as permissions-api does', async () => {
  const policy = policyWithV1AndV2Roles()
  await expectEveryResponse({ policy, ...(await onServer(policy)) })
})

test('every route checks the permission, and bad input gets a clear error', async () => {
  const { serve, first } = await setUpPolicy()
  const { boss, as } = await serve()
  const [roles, bindings] = ['roles', 'role-bindings'].map((kind) => `/api/v2/resources/ten-root/${kind}`)
  for (const [prefix, collection, one] of [
    ['role', roles, `/api/v2/roles/${first.role_id}`],
    ['iam_rolebinding', bindings, `/api/v2/role-bindings/${first.binding_id}`],
  ]) {
    const lines = {
      create: `POST ${collection}`,
      list: `GET ${collection}`,
      get: `GET ${one}`,
      update: `PATCH ${one}`,
      delete: `DELETE ${one}`,
    }
    for (const [verb, line] of Object.entries(lines)) {
      const message = expect.stringContaining(
        `subject 'usr-ann' does not have permission to perform action '${prefix}_${verb}' on`,
      )
      expect(await as('usr-ann')(line)).toEqual({ status: 403, body: { message } })
    }
  }
  for (const [status, message, line, body] of [
    [400, 'not JSON', `POST ${roles}`, '{'],
    [400, 'needs a name', `POST ${roles}`, { name: ' ' }],
    [400, 'at most 64', `POST ${roles}`, { name: 'x'.repeat(65) }],
    [400, 'one line', `POST ${roles}`, { name: 'a\0b' }],
    [400, "invalid action 'fly'", `POST ${roles}`, { name: 'x', actions: ['fly'] }],
    [409, 'already taken', `POST ${roles}`, { name: 'admin' }],
    [413, 'larger than', `POST ${roles}`, { name: 'x'.repeat(2 ** 20) }],
    [400, 'invalid subject type', `POST ${bindings}`, { role_id: first.role_id, subject_ids: ['ten-left'] }],
    [400, 'invalid id', `POST ${bindings}`, { role_id: first.role_id, subject_ids: ['grp-crew#member'] }],
    [404, 'not available', `POST ${bindings}`, { role_id: 'rol-none', subject_ids: ['usr-ann'] }],
    [404, 'not found', 'GET /api/v2/role-bindings/bnd-none'],
    [404, 'not found', `GET /api/v1/roles/${first.role_id}`],
    [400, 'no type `role`', 'GET /api/v1/resources/ten-root/roles'],
    [400, 'invalid namespace', 'GET /api/v2/roles/abc-1'],
    [400, 'invalid id', 'GET /api/v2/roles/123e4567-e89b-12d3-a456-426614174000'],
    [400, 'invalid id', 'GET /api/v2/roles/%zz'],
    [400, "invalid action 'role_list' for resource 'prj-one'", 'GET /api/v2/resources/prj-one/roles'],
    [400, 'no relation can lead', 'GET /api/v1/relationships/to/prj-one'],
    [400, 'repeated', 'GET /api/v1/allow?resource=ten-root&resource=ten-left&action=role_get'],
    [400, 'must be a list', 'POST /api/v1/allow', {}],
    [405, 'Not Allowed', 'PUT /api/v1/allow', {}],
  ])
    expect(await boss(line, body), line).toEqual({ status, body: { message: expect.stringContaining(message) } })
  const deep = `${'{"toString":'.repeat(20_000)}1${'}'.repeat(20_000)}`
  expect((await boss('POST /api/v1/allow/bulk', `[{"resource_id":${deep},"action":${deep}}]`)).status).toBe(400)
  expect((await boss('GET /api/v2/actions')).body).toHaveLength(13)

  const [yes, no, unknown] = ['role_get', 'project_view', 'fly'].map((action) => ({ resource_id: 'ten-left', action }))
  const statusOf = async (...actions) => (await boss('POST /api/v1/allow', { actions })).status
  expect(await boss('POST /api/v1/allow', { actions: [yes, yes] })).toEqual({ status: 200, body: undefined })
  expect([await statusOf(yes, unknown), await statusOf(unknown, no, yes), await statusOf(no, {})]).toEqual([
    400, 403, 400,
  ])
  expect((await boss('POST /api/v1/allow/bulk', [no, unknown, yes])).body).toEqual([
    { ...no, allowed: false },
    { ...unknown, allowed: false, error: "invalid action 'fly' for resource 'ten-left'" },
    { ...yes, allowed: true },
  ])
  expect(await boss('POST /api/v1/allow/bulk', [yes, { ...yes, resource_id: '*' }])).toMatchObject({
    status: 400,
    body: [{ resource_id: '*', allowed: false }],
  })
})

test('only a current token, signed by the issuer for this audience, is accepted', async () => {
  const { serve, issuer } = await setUpPolicy()
  const { send, output } = await serve('--log-level=debug')
  const statusOf = async (token) => (await send(await token, 'GET /api/v2/actions')).status
  issuer.down = true
  expect(await statusOf(issuer.sign('usr-boss'))).toBe(503)
  issuer.down = false
  await expect.poll(() => statusOf(issuer.sign('usr-boss')), { timeout: 20_000 }).toBe(200)
  for (const token of [
    ...[{ exp: 1 }, { exp: undefined }, { nbf: 2 ** 40 }, { iss: `${issuer.url}/` }, { aud: 'other' }].map((claims) =>
      issuer.sign('usr-boss', claims),
    ),
    new UnsecuredJWT(issuer.claimsOf('usr-boss')).encode(),
    issuer.sign('usr-boss', {}, (await generateKeyPair('ES256')).privateKey),
    issuer.sign('usr-boss', {}, new Uint8Array(32), 'HS256'),
    'not.a.token',
  ])
    expect(await send(await token, 'GET /api/v2/actions')).toEqual({
      status: 401,
      body: { message: 'invalid or expired jwt' },
    })
  expect([await statusOf(''), await statusOf(issuer.sign('boss')), await statusOf(issuer.sign(undefined))]).toEqual([
    400, 400, 400,
  ])
  expect([(await send('', 'GET /livez')).status, (await send('', 'GET /readyz')).status]).toEqual([200, 200])
  expect(output.stderr).not.toContain('eyJ')
})

test('v1 roles are made, assigned, changed and deleted', async () => {
  const actions = ['role_create', 'role_get', 'role_list', 'role_update', 'role_delete', 'tenant_view']
  const related = (relation, name) => [{ relation, targettypenames: [name] }]
  const policy = join(tempFolder(), 'v1.yaml')
  const conditionsOf = (actionname) => [{ rolebinding: {} }, { relationshipaction: { relation: 'parent', actionname } }]
  const document = {
    resourcetypes: [
      { name: 'user', idprefix: 'usr' },
      { name: 'role', idprefix: 'permrol', relationships: related('subject', 'user') },
      { name: 'tenant', idprefix: 'ten', relationships: related('parent', 'tenant') },
    ],
    actions: actions.map((name) => ({ name })),
    actionbindings: actions.map((actionname) => ({
      actionname,
      typename: 'tenant',
      conditions: conditionsOf(actionname),
    })),
  }
  writeFileSync(policy, JSON.stringify(document))
  const world = [namespaced('tenant:ten-left#parent@tenant:ten-root')]
  const { boss, as, allows } = await (await setUpPolicy({ policy, actions, world })).serve()
  const { body: role } = await boss('POST /api/v1/resources/ten-left/roles', {
    name: 'viewer',
    actions: [],
    manager: 'tf',
  })
  const one = `/api/v1/roles/${role.id}`
  expect((await boss(`PATCH ${one}`, { actions: ['tenant_view'] })).body).toMatchObject({
    name: 'viewer',
    actions: ['tenant_view'],
  })
  expect(await boss(`POST ${one}/assignments`, { subject_id: 'usr-ann' })).toEqual({ ...OK, status: 201 })
  expect((await boss(`POST ${one}/assignments`, { subject_id: 'ten-root' })).status).toBe(400)
  expect([
    await allows('usr-ann', 'tenant_view', 'ten-left'),
    await allows('usr-ann', 'tenant_view', 'ten-root'),
  ]).toEqual([200, 403])
  expect((await boss(`GET ${one}/assignments`)).body).toEqual({ data: [{ subject_id: 'usr-ann' }] })
  expect((await boss(`GET ${one}/resource`)).body).toEqual({ id: 'ten-left' })
  expect((await boss('GET /api/v1/resources/ten-left/roles')).body.data).toEqual([
    { id: role.id, name: 'viewer', manager: 'tf', actions: ['tenant_view'], ...AUDIT_FIELDS },
  ])
  expect((await boss('GET /api/v1/resources/ten-left/relationships')).body.data).toHaveLength(1)
  for (const method of ['GET', 'PATCH', 'DELETE']) expect((await as('usr-ann')(`${method} ${one}`)).status).toBe(403)
  for (const method of ['GET', 'POST', 'DELETE'])
    expect((await as('usr-ann')(`${method} ${one}/assignments`)).status).toBe(403)
  expect((await as('usr-ann')(`GET ${one}/resource`)).status).toBe(403)
  for (const kind of ['roles', 'role-bindings']) expect((await boss(`GET /api/v2/${kind}/${role.id}`)).status).toBe(404)

  expect(await boss(`DELETE ${one}/assignments`, { subject_id: 'usr-ann' })).toEqual(OK)
  expect(await allows('usr-ann', 'tenant_view', 'ten-left')).toBe(403)
  await boss(`POST ${one}/assignments`, { subject_id: 'usr-ann' })
  expect(await boss(`DELETE ${one}`)).toEqual(OK)
  expect([await allows('usr-ann', 'tenant_view', 'ten-left'), (await boss(`GET ${one}`)).status]).toEqual([403, 404])
  expect((await boss('GET /api/v1/relationships/to/usr-ann')).body.data).toEqual([])
})
