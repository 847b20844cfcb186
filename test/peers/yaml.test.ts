// The real zed and SpiceDB get the same YAML as Clove, and must find the same in it.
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
  REFUSED,
  REINDENTED_COUNTS,
  reindented,
  shifted,
} from '../support/yaml-cases.js'
import { goProgram } from './support/programs.js'
import { startSpiceDB } from './support/spicedb.js'

function saved(content, name = 'rooms.yaml') {
  const path = join(tempFolder(), name)
  writeFileSync(path, content)
  return path
}

/** What zed prints, or undefined if it refuses. */
function zed(...args) {
  const home = tempFolder()
  return new Promise((resolve, reject) => {
    execFile(goProgram('zed'), [...args, '--skip-version-check'], { env: { HOME: home } }, (error, stdout) => {
      if (error && error.code !== 1) reject(error)
      else resolve(error ? undefined : stdout)
    })
  })
}

/** For zed and for Clove: the counts of a valid file, or `refused`. */
async function verdictsOn(text) {
  const path = saved(text)
  const printed = await zed('validate', path)
  const input = await openFileOrUrl(path)
  const { errors, counts } = validate(input.source, input)
  return {
    zed:
      printed
        ?.match(/(\d+) relationships loaded, (\d+) assertions run, (\d+) expected/)
        .slice(1)
        .map(Number) ?? 'refused',
    clove: errors.length > 0 ? 'refused' : Object.values(counts),
  }
}

test.each(ACCEPTED)('both read %s', async (_, text, counts) => {
  expect(await verdictsOn(text)).toEqual({ zed: counts, clove: counts })
})

test.each(REFUSED)('both refuse %s', async (_, text) => {
  expect(await verdictsOn(text)).toEqual({ zed: 'refused', clove: 'refused' })
})

test.each(AMBIGUOUS)('only Clove refuses %s', async (_, text) => {
  expect(await verdictsOn(text)).toEqual({ zed: expect.any(Array), clove: 'refused' })
})

test.each(ONLY_CLOVE)('only Clove reads %s', async (_, text, counts) => {
  expect(await verdictsOn(text)).toEqual({ zed: 'refused', clove: counts })
})

test('both read a file however its quotes and brackets are indented', async () => {
  for (const text of times(40, reindented)) {
    expect(await verdictsOn(text), text).toEqual({ zed: REINDENTED_COUNTS, clove: REINDENTED_COUNTS })
  }
})

test('both judge alike a file with a line out of place', async () => {
  const seen = new Set()
  for (const text of times(80, shifted)) {
    const verdicts = await verdictsOn(text)
    expect(verdicts.clove, text).toEqual(verdicts.zed)
    seen.add(String(verdicts.zed))
  }
  expect([...seen]).toEqual(expect.arrayContaining(['refused', String(REINDENTED_COUNTS)]))
})

async function storedIn({ endpoint }) {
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

const loadedFrom = (paths) => readBootstrapFiles(paths).relationships.map(formatRelationship).sort()

test('SpiceDB loads the same from bootstrap files of any name, encoding and style', async () => {
  const guest = (name) => `room:red#guest@user:${name}`
  const paths = [
    saved(reindented(1)),
    saved(JSON.stringify({ relationships: guest('json') }), 'bootstrap'),
    saved(`relationships: ${guest('named')}\n`, 'rooms.zed'),
    saved(Buffer.from(`\ufeffrelationships: |\r\n  ${guest('little')}\r\n`, 'utf16le')),
    saved(Buffer.from(`\ufeffrelationships: ${guest('big')}`, 'utf16le').swap16()),
    ...['', '# None\n', 'relationships: ""\n', 'assertions: {}\n'].map((text) => saved(text)),
  ]
  const stored = await storedIn(await startSpiceDB([`--datastore-bootstrap-files=${paths}`]))
  expect(stored).toHaveLength(6)
  expect(loadedFrom(paths)).toEqual(stored)
})

test('`zed import` writes the relationships that Clove reads', async () => {
  const [server, path] = [await startSpiceDB(), saved(reindented(2))]
  await zed('import', path, `--endpoint=${server.endpoint}`, `--token=${KEY}`, '--insecure')
  expect(await storedIn(server)).toEqual(loadedFrom([path]))
})
