import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connect } from '../../src/client/index.js'
import { compilePolicy, loadPolicy } from '../../src/integrations/policy/index.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd } from '../library/clients.js'
import { run } from '../support/clove.js'
import { tempFolder } from '../support/temp.js'
import { POLICY } from './support.js'

const EXAMPLE = readFileSync(POLICY, 'utf8')
const V1 = `resourceTypes:
  - { name: user, idPrefix: usr }
  - { name: role, idPrefix: permrol, relationships: [{ relation: subject, targetTypeNames: [who] }] }
  - name: shelf
    idPrefix: shf
    relationships:
      - { relation: parent, targetTypes: [{ name: shelf }] }
      - { relation: keeper, targetTypes: [{ name: who }, { name: user, subjectIdentifier: "*" }] }
unions: [{ name: who, resourceTypeNames: [user] }]
---
actions: [{ name: shelf_read }, { name: shelf_move }]
actionBindings:
  - actionName: shelf_read
    typeName: shelf
    conditions: [roleBinding: {}, relationshipAction: { relation: parent, actionName: shelf_read }]
  - actionName: shelf_move
    typeName: shelf
    conditionSets:
      - conditions: [relationshipAction: { relation: keeper }]
      - conditions: [roleBinding: {}, relationshipAction: { relation: parent, actionName: shelf_read }]
`
const linesOf = (text, options?) =>
  compilePolicy(text, { namespace: '', ...options })
    .schema.split('\n')
    .map((line) => line.trim())

test('documents, any key case, older spellings, unions and condition sets compile', () => {
  expect(compilePolicy(V1, { namespace: 'app' })).toEqual({
    warnings: [],
    schema: `definition app/role {
    relation subject: app/user
}
definition app/shelf {
    relation parent: app/shelf
    relation keeper: app/user | app/user:*
    relation shelf_read_rel: app/role#subject
    relation shelf_move_rel: app/role#subject
    permission shelf_read = shelf_read_rel + parent->shelf_read
    permission shelf_move = keeper & (shelf_move_rel + parent->shelf_read)
}
definition app/user {
}
`,
    diagram: expect.stringContaining(`\tshelf {
\t\tid_prefix shf
\t\taction shelf_move "self | keeper | parent>shelf_read"
\t\taction shelf_read "self | parent>shelf_read"
\t}
\tshelf }o--o{ shelf: parent
\tshelf }o--o{ who: keeper
\tshelf }o--o{ user: keeper
\twho {
\t}
\twho ||--|| user: alias
`),
  })
})

test('RBAC adds roles, bindings and what is inherited', () => {
  expect(linesOf(EXAMPLE)).toEqual(
    expect.arrayContaining([
      'relation subject: user | group#member',
      'permission project_view = role->project_view_rel & subject',
      'relation iam_rolebinding_get_rel: user:*',
      'relation member_role: custom_role',
      'permission avail_role = member_role + parent->avail_role',
      'permission avail_role = parent->avail_role',
      'permission project_view = grant->project_view + parent->project_view',
    ]),
  )
  const older = EXAMPLE.replace(', inheritallactions: true', '')
  expect(linesOf(older)).toContain('permission project_view = grant->project_view')
  expect(linesOf(older)).toContain(
    'permission iam_rolebinding_get = grant->iam_rolebinding_get + parent->iam_rolebinding_get',
  )
  expect(compilePolicy(older).warnings).toEqual([expect.stringContaining('--inherit-all-actions')])
  expect(linesOf(older, { inheritAllActions: true })).toEqual(linesOf(EXAMPLE))
  const merging = EXAMPLE.replace(
    'rolebindingv2: *inherit',
    'rolebindingv2: { <<: *inherit, inheritAllActions: false }',
  )
  expect(linesOf(merging)).toContain('permission project_edit = grant->project_edit')
  const guarded = EXAMPLE.replace('owner, actionname: role_get', 'owner, actionname: iam_rolebinding_get')
  expect(linesOf(guarded)).toContain('permission role_get = owner->iam_rolebinding_get')
  const alone = EXAMPLE.replace('    rolebindingv2: *inherit\n', '')
  expect(linesOf(alone)).toContain('permission project_edit = grant->project_edit')
})

