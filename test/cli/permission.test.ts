import { expect, test } from 'vitest'
import { METHODS } from '../../src/api/methods.js'
import { formatExplanation } from '../../src/cli/permission/explain.js'
import { parseFailureTrace } from '../../src/cli/permission/failure-trace.js'
import { CloveError } from '../../src/model/errors.js'
import { serve } from '../support/grpc-harness.js'
import { clove, errorOf, isolate, jsonOf, lines, useServer, variablesFor } from './in-process.js'

const DATA = [
  'doc:a#viewer@group:eng#member',
  'group:eng#member@user:ann',
  'doc:a#viewer@user:cy[on_site]',
  'doc:open#viewer@user:*',
  'doc:open#banned@user:bo',
  'doc:b#folder@folder:sub',
  'folder:sub#parent@folder:top',
  'folder:top#viewer@user:ann',
]
const chain = (length) => Array.from({ length }, (_, n) => `folder:f${n}#parent@folder:f${n + 1}`)

test.each([
  ['user:ann', 'true', 0],
  ['group:eng#member', 'true', 0],
  ['user:bo', 'false', 1],
  ['user:cy', 'caveated', 1],
  ['user:cy --caveat-context {"floor":2}', 'true', 0],
  ['user:bo --assuming doc:a#viewer@group:x#member --assuming group:x#member@user:bo', 'true', 0],
  ['user:bo --assuming doc:a#viewer@user:bo[on_site:{"floor":3}]', 'false', 1],
])('check of %s is %s', async (subject, word, code) => {
  await useServer(DATA)
  const command = `perm check doc:a view ${subject}`
  expect(await lines(command)).toEqual([word])
  for (const json of [false, true])
    expect(await clove(`${command} --error-on-no-permission --json=${json}`)).toMatchObject({ code, error: '' })
})

test.for([
  'perm check doc:a view user:bo',
  'perm bulk doc:a#view@user:bo',
  'perm expand viewer doc:a',
  'perm lookup doc view user:bo --show-cursor=false',
  'perm lookup-subjects doc:a view user',
  'relationship read doc',
])('`%s` takes --revision as --consistency-at-least', async (command) => {
  await useServer()
  const [token] = await lines('relationship touch doc:a viewer user:ann')
  await lines('relationship touch doc:a viewer user:bo')
  const output = await lines(command, '--revision', token)
  expect(output).toEqual(await lines(command, '--consistency-at-least', token))
  expect(output).not.toEqual(await lines(command, '--consistency-at-exactly', token))
  expect(await errorOf(command, '--revision', 'junk')).toContain('invalid ZedToken')
})

test('--json gives the reply without its defaults, and a trace only inside it', async () => {
  await useServer(DATA)
  expect(await jsonOf('perm check doc:a view user:ann')).toEqual([
    { checkedAt: { token: expect.any(String) }, permissionship: 'PERMISSIONSHIP_HAS_PERMISSION' },
  ])
  const [{ debugTrace }] = await jsonOf('perm check doc:a view user:cy --explain --assuming doc:z#banned@user:cy')
  expect(debugTrace.check).toMatchObject({ permission: 'view', permissionType: 'PERMISSION_TYPE_PERMISSION' })
})

