import { execFile } from 'node:child_process'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { METHODS } from '../src/api/methods.js'
import { compileSchema } from '../src/schema/compile.js'
import { ANY_PORT, QUIET, run, start } from './support/clove.js'
import { blocksIn, commandsIn } from './support/docs.js'
import { tempFolder } from './support/temp.js'

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
]
const textOf = (path) => readFileSync(path, 'utf8')

const runModule = (code) => promisify(execFile)(process.execPath, ['--input-type=module', '-e', code])

test("the README's first check runs", async () => {
  expect((await runModule(blocksIn('README.md', 'js')[0])).stdout).toBe('true\n')
})

test("the library page's examples run", async () => {
  const outputs = await Promise.all(blocksIn('docs/library.md', 'js').map(runModule))
  expect(outputs.map(({ stdout }) => stdout)).toEqual(['a\n', '', '', '', '', ''])
})

test("the RAG page's examples run", async () => {
  const outputs = await Promise.all(blocksIn('docs/rag.md', 'js').map(runModule))
  expect(outputs.map(({ stderr }) => stderr)).toEqual(['', ''])
})

test("the policy page's examples run", async () => {
  expect((await runModule(blocksIn('docs/policy.md', 'js')[0])).stdout).toBe('definition acme/binding { erDiagram 0\n')
  const [compile, createRole, serve] = commandsIn('docs/policy.md')
  for (const args of [compile, createRole]) expect(await run(args)).toMatchObject({ code: 0, stderr: '' })
  expect((await (await start([...serve, '--listen', ANY_PORT])).stop()).code).toBe(0)
})

test("the sync and Kubernetes pages' commands run", async () => {
  const cwd = tempFolder()
  await promisify(execFile)(process.execPath, [resolve('examples/sync/make-database.js')], { cwd })
  for (const args of [...commandsIn('docs/sync.md'), commandsIn('docs/kubernetes.md')[0]])
    expect(await run(args, { cwd })).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(/./) })
})

test("the README's commands, and the official client's example, work on a server with no flags", async () => {
  const { cwd, endpoint } = await start(['serve', ...QUIET])
  const example = resolve('examples/first-check.js')
  expect((await promisify(execFile)(process.execPath, [example, endpoint], { cwd })).stdout).toBe('HAS_PERMISSION\n')
  const [, command] = /^npx clove (.*?) +#/m.exec(textOf('README.md'))
  expect((await run(command.split(' '), { cwd, env: { CLOVE_ENDPOINT: endpoint } })).stdout).toBe('true\n')
})

test('every schema in the docs compiles', () => {
  const schemas = PAGES.flatMap((page) => blocksIn(page, 'zed'))
  expect(schemas.length).toBeGreaterThan(3)
  for (const schema of schemas) expect(() => compileSchema(schema), schema).not.toThrow()
})

test('every link and file name in the docs leads somewhere', () => {
  const targets = PAGES.flatMap((page) => [
    ...[...textOf(page).matchAll(/\]\((?!https?:)([^)#]+)/g)].map(([, path]) => join(dirname(page), path)),
    ...[...textOf(page).matchAll(/`((?:src|test|bench|examples)\/[\w./-]+)`/g)].map(([, path]) => path),
  ])
  expect(targets.length).toBeGreaterThan(5)
  expect(targets.filter((path) => !existsSync(path))).toEqual([])
})

test('the configuration page is what the flag tables give; `npm run docs` writes it', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['scripts/configuration-page.js'])
  expect(textOf('docs/configuration.md')).toBe(stdout)
})

test("the API page lists every method with its route, and the page's HTTP example runs", async () => {
  for (const { info } of METHODS) {
    expect(textOf('docs/api.md')).toContain(`| ${info.name} | \`${info.options['google.api.http'].post}\` |`)
  }
  const server = await start(['serve', ...QUIET, '--http-enabled', '--http-addr', '127.0.0.1:0'])
  const [script] = blocksIn('docs/api.md', 'sh')
  const key = textOf(join(server.cwd, 'clove.key'))
  const replies = []
  for (const [, path, body] of script.matchAll(/localhost:8443(\S+).*?-d '(.*?)'/gs)) {
    const reply = await fetch(`http://${server.addressOf('HTTP')}${path}`, {
      method: 'POST',
      body,
      headers: { authorization: `Bearer ${key}` },
    })
    replies.push(await reply.json())
  }
  expect(replies.at(-1)).toMatchObject({ permissionship: 'PERMISSIONSHIP_HAS_PERMISSION' })
})
