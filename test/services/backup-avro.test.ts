// Needs Debian's python3-avro, python3-snappy and python3-protobuf.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { parseRelationship } from '../../src/model/relationship-text.js'
import { many, SAMPLES, SCHEMA, serverWith } from '../cli/backup-fixtures.js'
import { run } from '../support/clove.js'
import { tempFolder } from '../support/temp.js'

const PEER = fileURLToPath(new URL('avro_peer.py', import.meta.url))
const NAMESPACE = 'com.authzed.spicedb.backup'
const REVISION_KEY = 'com.authzed.spicedb.zedtoken.v1'
const LINES = [...many(3000), ...SAMPLES]

const python = (args, input?) =>
  execFileSync('/usr/bin/python3', ['-B', PEER, ...args], { input, encoding: 'utf8', maxBuffer: 2 ** 26 })

function recordOf(line) {
  const { caveat, expiresAt, ...key } = parseRelationship(line)
  return {
    object_type: key.resourceType,
    object_id: key.resourceId,
    relation: key.relation,
    subject_object_type: key.subjectType,
    subject_object_id: key.subjectId,
    subject_relation: key.subjectRelation,
    caveat_name: caveat?.name ?? '',
    caveat_context: caveat?.context ?? {},
    expiration: expiresAt ? '2099-01-02T03:04:05.678000+00:00' : '0001-01-01T00:00:00+00:00',
  }
}

function pythonWrites(codec, records, metadata, arrange = (list) => list) {
  const types = { caveat_context: 'bytes', expiration: { type: 'long', logicalType: 'timestamp-millis' } }
  const recordType = (name, sample) => ({
    type: 'record',
    name,
    namespace: NAMESPACE,
    fields: arrange(Object.keys(sample).map((name) => ({ name, type: types[name] ?? 'string' }))),
  })
  const first = { schema_text: SCHEMA }
  const schema = arrange([recordType('relationship_v1', records[0]), recordType('schema_v1', first)])
  const path = join(tempFolder(), 'python.zedbackup')
  python(['write', path], JSON.stringify({ codec, schema, metadata, records: [first, ...records] }))
  return path
}

test("Python's Avro library reads our backup", async () => {
  const [source, path] = [await serverWith(LINES), join(tempFolder(), 'ours.zedbackup')]
  await run(['backup', 'create', path, '--page-limit', '1000', ...source.flags])
  const { names, metadata, records } = JSON.parse(python(['read', path]))
  const { schema, revision } = await source.remote.head()
  expect(names).toEqual([`${NAMESPACE}.relationship_v1`, `${NAMESPACE}.schema_v1`])
  expect(metadata).toMatchObject({ 'avro.codec': 'snappy', [REVISION_KEY]: revision })
  expect(records).toEqual([{ schema_text: schema }, ...(await source.contents()).map(recordOf)])
})

test.each(['null', 'deflate', 'snappy'])('we restore what it writes with the codec %s', async (codec) => {
  const [path, target] = [pythonWrites(codec, LINES.map(recordOf), { [REVISION_KEY]: 'dG9rZW4=' }), await serverWith()]
  expect(await run(['restore', path, ...target.flags])).toMatchObject({ code: 0 })
  expect(await target.contents()).toEqual(LINES.toSorted())
  expect((await run(['backup', 'parse-revision', path])).stdout).toBe('dG9rZW4=\n')
})

test('we read an older layout, in another order, without expiry or revision', async () => {
  const lines = SAMPLES.filter((line) => !line.includes('expiration'))
  const records = lines.map(recordOf).map(({ expiration, ...rest }) => rest)
  const [path, target] = [pythonWrites('snappy', records, {}, (list) => list.toReversed()), await serverWith()]
  expect((await run(['restore', path, ...target.flags])).stderr).toContain('does not say how many')
  expect(await target.contents()).toEqual(lines)
  expect((await run(['backup', 'parse-revision', path])).stderr).toContain('does not record its revision')
})
