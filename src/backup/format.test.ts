import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { many, SAMPLES, SCHEMA } from '../../test/cli/backup-fixtures.js'
import { tempFolder } from '../../test/support/temp.js'
import { formatRelationship, parseRelationship } from '../model/relationship-text.js'
import { compileSchema } from '../schema/compile.js'
import { encodeBlock, encodeHeader } from './avro-container.js'
import { withFile } from './file-io.js'
import { PrefixRules } from './prefix-rules.js'
import { readBackup } from './reader.js'
import { AVRO_SCHEMA, encodeEntry } from './records.js'
import { Redactor } from './redactor.js'
import { BackupWriter } from './writer.js'

async function written(...pages) {
  const path = join(tempFolder(), 'backup')
  const ends = []
  await withFile(path, 'wx', async (file) => {
    const writer = await BackupWriter.start(file, path, { schema: 'definition user {}', revision: 'token' })
    for (const page of pages) {
      ends.push(writer.progress.bytes)
      await writer.add(page.map(parseRelationship))
    }
    await writer.finish()
  })
  return { path, ends, bytes: readFileSync(path) }
}

function read(path, bytes?) {
  if (bytes) writeFileSync(path, bytes)
  return withFile(path, 'r', async (file) => {
    const lines = []
    for await (const block of (await readBackup(file, 'b')).relationships) lines.push(...block.map(formatRelationship))
    return lines
  })
}

test('relationships come back as they were, across many blocks', async () => {
  const all = [...SAMPLES, ...many(20_000)]
  expect(await read((await written(all)).path)).toEqual(all)
})

test.each([
  ['2099-01-01T00:00:00.001999999Z', '2099-01-01T00:00:00.001Z'],
  ['1970-01-01T00:00:00Z', '1970-01-01T00:00:00Z'],
  ['1969-12-31T23:59:59.9995Z', '1969-12-31T23:59:59.999Z'],
  ['9999-12-31T23:59:59.999999999Z', '9999-12-31T23:59:59.999Z'],
  ['0001-01-01T00:00:00Z', '0001-01-01T00:00:00.001Z'],
])('the expiry %s is kept as %s', async (given, kept) => {
  const { path } = await written([`doc:a#viewer@user:b[expiration:${given}]`])
  expect(await read(path)).toEqual([`doc:a#viewer@user:b[expiration:${kept}]`])
})

test('truncation at any byte is reported, even between blocks', async () => {
  const { path, bytes, ends } = await written(many(2), many(2, 'e'))
  for (let length = 1; length < bytes.length; length++)
    await expect(read(path, bytes.subarray(0, length)), `${length}`).rejects.toThrow(/truncated/)
  await expect(read(path, bytes.subarray(0, ends[1]))).rejects.toThrow(
    `it ends at byte ${ends[1]} with 2 relationships, but its header promises \`4\``,
  )
  await expect(read(path, bytes.subarray(0, -1))).rejects.toThrow(`inside block 3, which starts at byte ${ends[1]}`)
})

test('no changed byte changes a relationship unnoticed', async () => {
  const { path, bytes, ends } = await written(SAMPLES)
  for (let at = 0; at < bytes.length; at++) {
    const changed = Buffer.from(bytes)
    changed[at] ^= 1 << (at % 8)
    const outcome = await read(path, changed).catch((error) => error)
    if (Array.isArray(outcome)) expect(outcome, `${at}`).toEqual(SAMPLES)
    else expect(outcome.code, `${at}: ${outcome.stack}`).toBe('invalid_argument')
    if (at >= ends[0] && !Array.isArray(outcome)) expect(outcome.message).toMatch(/block 2|header promises/)
  }
})

test('a block that is lost or repeated shows in the count', async () => {
  const { path, bytes, ends } = await written(many(2), many(3, 'e'))
  const [start, second, third] = [bytes.subarray(0, ends[0]), bytes.subarray(...ends), bytes.subarray(ends[1])]
  await expect(read(path, Buffer.concat([start, third]))).rejects.toThrow(/with 3 relationships/)
  await expect(read(path, Buffer.concat([start, second, second, third]))).rejects.toThrow(/corrupt.*with 7/)
})