test.each(
  [
    [V1, 'name: who, r', 'name: user, r', 'line 9: unions: user: type already exists'],
    [
      V1,
      'Names: [user]',
      'Names: [usr]',
      'line 9: unions: who: resourceTypes: usr: unknown resource type; did you mean `user`?',
    ],
    [V1, 'shf', 'sh', "line 4: resourceTypes: invalid id: expected prefix length is at least 3, 'sh' is 2: shelf"],
    [V1, 'shf', 's-f', "expected prefix must match ^[a-z0-9]{2,}$, 's-f' does not: shelf"],
    [V1, 'shf', 'USR', "the prefix 'USR' is also that of user"],
    [
      V1,
      '[{ name: shelf }]',
      '[{ name: rack }]',
      'line 7: resourceTypes: shelf: relationships: rack: unknown resource type',
    ],
    [V1, '{ name: shelf }', '{ name: shelf, subjectRelation: top }', 'shelf: subject-relation: top: unknown relation'],
    [V1, '- actionName: shelf_read\n   ', '-', 'line 13: actionBindings: 0 (shelf:): unknown action'],
    [V1, '    typeName: shelf\n', '', 'actionBindings: 0 (:shelf_read): unknown resource type'],
    [
      V1,
      'Name: shelf_move',
      'Name: shelf_read',
      'line 16: actionBindings: 1 (shelf:shelf_read): action binding already exists',
    ],
    [V1, 'Name: shelf_move', 'Name: lift', '(shelf:lift): lift: unknown action'],
    [V1, 'typeName: shelf', 'typeName: rack', '(rack:shelf_read): rack: unknown resource type'],
    [
      V1,
      '[roleBinding: {},',
      '[{ roleBinding: {}, roleBindingV2: {} },',
      'line 15: actionBindings: 0 (shelf:shelf_read): conditions: 0: invalid condition',
    ],
    [V1, 'roleBinding: {}', 'roleBinding: false', 'line 15: `roleBinding` must be keys with values'],
    [V1, 'roleBinding: {}', 'roleBindingV2: {}', 'rolebindingv2 needs an `rbac` section'],
    [
      V1,
      '{ relation: keeper }',
      '{ relation: owner }',
      'line 19: actionBindings: 1 (shelf:shelf_move): conditions: 0: owner: unknown relation',
    ],
    [
      V1,
      'relation: parent, actionName',
      'relation: keeper, actionName',
      'conditions: 1: keeper: user: shelf_read: unknown action',
    ],
    [V1, 'name: role,', 'name: part,', 'rolebinding needs a type `role`'],
    [V1, '{ name: shelf_move }', '{ name: "x + keeper" }', 'line 11: invalid action `x + keeper`'],
    [V1, /keeper/g, 'shelf_read', 'the schema that this gives is not valid'],
    [V1, 'idPrefix: shf', 'idPrefix: shf\n    idprefix: shg', 'line 6: `idprefix` is given twice'],
    [V1, '---', '--- [', 'invalid YAML'],
    [
      EXAMPLE,
      'roleowners: [tenant]',
      'roleowners: [tenant, org]',
      'line 6: roles: unknown resource type: role owner org does not exist',
    ],
    [
      EXAMPLE,
      'from: [parent]',
      'from: [above]',
      'line 19: actionBindings: 13 (tenant:avail_role): conditions: 1: above: unknown relation',
    ],
    [EXAMPLE, 'relation: grant', 'relation: gift', 'grant: unknown relation'],
    [EXAMPLE, /$/, `---\n${EXAMPLE}`, 'document 1: duplicated RBAC definition'],
  ].map(([text, from, to, message]) => [message, text.replace(from, to)]),
)('%s', (message, text) => {
  expect(() => compilePolicy(text)).toThrow(message)
})

test('every error is reported at once, and an unknown key gets a warning', () => {
  expect(() => compilePolicy(V1.replace('shf', 'a').replace('usr', 'b'))).toThrow(
    /^`policy`, line 2: .*\n`policy`, line 4: /,
  )
  expect(compilePolicy(V1.replace('idPrefix: shf', 'idPrefix: shf\n    relationship: []')).warnings).toEqual([
    '`policy`, line 6: the unknown key `relationship` in a resource type is ignored; did you mean `relationships`?',
  ])
})

test('aliases that stand for millions of values are refused', () => {
  const many = (alias) => `[${Array(200).fill(alias)}]`
  const text = `a: &a {name: user}\nb: &b {relation: rel, targettypes: ${many('*a')}}
c: &c {name: one, relationships: ${many('*b')}}\nresourcetypes: ${many('*c')}`
  expect(() => compilePolicy(text)).toThrow('aliases stand for more than 200000 values')
})

test('a directory is read in order, at any depth, however its files were saved', () => {
  const folder = tempFolder()
  const [types, actions] = V1.split('---')
  for (const name of ['b', '.old']) mkdirSync(join(folder, name))
  symlinkSync(folder, join(folder, 'b/loop'))
  writeFileSync(join(folder, 'a.yaml'), 'resourcetypes: [{ name: shelf, idprefix: old }]')
  writeFileSync(join(folder, 'b/types.YML'), `\ufeff${types.replaceAll('\n', '\r\n')}`, 'utf16le')
  writeFileSync(join(folder, 'c.yml'), `\ufeff---\n${actions}\n---\n`)
  for (const name of ['.old/x.yaml', 'notes.txt']) writeFileSync(join(folder, name), '[')
  expect(loadPolicy(folder)).toMatchObject({
    schema: compilePolicy(V1).schema,
    warnings: [expect.stringMatching(/replaces/)],
  })
})

test("apply replaces one namespace and keeps the rest; permissions-api's settings are read", async () => {
  const server = closedAtEnd(await startTestServer({ schema: 'definition other {} definition infratographer/old {}' }))
  const cwd = tempFolder()
  const settings = `spicedb:\n  endpoint: ${server.endpoint}\n  insecure: true\n  policyDir: ${POLICY}\ncrdb: { uri: secret }`
  writeFileSync(join(cwd, 'settings.yaml'), settings)
  const policy = (...args) =>
    run(['policy', ...args, '--config=settings.yaml'], { cwd, env: { PERMISSIONSAPI_SPICEDB_KEY: server.token } })
  const first = await policy('apply')
  expect(first).toMatchObject({ stdout: 'The schema was written.\n', stderr: expect.stringContaining('["crdb.uri"]') })
  expect((await policy('schema')).stdout).toBe('The schema was up to date.\n')
  const stored = await closedAtEnd(connect(server)).readSchema()
  expect([/other/, /old \{/, /infratographer\/tenant \{/].map((part) => part.test(stored))).toEqual([true, false, true])
  expect((await policy('compile')).stdout).toBe(compilePolicy(EXAMPLE).schema)
  expect((await policy('schema', '--mermaid-markdown')).stdout).toMatch(
    /^```mermaid\nerDiagram\n\tbinding }o--o\{ custom_role : role\n/,
  )
})
