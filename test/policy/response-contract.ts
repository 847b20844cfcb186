// Checks the status and the whole body of each route's responses. It runs on Clove, and in test/peers on the real
// SpiceDB.

import { copyFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'
import { ADMIN_ACTIONS, AUDIT_FIELDS, namespaced, OK, POLICY, READER, setUpPolicy, WORLD } from './support.js'

const ROLE_ACTIONS = ADMIN_ACTIONS.filter((action) => action.startsWith('role_'))
const ok = (body) => ({ status: 200, body })
const list = (...data) => ok({ data })
const errorResponse = (status, text) => ({ status, body: { message: expect.stringContaining(text) } })
const newId = (prefix) => expect.stringMatching(new RegExp(`^${prefix}-[\\w-]{21}$`))

/** Returns a folder with the example policy, which has v2 roles, and a type `shelf`, which has v1 roles. */
export function policyWithV1AndV2Roles() {
  const folder = tempFolder()
  const related = (relation, name) => [{ relation, targettypes: [{ name }] }]
  const onShelf = (actionname, condition) => ({ actionname, typename: 'shelf', conditions: [condition] })
  const shelves = {
    resourcetypes: [
      { name: 'role', idprefix: 'permrol', relationships: related('subject', 'user') },
      { name: 'shelf', idprefix: 'shf', relationships: related('parent', 'tenant') },
    ],
    actions: [{ name: 'shelf_read' }],
    actionbindings: [
      onShelf('shelf_read', { rolebinding: {} }),
      ...ROLE_ACTIONS.map((actionname) =>
        onShelf(actionname, { relationshipaction: { relation: 'parent', actionname } }),
      ),
    ],
  }
  copyFileSync(POLICY, join(folder, 'example.yaml'))
  writeFileSync(join(folder, 'shelves.yaml'), JSON.stringify(shelves))
  return folder
}

async function checkAllowRoutes({ reply }) {
  const [yes, no, unknown] = ['role_get', 'project_view', 'fly'].map((action) => ({ resource_id: 'ten-left', action }))
  const denied = "subject 'usr-boss' does not have permission to perform action 'project_view' on resource 'ten-left'"
  const invalid = "invalid action 'fly' for resource 'ten-left'"
  for (const [query, expected] of [
    ['resource=ten-left&action=role_get', ok({})],
    ['resource=ten-left&action=project_view', { status: 403, body: { message: denied } }],
    ['resource=ten-left&action=fly', { status: 400, body: { message: invalid } }],
    ['resource=ten-left', errorResponse(400, 'an action is required')],
    ['action=role_get', errorResponse(400, 'invalid id')],
    ['resource=xyz-1&action=role_get', errorResponse(400, 'invalid namespace')],
  ])
    await reply(`GET /api/v1/allow?${query}`, expected)
  for (const [actions, expected] of [
    [[], ok(undefined)],
    [[yes, yes], ok(undefined)],
    [[yes, unknown], errorResponse(400, invalid)],
    [[unknown, no, yes], errorResponse(403, denied)],
    [[no, { ...yes, resource_id: 'left' }], errorResponse(400, 'invalid id')],
  ])
    await reply('POST /api/v1/allow', expected, { actions })

  const bulk = 'POST /api/v1/allow/bulk'
  const answers = [
    { ...no, allowed: false },
    { ...unknown, allowed: false, error: invalid },
    { ...yes, allowed: true },
  ]
  await reply(bulk, ok([]), [])
  await reply(
    bulk,
    ok(times(999, (n) => answers[n % 3])),
    times(999, (n) => [no, unknown, yes][n % 3]),
  )
  const bad = { ...yes, resource_id: 'left' }
  await reply(bulk, { status: 400, body: [{ ...bad, allowed: false, error: expect.stringContaining('invalid id') }] }, [
    yes,
    bad,
  ])
}

/** Checks the routes that both versions have. It leaves one role on the resource, and returns that role. */
async function checkRoleRoutes({ reply }, { base, resource, prefix, actions, listed }) {
  const roles = `${base}/resources/${resource}/roles`
  const common = { id: newId(prefix), resource_id: resource, ...AUDIT_FIELDS }
  const created = (body) => ({ status: 201, body: { ...common, ...body } })
  const bare = await reply(`POST ${roles}`, created({ name: 'bare', actions: [] }), { name: ' bare ', manager: '' })
  const request = { name: 'x'.repeat(64), actions, manager: ` ${'m'.repeat(127)}` }
  const role = await reply(`POST ${roles}`, created(request), request)
  await reply(`POST ${roles}`, errorResponse(409, 'already taken'), { name: 'bare' })
  await reply(`POST ${roles}`, errorResponse(400, 'at most 128'), { name: 'new', manager: 'm'.repeat(129) })
  await reply(`POST ${roles}`, errorResponse(400, "invalid action 'fly'"), { name: 'new', actions: ['fly'] })
  await reply(`POST ${roles}`, errorResponse(400, 'error parsing request body'), '{')
  await reply(`GET ${roles}?manager=${encodeURIComponent(request.manager)}`, list(listed(role)))
  await reply(`GET ${roles}?manager=nobody`, list())
  await reply(`GET ${roles}`, ok({ data: expect.arrayContaining([listed(bare), listed(role)]) }))

  const one = `${base}/roles/${role.id}`
  const changed = (body) => ok({ ...role, ...body, updated_at: AUDIT_FIELDS.updated_at })
  await reply(`GET ${one}`, ok(role))
  await reply(`GET ${base}/roles/${bare.id}`, ok(bare))
  await reply(`PATCH ${one}`, changed({}), { name: '', actions: [] })
  await reply(`PATCH ${one}`, errorResponse(409, 'already taken'), { name: 'bare' })
  await reply(`DELETE ${base}/roles/${bare.id}`, OK)
  await reply(`PATCH ${one}`, changed({ name: 'bare' }), { name: 'bare' })
  for (const method of ['GET', 'PATCH', 'DELETE']) {
    await reply(`${method} ${base}/roles/${bare.id}`, errorResponse(404, 'not found'))
    await reply(`${method} ${base}/roles/role`, errorResponse(400, 'invalid id'))
  }
  return role
}

async function checkV1Routes(api) {
  const { reply, allows } = api
  await reply('GET /api/v1/resources/shf-one/roles', list())
  const listed = ({ resource_id: _, ...rest }) => rest
  const kind = { base: '/api/v1', resource: 'shf-one', prefix: 'permrol', actions: ['shelf_read'], listed }
  const { id } = await checkRoleRoutes(api, kind)
  const [assignments, ann] = [`/api/v1/roles/${id}/assignments`, { subject_id: 'usr-ann' }]
  await reply(`GET /api/v1/roles/${id}/resource`, ok({ id: 'shf-one' }))
  await reply(`GET ${assignments}`, list())
  await reply(`POST ${assignments}`, { ...OK, status: 201 }, ann)
  await reply(`POST ${assignments}`, errorResponse(400, 'invalid id'), {})
  await reply(`GET ${assignments}`, list(ann))
  expect(await allows('usr-ann', 'shelf_read', 'shf-one')).toBe(200)
  for (const path of ['relationships/from/shf-one', 'resources/shf-one/relationships'])
    await reply(`GET /api/v1/${path}`, list({ relation: 'parent', subject_id: 'ten-root' }))
  await reply(`GET /api/v1/relationships/to/${id}`, list({ resource_id: 'shf-one', relation: 'shelf_read_rel' }))
  await reply(`DELETE ${assignments}`, OK, ann)
  expect(await allows('usr-ann', 'shelf_read', 'shf-one')).toBe(403)
  await reply(`DELETE /api/v1/roles/${id}`, OK)
  for (const line of [
    `GET /api/v1/roles/${id}/resource`,
    `GET ${assignments}`,
    `POST ${assignments}`,
    `DELETE ${assignments}`,
  ])
    await reply(line, errorResponse(404, 'not found'))
}

async function checkV2Routes(api) {
  const { reply } = api
  const listed = ({ resource_id: _, actions: __, ...rest }) => ({ manager: '', ...rest })
  const kind = { base: '/api/v2', resource: 'ten-right', prefix: 'rol', actions: ['project_view'], listed }
  const { id } = await checkRoleRoutes(api, kind)
  await reply('GET /api/v2/resources/shf-one/roles', errorResponse(400, 'cannot own roles'))
  await reply('POST /api/v2/resources/shf-one/roles', errorResponse(400, 'cannot own roles'), READER)
  await reply(`GET /api/v1/relationships/from/${id}`, list({ relation: 'owner', subject_id: 'ten-right' }))
  await reply(`GET /api/v1/relationships/to/${id}`, list({ resource_id: 'ten-right', relation: 'member_role' }))
  await reply('GET /api/v1/relationships/from/usr-ann', list())
  await reply('GET /api/v1/relationships/to/usr-nobody', list())
  await reply('GET /api/v1/relationships/to/shf-one', errorResponse(400, 'invalid type'))
  const actions = [...ADMIN_ACTIONS, 'project_view', 'project_edit', 'shelf_read', 'avail_role']
  expect((await reply('GET /api/v2/actions', ok(expect.any(Array)))).sort()).toEqual(actions.sort())
}

async function checkBindingRoutes({ reply, boss, allows, db }) {
  const role = (await boss('POST /api/v2/resources/ten-left/roles', READER)).body
  const bindings = '/api/v2/resources/prj-one/role-bindings'
  const shape = {
    id: newId('bnd'),
    resource_id: 'prj-one',
    role_id: role.id,
    manager: '',
    subject_ids: [],
    ...AUDIT_FIELDS,
  }
  const bind = (more) =>
    reply(`POST ${bindings}`, { status: 201, body: { ...shape, ...more } }, { role_id: role.id, ...more })
  await reply(`GET ${bindings}`, list())
  await reply('POST /api/v2/resources/ten-right/role-bindings', errorResponse(404, 'not available'), {
    role_id: role.id,
  })
  await reply(`POST ${bindings}`, errorResponse(400, 'invalid subject type'), {
    role_id: role.id,
    subject_ids: ['ten-left'],
  })
  await reply(`POST ${bindings}`, errorResponse(400, 'error parsing request body'), '{')

  // A binding may start without subjects, and lose them again. It is listed all the while.
  const binding = await bind({ subject_ids: [] })
  const one = `/api/v2/role-bindings/${binding.id}`
  await reply(`GET ${one}`, ok(binding))
  await reply(`GET ${bindings}`, list(binding))
  for (const [subject_ids, status] of [
    [['grp-crew'], 200],
    [[], 403],
  ]) {
    const patched = await reply(`PATCH ${one}`, ok({ ...shape, id: binding.id, subject_ids }), { subject_ids })
    await reply(`GET ${bindings}`, list(patched))
    expect(await allows('usr-ann', 'project_view', 'prj-one')).toBe(status)
  }
  await reply(`PATCH ${one}`, errorResponse(400, 'subject_ids is required'), {})
  await reply(`DELETE /api/v2/roles/${role.id}`, errorResponse(400, binding.id))
  await reply(`DELETE ${one}`, OK)
  for (const method of ['GET', 'PATCH', 'DELETE']) await reply(`${method} ${one}`, errorResponse(404, 'not found'))

  // More subjects than one write or one page holds.
  const subject_ids = times(1100, (n) => `usr-${n}`)
  const large = await bind({ subject_ids, manager: 'tf' })
  const bare = await bind({})
  await reply(`GET ${bindings}?manager=`, list(bare))
  const { data } = await reply(`GET ${bindings}?manager=tf`, list({ ...large, subject_ids: expect.any(Array) }))
  expect(data[0].subject_ids.sort()).toEqual(subject_ids.sort())

  // Bindings that no route can reach any more do not keep their role from being deleted, though any other does.
  await db.write({ delete: [namespaced(`project:prj-one#grant@binding:${large.id}`)] })
  await reply(`DELETE /api/v2/roles/${role.id}`, errorResponse(400, `first delete its bindings ${bare.id}`))
  await db.write({ delete: [namespaced(`project:prj-one#grant@binding:${bare.id}`)] })
  await reply(`DELETE /api/v2/roles/${role.id}`, OK)
  await reply(`GET /api/v1/relationships/from/${large.id}`, list())
}

/** `flags` point to a server that has the schema of `policyWithV1AndV2Roles`, and `db` is a client of that server. */
export async function expectEveryResponse({ policy, flags, db }) {
  const world = [...WORLD, namespaced('shelf:shf-one#parent@tenant:ten-root')]
  const server = await (await setUpPolicy({ policy, flags, db, world })).serve()
  async function reply(line, expected, body?) {
    const actual = await server.boss(line, body)
    expect(actual, line).toEqual(expected)
    return actual.body
  }
  for (const checkRoutes of [checkAllowRoutes, checkV1Routes, checkV2Routes, checkBindingRoutes])
    await checkRoutes({ ...server, reply, db })
}
