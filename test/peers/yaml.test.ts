// Gives the same YAML files to Clove and to the real zed and SpiceDB, and checks that all read the same content.
import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { connect } from '../../src/client/index.js'
import { readBootstrapFiles } from '../../src/files/bootstrap-files.js'
import { openFileOrUrl } from '../../src/files/validation-file.js'
import { formatRelationship } from '../../src/model/relationship-text.js'
import { validate } from '../../src/validate/validate.js'
import { KEY } from '../support/clove.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'
import {
  ACCEPTED,
  AMBIGUOUS,
  ONLY_CLOVE,
  REINDENTED_COUNTS,
  REJECTED,
  reindented,
  withShiftedLine,
} from '../support/yaml-cases.js'
import { goProgram } from './support/programs.js'
import { startSpiceDB } from './support/spicedb.js'

function writeTempFile(content, name = 'rooms.yaml') {
  const path = join(tempFolder(), name)
  writeFileSync(path, content)
  return path
}

/** Runs zed, and returns what it prints, or undefined if it exits with 1. */
function zed(...args) {
  const home = tempFolder()
  return new Promise((resolve, reject) => {
    execFile(goProgram('zed'), [...args, '--skip-version-check'], { env: { HOME: home } }, (error, stdout) => {
      if (error && error.code !== 1) reject(error)
      else resolve(error ? undefined : stdout)
    })
  })
}

/** Validates a file with zed and with Clove. Each result is the counts of a valid file, or `rejected`. */
async function validateWithBoth(text) {
  const path = writeTempFile(text)
  const printed = await zed('validate', path)
  const input = await openFileOrUrl(path)
  const { errors, counts } = validate(input.source, input)
  return {
    zed:
      printed
        ?.match(/(\d+) relationships loaded, (\d+) assertions run, (\d+) expected/)
        .slice(1)
        .map(Number) ?? 'rejected',
    clove: errors.length > 0 ? 'rejected' : Object.values(counts),
  }
}

test.each(ACCEPTED)('both read %s', async (_, text, counts) => {
  expect(await validateWithBoth(text)).toEqual({ zed: counts, clove: counts })
})

test.each(REJECTED)('both reject %s', async (_, text) => {
  expect(await validateWithBoth(text)).toEqual({ zed: 'rejected', clove: 'rejected' })
})

test.each(AMBIGUOUS)('only Clove rejects %s', async (_, text) => {
  expect(await validateWithBoth(text)).toEqual({ zed: expect.any(Array), clove: 'rejected' })
})

test.each(ONLY_CLOVE)('only Clove reads %s', async (_, text, counts) => {
  expect(await validateWithBoth(text)).toEqual({ zed: 'rejected', clove: counts })
})

test('both read a file however its quotes and brackets are indented', async () => {
  for (const text of times(40, reindented)) {
    expect(await validateWithBoth(text), text).toEqual({ zed: REINDENTED_COUNTS, clove: REINDENTED_COUNTS })
  }
})

test('both agree on a file with one wrongly indented line', async () => {
  const seen = new Set()
  for (const text of times(80, withShiftedLine)) {
    const results = await validateWithBoth(text)
    expect(results.clove, text).toEqual(results.zed)
    seen.add(String(results.zed))
  }
  expect([...seen]).toEqual(expect.arrayContaining(['rejected', String(REINDENTED_COUNTS)]))
})

async function readStored({ endpoint }) {
  const db = await connect({ endpoint, token: KEY, tls: false })
  onTestFinished(() => db.close())
  const stored = []
  for await (const { resource, relation, subject, caveat } of db.read(
    { resourceType: 'room' },
    { consistency: 'fully_consistent' },
  )) {
    stored.push(`${resource}#${relation}@${subject}${caveat ? `[${caveat.name}]` : ''}`)
  }
  return stored.sort()
}

const loadBootstrap = (paths) => readBootstrapFiles(paths).relationships.map(formatRelationship).sort()

test('SpiceDB loads the same from bootstrap files of any name, encoding and style', async () => {
  const guest = (name) => `room:red#guest@user:${name}`
  const paths = [
    writeTempFile(reindented(1)),
    writeTempFile(JSON.stringify({ relationships: guest('json') }), 'bootstrap'),
    writeTempFile(`relationships: ${guest('named')}\n`, 'rooms.zed'),
    writeTempFile(Buffer.from(`\ufeffrelationships: |\r\n  ${guest('little')}\r\n`, 'utf16le')),
    writeTempFile(Buffer.from(`\ufeffrelationships: ${guest('big')}`, 'utf16le').swap16()),
    ...['', '# None\n', 'relationships: ""\n', 'assertions: {}\n'].map((text) => writeTempFile(text)),
  ]
  const stored = await readStored(await startSpiceDB([`--datastore-bootstrap-files=${paths}`]))
  expect(stored).toHaveLength(6)
  expect(loadBootstrap(paths)).toEqual(stored)
})

test('`zed import` writes the relationships that Clove reads', async () => {
  const [server, path] = [await startSpiceDB(), writeTempFile(reindented(2))]
  await zed('import', path, `--endpoint=${server.endpoint}`, `--token=${KEY}`, '--insecure')
  expect(await readStored(server)).toEqual(loadBootstrap([path]))
})
