import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { diffLines } from '../../src/cli/schema/diff.js'
import { runToCompletion } from '../../src/model/concurrency/coroutine.js'
import { compileSchema } from '../../src/schema/compile.js'
import { diffSchemas } from '../../src/schema/diff.js'
import { run } from '../support/clove.js'
import { blocksIn } from '../support/docs.js'
import { folderWith, serverWith } from './schema-files.js'

const FILES = {
  'main.zed': 'use import use partial import "base.zed" definition page { ...seen } caveat late(hour int) { hour>20 }',
  'base.zed': 'use partial definition user {} partial seen { relation viewer: user }',
}
const silent = { code: 0, stdout: '' }

test('writes, reads and copies', async () => {
  const [one, two] = [await serverWith(), await serverWith()]
  const cwd = folderWith(FILES)
  const clove = (line, input = undefined) => run(line.split(' '), { cwd, env: one.env, input })
  expect(await clove('schema write main.zed')).toMatchObject({ ...silent, stderr: '' })
  expect(await clove('schema write', ' \n')).toMatchObject({ code: 1, stderr: expect.stringContaining('it is empty') })
  const [plain, json] = await Promise.all([clove('schema read'), clove('schema read --json')])
  const schemaText = await one.db.readSchema()
  expect(schemaText).toContain('definition page {\n\trelation viewer: user\n}')
  expect(plain.stdout).toBe(`${schemaText}\n`)
  expect(JSON.parse(json.stdout)).toEqual({ schemaText, readAt: { token: expect.any(String) } })

  for (const [name, { server }] of Object.entries({ one, two })) {
    await clove(`context set ${name} ${server.endpoint} ${server.token} --insecure`)
  }
  const copied = await clove('schema copy one two --schema-definition-prefix app --json')
  expect(JSON.parse(copied.stdout)).toEqual({ writtenAt: { token: expect.any(String) } })
  expect(await two.db.readSchema()).toBe(schemaText.replace(/\b(page|user|late)\b/g, 'app/$1'))

  const input = Buffer.from('\ufeffdefinition team {}\r\n', 'utf16le')
  await run(['schema', 'write'], { env: two.env, input })
  expect(await two.db.readSchema()).toBe('definition app/team {}')
  await run(['schema', 'write', '--schema-definition-prefix', ''], { env: two.env, input })
  expect(await two.db.readSchema()).toBe('definition team {}')
})

test('compiles in the order declared, and never over its input', async () => {
  const cwd = folderWith(FILES)
  const [compiled, overInput] = await Promise.all([
    run(['preview', 'schema', 'compile', 'main.zed'], { cwd }),
    run(['schema', 'compile', 'main.zed', '--out', './main.zed'], { cwd }),
  ])
  expect(compiled.stdout).toBe(
    'definition user {}\n\ndefinition page {\n\trelation viewer: user\n}\n\ncaveat late(hour int) {\n\thour > 20\n}\n',
  )
  expect([overInput.code, readFileSync(join(cwd, 'main.zed'), 'utf8')]).toEqual([1, FILES['main.zed']])
})

test('names each difference', () => {
  const before = `definition user {} definition old {} caveat gone(a int) { a > 1 } caveat late(hour int) { hour > 1 }
    definition page { relation viewer: user  permission view = viewer  permission edit = nil }`
  const after = `definition user {} definition team {} caveat late(hour int, day int) { hour > day }
    definition page { relation viewer: team  relation owner: user  permission view = owner }`
  expect([...diffLines(runToCompletion(diffSchemas(compileSchema(before), compileSchema(after))))]).toEqual([
    'Added definition: team',
    'Removed definition: old',
    'Changed definition: page',
    '\t removed-permission: edit',
    '\t added-relation: owner',
    '\t relation-allowed-type-removed: viewer',
    '\t relation-allowed-type-added: viewer',
    '\t changed-permission-implementation: view',
    'Removed caveat: gone',
    'Changed caveat: late',
    '\t added-parameter: day',
    '\t expression-changed: late',
  ])
})

test('formats files, all or none', async () => {
  const [untidy, tidy] = ['definition  user{ } // us', 'definition user {} // us\n']
  const cwd = folderWith({ 'a.zed': untidy, 'b.zed': tidy, 'c.zed': 'definition' })
  const format = (...args) => run(['schema', 'format', ...args], { cwd })
  expect(
    await Promise.all([format('a.zed'), format('--check', 'a.zed', 'b.zed'), format('--write', 'a.zed', 'c.zed')]),
  ).toMatchObject([
    { code: 0, stdout: tidy },
    { code: 1, stdout: 'a.zed\n' },
    { code: 1, stderr: expect.stringContaining('`c.zed`, line 1, column 11') },
  ])
  expect(readFileSync(join(cwd, 'a.zed'), 'utf8')).toBe(untidy)
  expect(await format('--write', 'a.zed', 'b.zed')).toMatchObject({ code: 0, stdout: 'a.zed\n' })
  expect([readFileSync(join(cwd, 'a.zed'), 'utf8'), readdirSync(cwd).length]).toEqual([tidy, 3])
})

test("the manual's commands print what it shows", async () => {
  const blocks = (language) => blocksIn('docs/schema-tools.md', language)
  const { db, env } = await serverWith()
  const cwd = folderWith({ 'pages.zed': blocks('zed')[0], 'pages.yaml': blocks('yaml')[0] })
  for (const [, line, stdout] of blocks('console')
    .join('')
    .matchAll(/^\$ clove (.*)\n([^$]*)/gm)) {
    expect(await run(line.split(' '), { cwd, env }), line).toMatchObject({ code: 0, stdout })
  }
  expect(await db.can('page:plan', 'view', 'user:ann')).toBe(true)
  expect(readFileSync(join(cwd, 'schema.ts'), 'utf8')).toContain('export type Schema = {')
})
