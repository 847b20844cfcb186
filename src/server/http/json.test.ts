import { v1 } from '@authzed/authzed-node'
import { ScalarType } from '@protobuf-ts/runtime'
import protobuf from 'protobufjs/light.js'
import { expect, test } from 'vitest'
import { fromStruct } from '../../api/convert/struct.js'
import { METHODS } from '../../api/methods.js'
import { ErrorInfo, toStatus } from '../../api/status.js'
import { CloveError } from '../../model/errors.js'
import { fromJson } from './from-json.js'
import { enumValues } from './message-types.js'
import { openApiText } from './openapi.js'
import { ROUTES } from './routes.js'
import { formatDuration, formatTimestamp, parseTimestamp } from './time-format.js'
import { toJson } from './to-json.js'

const named = (name) => METHODS.find(({ info }) => info.name === name)
const read = (name, text) => fromJson(named(name), Buffer.from(text))
const textOf = (type, bytes) => [...toJson([{ type, bytes }])].join('')
const jsonOf = (type, bytes) => JSON.parse(textOf(type, bytes))

const WELL_KNOWN = {
  'google.protobuf.Struct': { a: [null, 0, -1.5, '', false, {}, []], '': { 'é"': '😀\n' } },
  'google.protobuf.Timestamp': '1969-01-02T03:04:05.120Z',
  'google.protobuf.Duration': '3.000004s',
  'google.protobuf.Any': {
    '@type': 'type.googleapis.com/google.rpc.ErrorInfo',
    reason: 'R',
    domain: 'd',
    metadata: {},
  },
}
const SCALARS = { STRING: 'é"\n', BOOL: true, INT32: -3, UINT32: 2 ** 32 - 1, UINT64: '18446744073709551615' }

/** JSON with every field set, under the names of `spelling`. `turn` selects the member of each oneof. */
function filled({ typeName, fields }, turn, spelling = 'jsonName', path = []) {
  if (WELL_KNOWN[typeName]) return WELL_KNOWN[typeName]
  const json = {}
  for (const field of fields) {
    const rivals = fields.filter((other) => other === field || (field.oneof && other.oneof === field.oneof))
    if (rivals[turn % rivals.length] !== field) continue
    const recurs = path.includes(field)
    const value = () => {
      if (field.kind === 'message') return filled(field.T(), turn, spelling, [...path, field])
      return field.kind === 'enum' ? enumValues(field.T()).at(-1)[0] : SCALARS[ScalarType[field.T]]
    }
    if (field.repeat) json[field[spelling]] = recurs ? [] : [value(), value()]
    else if (!recurs) json[field[spelling]] = value()
  }
  return json
}

test.each([...ROUTES])('%s converts every field as the official client does', (_path, method) => {
  const { I, O } = method.info
  for (let turn = 0; turn < 4; turn++) {
    for (const spelling of ['jsonName', 'name']) {
      const request = filled(I, turn, spelling)
      expect(I.fromBinary(fromJson(method, Buffer.from(JSON.stringify(request))))).toEqual(I.fromJson(request))
    }
    const reply = filled(O, turn)
    expect(jsonOf(O, O.toBinary(O.fromJson(reply, { typeRegistry: [ErrorInfo] })))).toEqual(reply)
  }
})

test('unset fields are written, except the members of a oneof', () => {
  expect(jsonOf(v1.DeleteRelationshipsResponse, new Uint8Array())).toMatchObject({
    deletedAt: null,
    deletionProgress: 'DELETION_PROGRESS_UNSPECIFIED',
    relationshipsDeletedCount: '0',
  })
  expect(jsonOf(v1.CheckBulkPermissionsPair, new Uint8Array())).toEqual({ request: null })
})

test('a failed pair of a bulk check has typed details', () => {
  const { info, response } = named('CheckBulkPermissions')
  const error = toStatus(new CloveError('unknown_definition', 'no such type', { definition_name: 'doc' }))
  expect(jsonOf(info.O, response.encode({ pairs: [{ error }] })).pairs[0].error).toEqual({
    code: 9,
    message: 'no such type',
    details: [
      {
        '@type': 'type.googleapis.com/google.rpc.ErrorInfo',
        reason: 'ERROR_REASON_UNKNOWN_DEFINITION',
        domain: 'authzed.com',
        metadata: { definition_name: 'doc' },
      },
    ],
  })
})

test('unknown fields and nulls are ignored, whatever their names', () => {
  const text = '{"__proto__":{"permission":"x"},"constructor":1,"toString":{},"resource":null,"withTracing":null}'
  expect(read('CheckPermission', text)).toHaveLength(0)
})

