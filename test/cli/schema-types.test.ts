import { writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import ts from 'typescript'
import { expect, test } from 'vitest'
import { compileSchema } from '../../src/schema/compile.js'
import { formatTypeScript } from '../../src/schema/print/typescript.js'
import { blocksIn } from '../support/docs.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'

const SCHEMA = `use expiration
caveat on_site(floor int, ip ipaddress, tags list<string>) { floor > 1 && ip.in_cidr("10.0.0.0/8") && "a" in tags }
caveat app/until(end timestamp, limits map<list<uint>>, extra any, key bytes) {
  end > timestamp("2030-01-01T00:00:00Z") && "a" in limits && extra == 1 && size(key) > 0
}
definition user {}
definition app/team { relation member: user | app/team#member  permission enter = member }
definition page {
  relation viewer: user | user:* | user with on_site | user with app/until and expiration | app/team#member
  relation parent: page
  permission view = viewer + parent->view
}`

const PARTS = "resource: 'page:a', relation: 'viewer', subject: 'user:ann'"
const QUERY = "resource: 'page:a', permission: 'view', subject: 'user:ann'"

/** Each call compiles with every `[right|wrong]` choice right, and must fail with any one choice wrong. */
const CALLS = [
  ...['can', 'check', 'explain'].map(
    (method) =>
      `db.${method}('[page|pgae]:a', '[view|veiw]', '[user|usr]:ann', { context: { [floor|flor]: [2|'2'], tags: [['a'|1]] } })`,
  ),
  "db.can('page:a', '[viewer|enter]', '[app/team|team]:t#member', { assuming: ['page:a#[parent|parnet]@page:b'] })",
  "db.can(ref('[app/team|app/taem]', id), '[enter|view]', ref('[user|usr]', 7))",
  `db.can(\`page:\${id}\`, '[view|veiw]', ref('app/team', id, 'member'))`,
  "db.can('[page|user]:a', 'view', 'user:ann', { context: { end: [new Date()|5], limits: { a: [[1n|true]] }, extra: null } })",
  "db.checkMany([{ resource: '[page|pgae]:a', permission: '[view|enter]', subject: '[user|usr]:a', context: { [ip|pi]: ['::1'|1] } }])",
  "db.checkMany([{ resource: ref('app/team', id), permission: '[enter|view]', subject: ref('user', id) }])",
  `db.checkMany([{ ${QUERY} }], { context: { [key|kye]: [new Uint8Array()|1] } })`,
  "db.lookupResources('[page|pgae]', '[view|enter]', '[user|usr]:a', { within: '[page|pgae]:b', context: { [floor|flor]: [2|true] } })",
  "db.lookupSubjects('[page|pgae]:a', '[view|veiw]', '[user|usr]', { context: { [floor|flor]: [2|true] } })",
  "db.lookupSubjects(ref('page', id), 'view', 'app/team#[member|membr]')",
  "db.write({ touch: ['[page|pgae]:a#[viewer|view]@[user|page]:ann'], delete: ['page:a#[viewer|veiwer]@user:*'] })",
  "db.write({ create: ['page:a#viewer@[app/team|team]:t#member', 'page:a#viewer@user:b[on_site:{\"floor\":2}]'] })",
  `db.write({ touch: [\`\${ref('page', id)}#[viewer|veiwer]@\${ref('user', id)}\`] })`,
  "db.write({ touch: [{ resource: '[page|pgae]:a', relation: '[viewer|view]', subject: ref('[user|page]', id) }] })",
  `db.write({ touch: [{ ${PARTS}, caveat: { name: '[on_site|onsite]', context: { [floor|end]: [2|'two'] } } }] })`,
  `db.write({ touch: [{ ${PARTS}, caveat: { name: 'app/until', context: { end: '', [extra|extar]: 1 } }, expiresAt: new Date() }] })`,
  "db.delete({ resourceType: '[page|pgae]', relation: '[viewer|veiwer]' })",
  "for await (const each of db.read({ resourceType: '[page|pgae]' })) await db.write({ delete: [each] })",
  "(await db.permissions('page:a', 'user:ann')).granted.includes('[view|enter]')",
]

const CHOICE = /\[([^[\]|]+)\|([^[\]|]+)\]/g

function variantsOf(call) {
  const choose = (wrongAt) => call.replace(CHOICE, (_, right, wrong, at) => (at === wrongAt ? wrong : right))
  return { right: choose(-1), wrong: [...call.matchAll(CHOICE)].map(({ index }) => choose(index)) }
}

/** Compiles modules against the built library, and returns each error with the line that it is on. */
function errorsIn(files) {
  const folder = tempFolder()
  for (const [name, text] of Object.entries({ ...files, 'package.json': '{"type":"module"}' })) {
    writeFileSync(join(folder, name), text)
  }
  const program = ts.createProgram(
    Object.keys(files).map((name) => join(folder, name)),
    {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      target: ts.ScriptTarget.ES2023,
      module: ts.ModuleKind.NodeNext,
      types: [],
      paths: { clovedb: [resolve('dist/client/index.d.ts')] },
    },
  )
  return ts.getPreEmitDiagnostics(program).map(({ file, start, messageText }) => ({
    line: file?.text.split('\n')[file.getLineAndCharacterOfPosition(start).line],
    message: ts.flattenDiagnosticMessageText(messageText, ' ').slice(0, 200),
  }))
}

function expectCompilerResults(schema, calls) {
  const variants = calls.map(variantsOf)
  const wrong = variants.flatMap((each) => each.wrong).map((line) => `;${line}`)
  const main = [
    "import { connect, open, ref } from 'clovedb'",
    "import type { App } from './schema.js'",
    'declare const id: string',
    "const db = id ? await open<App>() : connect<App>({ endpoint: '', token: '' })",
    ...variants.map(({ right }) => `;${right}`),
    ...wrong,
  ]
  const errors = errorsIn({ 'schema.ts': formatTypeScript(compileSchema(schema), 'App'), 'main.ts': main.join('\n') })
  expect(errors.filter(({ line }) => !wrong.includes(line))).toEqual([])
  expect(wrong.filter((each) => !errors.some(({ line }) => line === each))).toEqual([])
}

test('correct calls compile, and each typo is an error', () => expectCompilerResults(SCHEMA, CALLS))

test('typos are still caught with 200 definitions', () => {
  const definition = (n) => `definition kind${n} {
    ${times(5, (r) => `relation rel${r}_${n}: user | user with on_site | app/team#member | kind${(n + r) % 200}`).join('\n')}
    ${times(5, (p) => `permission may${p}_${n} = rel${p}_${n}`).join('\n')}
  }`
  expectCompilerResults([SCHEMA, ...times(200, definition)].join('\n'), [
    `db.checkMany([{ ${QUERY} }])`,
    "db.lookupSubjects('kind7:a', '[may0_7|view]', 'app/team#[member|membr]')",
    "db.write({ touch: [{ resource: 'kind9:a', relation: '[rel0_9|rel0_8]', subject: ref('user', id) }] })",
    "db.can('kind199:a', '[may4_199|may4_198]', 'user:ann')",
    "db.write({ touch: ['kind150:a#rel1_150@[kind151|kind152]:b'] })",
  ])
})

test('a schema with no caveat takes no context', () => {
  expectCompilerResults('definition user { relation pal: user }', [
    "db.can('user:a', 'pal', 'user:b', { context: { [/**/|floor: 1] } })",
    "db.write({ touch: [{ resource: 'user:a', relation: 'pal', subject: 'user:b', [/**/|caveat: { name: 'any' }] }] })",
  ])
})

test("the manual's example compiles", () => {
  const [schema] = blocksIn('docs/schema-tools.md', 'zed')
  const [main] = blocksIn('docs/schema-tools.md', 'ts')
  expect(errorsIn({ 'schema.ts': formatTypeScript(compileSchema(schema), 'Schema'), 'main.ts': main })).toEqual([])
})