test('what is not a backup is refused with the reason', async () => {
  const path = join(tempFolder(), 'backup')
  const sync = Buffer.alloc(16, 7)
  const made = (schema, codec, ...entries) =>
    Buffer.concat([
      encodeHeader({ sync, metadata: new Map(Object.entries({ 'avro.schema': schema, 'avro.codec': codec })) }),
      encodeBlock({ count: entries.length, data: Buffer.concat(entries.map(encodeEntry)) }, sync),
    ])
  const one = parseRelationship(SAMPLES[0])
  for (const [bytes, reason] of [
    [Buffer.alloc(0), 'it is empty'],
    [Buffer.from('\ufeffObj\x01', 'utf16le'), 'saved as text'],
    [Buffer.from('Obj\x01\x02\xfe\xff\xff\xff\x7f', 'latin1'), 'the limit is'],
    [made(AVRO_SCHEMA, 'zstandard', ''), 'its codec is `zstandard`'],
    [made('"string"', 'snappy', ''), 'not those of a zed backup'],
    [made(AVRO_SCHEMA.replace('expiration', 'not_before'), 'snappy', ''), 'unknown field `not_before`'],
    [made(AVRO_SCHEMA.replace('millis', 'micros'), 'snappy', ''), '`expiration` has the unexpected type'],
    [made(AVRO_SCHEMA, 'snappy', one), 'does not start with a schema'],
    [made(AVRO_SCHEMA, 'snappy', '', one, ''), 'a second schema'],
    [made(AVRO_SCHEMA, 'snappy', '', { ...one, resourceId: 'a\x1b' }), 'invalid resource id `a\\u{1b}`'],
  ])
    await expect(read(path, bytes)).rejects.toThrow(reason)
})

const TENANTS = `caveat shared(n int) { n > 0 } caveat one/own(n int) { n > 1 } caveat two/own(n int) { n > 2 }
  definition one/user {} definition one/doc { relation viewer: one/user with shared | one/user with one/own }
  definition one_more/user {} definition two/user {} definition two/doc { relation viewer: two/user | one/user }`

test('prefix rules apply to definitions, caveats and relationships alike', () => {
  const prefixes = new PrefixRules('one', ['one/=new'])
  const { definitions, caveats } = compileSchema(prefixes.applyToSchema(TENANTS))
  expect([...definitions.keys(), ...caveats.keys()]).toEqual(['new/doc', 'new/user', 'new/own', 'shared'])
  const given = [
    'one/doc:a#viewer@one/user:b[one/own]',
    'one/doc:a#viewer@one/user:c[shared]',
    'two/doc:a#viewer@one/user:b',
  ]
  expect(prefixes.applyToRelationships(given.map(parseRelationship)).map(formatRelationship)).toEqual([
    'new/doc:a#viewer@new/user:b[new/own]',
    'new/doc:a#viewer@new/user:c[shared]',
  ])
  expect(new PrefixRules('one', ['one=']).applyToSchema(TENANTS)).toContain(
    'relation viewer: user with shared | user with own',
  )
  expect(new PrefixRules('', ['=app']).applyToSchema(SCHEMA)).toContain('app/team#member | app/user with app/on_site')
})

test('prefix rules that would merge or lose names are refused', () => {
  expect(() => new PrefixRules('', ['one=two']).applyToSchema(TENANTS)).toThrow(/already used/)
  expect(() => new PrefixRules('two', []).applyToSchema(TENANTS)).toThrow('`two/doc#viewer` refers to `one/user`')
  expect(() => new PrefixRules('six', []).applyToSchema(TENANTS)).toThrow('no definition is under `six/`')
  expect(() => new PrefixRules('', ['one'])).toThrow('is not `old=new`')
  expect(() => new PrefixRules('', ['one=two', 'one/=six'])).toThrow('only once')
})

test('ids keep distinct and stable aliases once the table of numbers is full', () => {
  const redaction = new Redactor({ definitions: false, relations: false, objectIds: true }, 500)
  const ids = () => many(50).map((text) => redaction.redactRelationship(parseRelationship(text)).resourceId)
  const first = ids()
  expect(first.slice(0, 3)).toEqual(['obj0', 'obj2', expect.stringMatching(/^obj\d{30,}$/)])
  expect(new Set(first).size).toBe(50)
  expect(ids()).toEqual(first)
})