test('bulk keeps the subject relation, and reports each failure in its place', async () => {
  await useServer(DATA)
  const checks = 'doc:a#view@group:eng#member doc:a#view@group:eng doc:a#nope@user:ann doc:a#view@user:cy'
  expect(await lines(`perm check-bulk ${checks} doc:a#view@user:cy[any:{"floor":2}]`)).toEqual([
    'doc:a#view@group:eng#member => true',
    'doc:a#view@group:eng => false',
    expect.stringMatching(/^doc:a#nope@user:ann => error: .*`nope`/),
    'doc:a#view@user:cy => caveated',
    'doc:a#view@user:cy => true',
  ])
  expect((await jsonOf(`perm bulk-check ${checks}`))[0].pairs[2].error).toMatchObject({
    code: 9,
    details: [{ reason: 'ERROR_REASON_UNKNOWN_RELATION_OR_PERMISSION' }],
  })
})

test('--explain shows the steps, caveats and cycles, the same in a bulk check', async () => {
  await useServer([...DATA, 'group:x#member@group:y#member', 'group:y#member@group:x#member'])
  const tree = (await lines('perm check doc:a viewer user:ann --explain')).slice(1)
  expect(tree).toEqual(['✓ doc:a viewer', '└── ✓ group:eng member', '    └── user:ann'])
  expect((await lines('perm bulk doc:a#viewer@user:ann --explain')).slice(1)).toEqual(tree)
  expect((await lines('perm check doc:a viewer user:cy --explain')).slice(0, 5)).toEqual([
    'caveated',
    '? doc:a viewer',
    '├── ? floor == 2 on_site',
    '│   ├── (no context)',
    '│   └── missing context: floor',
  ])
  expect((await lines('perm check doc:a viewer user:cy --explain --caveat-context {"floor":3}'))[1]).toBe(
    '⨉ doc:a viewer',
  )
  expect((await lines('perm check group:x member user:ann --explain')).at(-1)).toBe('    └── ! group:x member (cycle)')
  expect(await lines('perm check doc:a view user:ann --schema')).toContain('definition user {}')
})

test('deep answers print as a tree, and as JSON up to a point, and a check that is too deep shows its trace', async () => {
  await useServer([...chain(1100), 'folder:f1100#viewer@user:ann'])
  expect((await lines('perm check folder:f110 view user:ann --explain')).at(-1)).toMatch(/└── user:ann$/)
  expect(await errorOf('perm check folder:f110 view user:ann --explain --json')).toMatch('too deep or too large')
  expect((await clove('perm expand view folder:f900 --json')).stdout).toContain('"f1100"')
  const { stdout, code } = await clove('perm check folder:f0 view user:ann --explain')
  expect([code, ...stdout.split('\n').slice(0, 2)]).toEqual([1, '! folder:f0 view', '└── ! folder:f1 view'])
})

test('traces may hold batches, cached steps and durations, or come as text in an error', () => {
  const step = (objectId, result, more) => ({
    resource: { objectType: 'doc', objectId },
    permission: 'view',
    result,
    ...more,
  })
  const traces = [step('b,c', 0, { duration: { seconds: '0', nanos: 1500 } }), step('d', 2, { wasCachedResult: true })]
  expect(formatExplanation(step('a', 2, { subProblems: { traces }, duration: { seconds: '2', nanos: 0 } }))).toBe(
    '✓ doc:a view (2s)\n├── ∵ doc:b,c view (1.5µs)\n└── ✓ doc:d view (cached)',
  )
  expect(formatExplanation(step('a', 2, { source: 'caveat:on_site=no' }))).toBe('✓ doc:a view (reached if on_site: ⨉)')
  expect(formatExplanation(step('a', 2, { source: 'spicedb:node-1' }))).toBe('✓ doc:a view')
  const self = 'resource: { object_type: "doc" object_id: "a" }\n permission: "view"'
  const text = `check: { ${self} sub_problems: { traces: { ${self} } } } schema_used: "definition doc { \\" }"`
  expect(
    formatExplanation(parseFailureTrace(new CloveError('depth_exceeded', '', { debug_trace_proto_text: text }))),
  ).toBe('! doc:a view\n└── ! doc:a view (cycle)')
})

test('lookups print conditions, exclusions and the cursor, and with --json nothing but JSON', async () => {
  await useServer(DATA)
  const resources = 'perm lookup-resources doc view'
  expect(await lines(`${resources} user:cy`)).toEqual([
    'a (caveated, missing context: floor)',
    'open',
    expect.stringMatching(/^Last cursor: \S+$/),
  ])
  const replies = await jsonOf(`${resources} user:ann --page-limit 2`)
  expect(replies.map((reply) => reply.resourceObjectId)).toEqual(['a', 'b', 'open'])
  const cursor = replies[0].afterResultCursor.token
  expect(await lines(`${resources} user:ann --page-limit 2 --show-cursor=false --cursor`, cursor)).toEqual([
    'b',
    'open',
  ])
  expect(await lines('perm lookup-subjects doc:open view user')).toEqual(['user:* - {', '\tbo', '}'])
  expect(await lines('perm lookup-subjects doc:a view group#member')).toEqual(['group:eng'])
  expect(await jsonOf('perm lookup-subjects doc:a view user')).toHaveLength(2)
  expect(await lines('perm expand viewer doc:a')).toEqual(['doc:a->viewer', '├── user:cy', '└── group:eng->member'])
})

const ADDITIONS = [
  ['perm check doc:z view user:bo --assuming doc:z#viewer@user:bo', 'true'],
  ['perm bulk doc:z#view@user:bo --assuming doc:z#viewer@user:bo', 'doc:z#view@user:bo => true'],
  ['perm lookup-resources doc view user:bo --assuming doc:z#viewer@user:bo --show-cursor=false', 'z'],
  ['perm lookup-subjects doc:z view user --assuming doc:z#viewer@user:bo', 'user:bo'],
  ['perm lookup-resources doc view user:ann --within folder:top --show-cursor=false', 'b'],
  ['perm lookup-resources doc view user:ann --within folder:top --via folder', ''],
  ['perm list doc:a user:cy', 'view (caveated, missing context: floor)'],
  ['perm list doc:a user:ann --assuming doc:a#banned@user:ann', 'blocked'],
]

test("Clove's additions answer, and reject an empty or stray flag", async () => {
  await useServer(DATA)
  for (const [command, output] of ADDITIONS) expect((await lines(command)).join(), command).toBe(output)
  const lookup = 'perm lookup-resources doc view user:ann'
  expect(await errorOf(`${lookup} --within=`)).toMatch('--within is empty')
  expect(await errorOf(`${lookup} --via folder`)).toMatch('--within')
  expect(await errorOf(`${lookup} --assuming=`)).toMatch('--assuming: invalid relationship')
})

test("a server without Clove's methods rejects the additions, and no other command calls those methods", async () => {
  const reply = { permissionship: 2, resourceObjectId: 'a', subject: { permissionship: 1 }, pairs: [{ item: {} }] }
  const { port } = await serve(({ path }) => {
    if (path.startsWith('/clove.')) throw new CloveError('unimplemented', 'unknown service')
    const { response } = METHODS.find((method) => method.path === path)
    return { kind: 'unary', handle: () => response.encode(reply) }
  })
  isolate(variablesFor({ endpoint: `127.0.0.1:${port}`, token: 'key' }))
  for (const [command] of [...ADDITIONS, ['relationship delete-object user:ann']])
    expect(await clove(command), command).toMatchObject({ stdout: '', error: expect.stringMatching(/a Clove server/) })
  for (const [command] of ADDITIONS.slice(0, 4))
    expect(await errorOf(command.replace(/ --assuming \S+/, '')), command).toBe('')
})