test('context keys that JavaScript treats specially survive both ways', () => {
  const context = '{"__proto__":{"admin":true},"constructor":{"prototype":{"__proto__":null}}}'
  const bytes = read('CheckPermission', `{"context":${context}}`)
  expect(JSON.stringify(fromStruct(named('CheckPermission').request.decode(bytes).context))).toBe(context)
  expect(textOf(v1.CheckPermissionRequest, bytes)).toContain(`"context":${context}`)
  expect({}).not.toHaveProperty('admin')
})

test.each([
  ['WriteRelationships', '{"updates":[{"operation":"OPERATION_REMOVE"}]}', '`updates[0].operation` must be one of'],
  ['WriteRelationships', '{"updates":[{"operation":"TOUCH"}]}', 'OPERATION_CREATE, OPERATION_TOUCH'],
  ['WriteRelationships', '{"updates":[{"operation":4294967298}]}', 'must be one of'],
  ['WriteRelationships', '{"updates":[null]}', '`updates[0]` must be an object'],
  ['WriteRelationships', '{"optionalPreconditions":{}}', 'must be an array'],
  ['WriteRelationships', '{"updates":[{"relationship":{"optionalExpiresAt":5}}]}', 'must be a time'],
  ['DeleteRelationships', '{"optionalLimit":4294967296}', 'must be a whole number'],
  ['DeleteRelationships', '{"optionalLimit":""}', 'must be a whole number'],
  ['DeleteRelationships', '{"optionalLimit":1,"optional_limit":2}', 'is also given as `optional_limit`'],
  ['DeleteRelationships', '{"optionalAllowPartialDeletions":"false"}', 'must be true or false'],
  ['CheckPermission', '{"consistency":{"minimizeLatency":true,"fullyConsistent":true}}', 'cannot be given with'],
  ['CheckPermission', '{"permission":7}', '`permission` must be a string'],
  ['CheckPermission', '{"context":{"a":[1e999]}}', 'a number that is too large'],
  ['CheckPermission', '{"context":{"\\ud800":1}}', 'half of a surrogate pair'],
  ['CheckPermission', '{"permission":"a",}', 'is not valid JSON'],
  ['CheckPermission', Buffer.from('{"permission":"\xff"}', 'latin1'), 'is not valid UTF-8'],
])('%s refuses %s', (name, text, message) => {
  expect(() => read(name, text)).toThrow(message)
})

test('times take any offset and fraction, but no impossible date', () => {
  expect(formatTimestamp(parseTimestamp('2030-01-01T01:00:00.5+01:00'))).toBe('2030-01-01T00:00:00.500Z')
  expect(formatTimestamp(parseTimestamp('0001-01-01T00:00:00.000000001Z'))).toBe('0001-01-01T00:00:00.000000001Z')
  expect(formatDuration({ seconds: 0, nanos: -5e8 })).toBe('-0.500s')
  for (const text of ['2030-02-30T00:00:00Z', '2030-01-01T24:00:00Z', '2030-01-01T00:00:00', '0000-01-01T00:00:00Z']) {
    expect(parseTimestamp(text), text).toBeUndefined()
  }
})

test('a tree deeper than the stack is written', () => {
  const depth = 20_000
  const writer = new protobuf.Writer().uint32((2 << 3) | 2).fork()
  for (let level = 0; level < depth; level++) for (const field of [1, 2]) writer.uint32((field << 3) | 2).fork()
  for (let open = 0; open <= 2 * depth; open++) writer.ldelim()
  let levels = 0
  let tree = jsonOf(v1.ExpandPermissionTreeResponse, writer.finish()).treeRoot
  for (; tree.intermediate; tree = tree.intermediate.children[0]) levels++
  expect(levels).toBe(depth)
})

test('the OpenAPI document has every route, and no dangling reference', () => {
  const { paths, components } = JSON.parse(openApiText())
  expect(Object.keys(paths)).toEqual([...ROUTES.keys()])
  const referenced = [...openApiText().matchAll(/#\/components\/schemas\/([^"]+)/g)].map(([, name]) => name)
  expect(new Set(referenced)).toEqual(new Set(Object.keys(components.schemas)))
  expect(components.schemas['authzed.api.v1.RelationshipUpdate.Operation'].enum).toContain('OPERATION_TOUCH')
  const { schema } = paths['/v1/relationships/read'].post.responses[200].content['application/json']
  expect(Object.keys(schema.properties)).toEqual(['result', 'error'])
})
