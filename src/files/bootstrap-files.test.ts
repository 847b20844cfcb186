import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { formatRelationship } from '../model/relationship-text.js'
import { readBootstrapFiles } from './bootstrap-files.js'

type Files = Record<string, string | Buffer>

/** Writes the files, and loads the first of them unless told which. */
function load(files: Files, roots = Object.keys(files).slice(0, 1)): { schema: string; relationships: string[] } {
  const folder = mkdtempSync(join(tmpdir(), 'clove-files-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  const { schema, relationships } = readBootstrapFiles(roots.map((name) => join(folder, name)))
  return { schema, relationships: relationships.map(formatRelationship) }
}

const USER = 'definition user {}'
const DOC = 'definition doc { relation viewer: user }'
const GRANT = 'doc:plan#viewer@user:ana'
const YAML = `schema: |-\n  ${USER}\n  ${DOC}\nrelationships: |-\n  // Staff\n\n  ${GRANT}\n`
const LOADED = { schema: `definition doc {\n\trelation viewer: user\n}\n\n${USER}`, relationships: [GRANT] }

test.each<[string, Files]>([
  ['a validation file', { 'a.yaml': `${YAML}assertions:\n  assertTrue: []\n` }],
  ['YAML under another name', { 'a.txt': YAML }],
  ['YAML under the name of a schema', { 'a.zed': YAML }],
  ['indented YAML under another name', { a: YAML.replace(/^/gm, '  ') }],
  ['JSON', { 'a.json': JSON.stringify({ schema: `${USER} ${DOC}`, relationships: GRANT }) }],
  ['a byte-order mark and CRLF', { 'a.yml': `\ufeff${YAML.replaceAll('\n', '\r\n')}` }],
  ['UTF-16', { 'a.yaml': Buffer.from(`\ufeff${YAML}`, 'utf16le') }],
  ['blank lines and trailing spaces', { 'a.yaml': `\n${YAML.replaceAll('\n', ' \n\n')}` }],
  ['empty documents', { 'a.yaml': `---\n${YAML}---\n` }],
  ['an alias', { 'a.yaml': `base: &base "${USER} ${DOC}"\nschema: *base\nrelationships: ${GRANT}` }],
  ['a schema file', { 'in/a.yaml': `schemaFile: ../b.zed\nrelationships: ${GRANT}`, 'b.zed': `${USER} ${DOC}` }],
])('reads %s', (_, files) => expect(load(files)).toEqual(LOADED))

test('merges files, in any order', () => {
  const files = { 'a.yaml': `relationships: ${GRANT}`, 'b.zed': DOC, 'c.yaml': `schema: ${USER}` }
  expect(load(files, Object.keys(files))).toEqual(LOADED)
})

test('a bare schema may have a line that looks like a key', () => {
  expect(load({ a: `/*\nschema: people\n*/ ${USER}` }).schema).toContain(USER)
})

test.each(['', '# None\n', '{}', 'relationships: ""', 'assertions: {}'])('skips %j, unless all are empty', (text) => {
  const files = { 'a.yaml': text, 'b.yaml': YAML, 'c.yaml': text, 'd.yaml': 'kind: ConfigMap' }
  expect(load(files, ['a.yaml', 'b.yaml', 'c.yaml'])).toEqual(LOADED)
  expect(() => load(files, ['a.yaml', 'c.yaml'])).toThrow('c.yaml`: ')
  expect(() => load(files, ['b.yaml', 'd.yaml'])).toThrow('d.yaml`: it has no `schema`')
})

test("refuses a name that another file's flag reserves", () => {
  const files = {
    'a.zed': 'use self definition user { permission same = self }',
    'b.zed': 'definition doc { relation self: user }',
  }
  expect(() => load(files, Object.keys(files))).toThrow(/`merged schema`.*found keyword `self`/)
})

test.each([
  ['', 'a.yaml`: expected keys with values'],
  ['assertions: {}', 'a.yaml`: it has no `schema`, `schemaFile` or `relationships`'],
  ['schema: a\nschema: b', 'a.yaml`, line 2: invalid YAML'],
  [`${YAML}---\nschema: b`, 'line 9: a second YAML document starts here, and only one is read'],
  ['schema: a\nschemaFile: b.zed', 'line 2: give `schema` or `schemaFile`, not both'],
  ['schemaFile: b.zed', 'b.zed`: cannot read it: there is no such file'],
  ['schemaFile: .', 'cannot read it: it is a directory'],
  ['schema: a\nrelationship: b', 'line 2: unknown key `relationship`; did you mean `relationships`?'],
  [`validation_tuples: [${GRANT}]`, 'line 1: `validation_tuples` is retired; use `schema` and `relationships`'],
  [`relationships:\n  - ${GRANT}`, 'line 2: `relationships` must be one string; write `relationships: |-`'],
  [`${YAML}  doc:plan`, 'line 8: invalid relationship `doc:plan`: expected `type:id#relation@type:id`'],
  [`${YAML}  ${GRANT}[open]`, `line 8: \`${GRANT}\` is already on line 7`],
  [`${YAML}  doc:plan#veiwer@user:bo`, 'line 8: relation/permission `veiwer` not found under definition `doc`; did'],
  [`# Note\nrelationships: "${GRANT}\\n\\nbad"`, 'line 2: invalid relationship `bad`'],
  ['# Note\nschema: |\n\n    definition user {}\n      oops', 'a.yaml`, line 5, column 7: expected `definition`'],
  ['schema: |2\n     oops', 'a.yaml`, line 2, column 6: expected'],
  ['# Note\nschema: oops', 'a.yaml`, line 2, column 9: expected'],
  ['schema:\n  "oops"', 'a.yaml`, line 2, column 4: expected'],
  ['# Note\nschema: "definition user {}\\n oops"', 'a.yaml`, line 2, column 31: expected'],
])('refuses %j', (text, message) => expect(() => load({ 'a.yaml': text })).toThrow(message))

describe('imports', () => {
  const importing = (...paths: string[]): string => `use import\n${paths.map((path) => `import "${path}"\n`).join('')}`

  test('resolve from the importing file, and load a file once', () => {
    const files = {
      'a.yaml': `schema: use import import "lib/doc.zed" import "./lib/user.zed"\nrelationships: ${GRANT}`,
      'lib/doc.zed': `use partial ${importing('user.zed')} definition doc { ...viewable }`,
      'lib/user.zed': `use partial partial viewable { relation viewer: user } ${USER}`,
    }
    expect(load(files)).toEqual(LOADED)
  })

  test.each<[Files, string]>([
    [
      { 'a.zed': importing('b.zed'), 'b.zed': importing('a.zed') },
      'b.zed`, line 2, column 8: the import `a.zed` is circular',
    ],
    [{ 'a.zed': importing('b.zed') }, 'a.zed`, line 2, column 8: cannot import `b.zed`'],
    [
      { 'in/a.zed': importing('../b.zed'), 'b.zed': USER },
      'the import `../b.zed` must be a relative path without `..`',
    ],
    [{ 'a.zed': importing('/b.zed') }, 'the import `/b.zed` must be a relative path without `..`'],
    [{ 'a.zed': importing('b.zed'), 'b.zed': 'import "c.zed"' }, 'b.zed`, line 1, column 1: this needs `use import`'],
    [
      { 'a.zed': importing('b.zed') + USER, 'b.zed': USER },
      'a.zed`, line 3, column 12: the name `user` is already used',
    ],
    [
      Object.fromEntries(Array.from({ length: 260 }, (_, i) => [`${i}.zed`, importing(`${i + 1}.zed`)])),
      'imports are nested more than 250 deep',
    ],
  ])('rejects bad import %#', (files, message) => expect(() => load(files)).toThrow(message))
})
