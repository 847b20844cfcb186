import { once } from 'node:events'
import { createServer } from 'node:http'
import { gzipSync } from 'node:zlib'
import { expect, onTestFinished, test } from 'vitest'
import { reportLines } from '../../src/cli/validate/report.js'
import { fetchSource } from '../../src/files/url.js'
import { validate } from '../../src/validate/validate.js'
import { run } from '../support/clove.js'
import { folderWith } from './schema-files.js'

const SCHEMA = `schema: |-
  definition user {}
  definition page {
    relation viewer: user
    relation owner: user
    permission view = viewer + owner
  }
relationships: page:a#viewer@user:ann
`
const FAILING = `${SCHEMA}assertions:\n  assertFalse:\n    - page:a#view@user:ann\n`
const WARNING = 'definition page {\n\trelation top_page: page\n}\n'
const SUCCESS = 'Success! - 1 relationships loaded, 0 assertions run, 0 expected relations validated\n'

const printed = (text) => reportLines(validate({ name: 'a.yaml', text }), 'a.yaml', false).join('\n')

async function serving(answer) {
  const server = createServer(answer).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return `http://127.0.0.1:${server.address().port}`
}

test('a failed assertion is explained, and ends the run', async () => {
  const cwd = folderWith({
    'a.yaml': Buffer.from(`\ufeff${FAILING.replaceAll('\n', '\r\n')}`, 'utf16le'),
    'b.yaml': SCHEMA,
  })
  expect(await run(['validate', 'b.yaml', 'a.yaml', 'b.yaml'], { cwd })).toEqual({
    code: 1,
    stderr: '',
    stdout: `b.yaml
${SUCCESS}a.yaml
error: parse error in \`page:a#view@user:ann\`, line 11, column 7: Expected relation or permission page:a#view@user:ann to not exist
  9 | assertions:
 10 |   assertFalse:
 11 >     - page:a#view@user:ann
    >       ^~~~~~~~~~~~~~~~~~~~

  Explanation:
  ✓ page:a view
  ├── ✓ page:a viewer
  └── ⨉ page:a owner

`,
  })
})

test('warnings name their own file, and fail only when asked to', async () => {
  const cwd = folderWith({
    'a.yaml': 'schemaFile: b.zed',
    'b.zed': 'use import\nimport "c.yaml"',
    'c.yaml': WARNING,
    d: SCHEMA,
  })
  const [lenient, strict] = await Promise.all([
    run(['validate', 'a.yaml', 'd'], { cwd }),
    run(['validate', '--fail-on-warn', '--force-color', '--type', 'zed', 'c.yaml'], { cwd }),
  ])
  expect([lenient.code, strict.code]).toEqual([0, 1])
  expect(lenient.stdout).toBe(`a.yaml
warning: relation \`top_page\` ends with the name of its definition, \`page\` (relation-name-references-parent)
  in c.yaml:2:11
 1 | definition page {
 2 >  relation top_page: page
   >           ^~~~~~~~
 3 | }

complete - 0 relationships loaded, 0 assertions run, 0 expected relations validated
d
${SUCCESS}total files: 2, successfully validated files: 2
`)
  expect(strict.stdout).toContain('\x1b[33mwarning:\x1b[0m relation `top_page`')
})

test('wrong expected relations come with the right ones', () => {
  expect(printed(`${SCHEMA}validation:\n  page:a#view: []`)).toContain(
    '  The key has:\n    - "[user:ann] is <page:a#viewer>"',
  )
})

test('an excerpt is short, and has no control characters', () => {
  const text = printed(`schema: '/* \u009b2J ${'x'.repeat(9000)} */ oops /* \u009b2J ${'y'.repeat(9000)} */'`)
  const [, line, underline] = text.split('\n')
  expect([text.length < 600, text.includes('\u009b')]).toEqual([true, false])
  expect(underline.indexOf('^~~~')).toBe(line.indexOf('oops'))
})

test('a URL is read, but cannot name local files', async () => {
  const cwd = folderWith({ 'b.zed': 'definition user {}' })
  const pages = { '/a': SCHEMA, '/b.yaml': 'schemaFile: b.zed', '/c.zed': 'use import import "b.zed"' }
  const url = await serving((request, response) => response.end(pages[request.url]))
  const [named, imported] = await Promise.all([
    run(['validate', `${url}/a`, `${url}/b.yaml`], { cwd }),
    run(['validate', `${url}/c.zed`], { cwd }),
  ])
  expect([named.code, imported.code]).toEqual([1, 1])
  expect(named.stdout).toContain(SUCCESS)
  expect(named.stdout).toContain('`schemaFile` works only in a local file')
  expect(imported.stdout).toContain('`import` works only in schema files')
})

test('a download has limits, and its secrets stay out of messages', async () => {
  const url = await serving(({ url: path, headers }, response) => {
    if (path === '/big') response.setHeader('content-encoding', 'gzip').end(gzipSync(Buffer.alloc(2 ** 21)))
    else if (path === '/slow') response.write('schema')
    else if (path === '/who') response.end(atob(headers.authorization.slice('Basic '.length)))
    else response.writeHead(404).end()
  })
  const secret = url.replace('//', '//ann:p%40ss@')
  await expect(fetchSource(`${url}/big`, { maxBytes: 2 ** 20, timeoutMs: 60_000 })).rejects.toThrow('larger than 1 MiB')
  await expect(fetchSource(`${url}/slow`, { maxBytes: 100, timeoutMs: 100 })).rejects.toThrow('more than 0.1 s')
  await expect(fetchSource(`${secret}/gone?token=x`)).rejects.toMatchObject({
    message: `\`${url}/gone\`: cannot fetch it: the server answered with status 404`,
  })
  expect(await fetchSource(`${secret}/who`)).toEqual({ name: `${url}/who`, text: 'ann:p@ss' })
})
