// Rules for the project as a whole: its version, its imports, and the layout of its source.
import { spawnSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import { describe, expect, test } from 'vitest'
import { run } from './support/clove.js'
import { tempFolder } from './support/temp.js'

test('the command reports the version of the package', async () => {
  expect((await run(['--version'])).stdout.trim()).toBe(JSON.parse(readFileSync('package.json', 'utf8')).version)
})

test('the import rules catch each kind of forbidden import, and allow the rest', () => {
  const cases = [
    ['graph/a.ts', '../engine/b.js', 'layer-graph'],
    ['store/sqlite/a.ts', '../../schema/b.js', 'layer-store'],
    ['evaluate/a.ts', 'node:fs', 'runs-in-browser'],
    ['engine/a.ts', 'protobufjs', 'no-protobuf'],
    ['server/a.ts', '@bufbuild/cel', 'cel-libraries'],
    ['cel/parser/a.ts', '@bufbuild/cel', 'cel-dialects'],
    ['integrations/rag/a.ts', '../../engine/b.js', 'integrations-use-the-library'],
    ['novel/a.ts', '../model/b.js', 'unknown-layer'],
    ['cli/a.ts', './b.js', 'no-cycles'],
    ['cli/b.ts', './a.js'],
    ['cel/dialects/b.ts', '@bufbuild/cel'],
    ['engine/b.ts', '../model/b.js'],
    ['schema/b.ts', '../model/b.js'],
    ['model/b.ts', 'yaml'],
  ]
  const root = tempFolder()
  for (const [file, specifier] of cases) {
    mkdirSync(dirname(join(root, 'src', file)), { recursive: true })
    writeFileSync(join(root, 'src', file), `import type { A } from '${specifier}'`)
  }
  const command = [resolve('node_modules/.bin/depcruise'), '--config', resolve('.dependency-cruiser.js'), 'src']
  const { status, stdout } = spawnSync(process.execPath, command, { cwd: root, encoding: 'utf8' })
  const reported = [...stripVTControlCharacters(stdout).matchAll(/error ([\w-]+): src\/(\S+)/g)]
  const expected = cases.filter(([, , rule]) => rule).map(([file, , rule]) => `${file} ${rule}`)
  expect(reported.map(([, rule, file]) => `${file} ${rule}`).sort()).toEqual(expected.sort())
  expect(status).toBe(expected.length)
})

describe('the source', () => {
  const files = readdirSync('src', { recursive: true })
    .filter((name) => /(?<!\.test)\.tsx?$/.test(name))
    .map((name) => ({ path: join('src', name), text: readFileSync(join('src', name), 'utf8') }))

  test('has at most 20 files in a folder', () => {
    const folders = files.map(({ path }) => dirname(path))
    expect(folders.length).toBeGreaterThan(100)
    expect([...new Set(folders)].filter((folder) => folders.filter((each) => each === folder).length > 20)).toEqual([])
  })

  test('opens each module with a comment', () => {
    expect(files.filter(({ text }) => !/^(#!.*\n)?\/\/ /.test(text)).map(({ path }) => path)).toEqual([])
  })

  test('has a doc comment on each class', () => {
    const undocumented = files.flatMap(({ path, text }) =>
      [...text.matchAll(/(?<!\*\/\n)^(?:export )?(?:abstract )?class (\w+)/gm)].map(([, name]) => `${path} ${name}`),
    )
    expect(undocumented).toEqual([])
  })
})
