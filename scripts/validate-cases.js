// Runs `clove validate` on every validation file in a folder, all of which must pass. It then mutates each file, one
// assertion or expected relation at a time, and checks that every mutated copy fails. Build the project first.

import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parse, stringify } from 'yaml'
import { openFileOrUrl } from '../dist/files/validation-file.js'
import { ASSERTION_KEYS } from '../dist/validate/assertions.js'
import { validate } from '../dist/validate/validate.js'

const COMMAND = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))

function* mutations(document) {
  const bare = { ...document, assertions: null, validation: null }
  for (const [key, lines] of Object.entries(document.assertions ?? {})) {
    for (const line of lines ?? []) {
      for (const other of ASSERTION_KEYS.keys()) if (other !== key) yield { ...bare, assertions: { [other]: [line] } }
    }
  }
  for (const [key, given] of Object.entries(document.validation ?? {})) {
    const lines = given ?? []
    const withLines = (changed) => ({ ...bare, validation: { [key]: changed } })
    yield withLines([...lines, `[user:a_stranger] is <${key}>`])
    for (const [index, line] of lines.entries()) {
      yield withLines(lines.toSpliced(index, 1))
      yield withLines(lines.with(index, line.replace(/<([^:]+):/, '<$1:other_')))
      yield withLines(
        lines.with(index, line.includes('[...]') ? line.replace('[...]', '') : line.replace(/( - \{|\])/, '[...]$1')),
      )
    }
  }
}

const folder = process.argv[2]
const paths = folder
  ? readdirSync(folder)
      .filter((name) => /\.ya?ml$/.test(name))
      .map((name) => join(folder, name))
  : []
if (paths.length === 0) {
  console.error('usage: node scripts/validate-cases.js FOLDER, where FOLDER holds validation files')
  process.exit(1)
}

const run = spawnSync(process.execPath, [COMMAND, 'validate', ...paths], { encoding: 'utf8' })
if (run.status !== 0) {
  console.error(run.stdout + run.stderr)
  process.exit(1)
}

let count = 0
for (const path of paths) {
  const input = await openFileOrUrl(path)
  for (const document of mutations(parse(input.source.text))) {
    count++
    const { errors } = validate({ name: path, text: stringify(document) }, input)
    // The copy must fail because of a wrong answer, and not because the mutation made it unreadable.
    if (errors.some(({ trace, actual }) => trace || actual)) continue
    console.error(`${path} should fail with ${JSON.stringify(document.assertions ?? document.validation)}`)
    process.exitCode = 1
  }
}
if (!process.exitCode) console.log(`All ${paths.length} files pass, and all ${count} spoiled copies fail.`)
