import { v1 } from '@authzed/authzed-node'
import { expect, test } from 'vitest'
import { item, struct, updates } from '../../../test/support/client.js'
import { times } from '../../../test/support/seeded.js'
import { METHODS } from '../../api/methods.js'
import { Condition, MAX_REQUEST_PARTS, matchesAnyCondition } from './condition.js'

const OPERATION = 'authzed.api.v1.RelationshipUpdate.Operation'
const methodOf = (source) => METHODS.find(({ info }) => source.includes(`${info.name}Request`))
const bytesOf = ({ info }, fields) => info.I.toBinary(info.I.create(fields))

function allows(source, request) {
  const method = methodOf(source)
  const decoded = method.request.decode(request instanceof Uint8Array ? request : bytesOf(method, request))
  return matchesAnyCondition([new Condition(source, method.info.I.typeName)], method, decoded)
}

const write = (operation, line = 'doc:a#viewer@user:ana') => ({ updates: updates(line, operation) })
const check = (context?, text = 'doc:a#view@user:ana') => item(text, context)
const each = (test) => `WriteRelationshipsRequest.updates.all(u, ${test})`

test.each([
  `u.operation == ${OPERATION}.OPERATION_CREATE`,
  `${OPERATION}.OPERATION_DELETE != u.operation`,
  'u.operation == "OPERATION_CREATE"',
  '"OPERATION_CREATE" == u.operation',
  'u.operation != "OPERATION_DELETE"',
  `u.operation in ["OPERATION_CREATE", ${OPERATION}.OPERATION_TOUCH]`,
  '!(u.operation in ["OPERATION_DELETE"])',
  'u.operation in {"OPERATION_CREATE": 1}',
  '[u.operation] != ["OPERATION_DELETE"]',
  '!("OPERATION_DELETE" in WriteRelationshipsRequest.updates.map(v, v.operation))',
  'u.operation != (true ? "OPERATION_DELETE" : "OPERATION_TOUCH")',
  '([] + [u.operation])[0] != "OPERATION_DELETE"',
  'u.operation == 1 && int(u.operation) < 2',
])('%s allows a create and not a delete', (source) => {
  expect([allows(each(source), write('CREATE')), allows(each(source), write('DELETE'))]).toEqual([true, false])
})

test.each([
  ['CheckPermissionRequest.permission != "edit" // why', check(), check(undefined, 'doc:a#edit@user:ana')],
  ['CheckPermissionRequest.resource.object_id.matches("^a$")', check(), check(undefined, 'doc:ab#view@user:ana')],
  ['CheckPermissionRequest.subject.object.object_type == "user"', check(), {}],
  ['!CheckPermissionRequest.with_tracing', {}, { withTracing: true }],
  ['!has(CheckPermissionRequest.context)', check(), check({ a: 1 })],
  ['!has(CheckPermissionRequest.context.a)', check({ b: 1 }), check({ a: null })],
  ['CheckPermissionRequest.context.a.b[0] == 1', check({ a: { b: [1] } }), check({ a: { b: [2] } })],
  ['CheckPermissionRequest.context.a != "x"', check({ a: 'y' }), check()],
  ['CheckPermissionRequest.context.all(key, key in ["ip"])', check({ ip: 1 }), check({ ip: 1, admin: true })],
  ['!(double(CheckPermissionRequest.context.a) > 5)', check({ a: '1' }), check({ a: 'NaN' })],
  [
    each('u.relationship.optional_expires_at == timestamp(0)'),
    write('TOUCH'),
    write('TOUCH', 'doc:a#viewer@user:ana[expiration:2030-01-01T00:00:00Z]'),
  ],
  ['!WriteSchemaRequest.schema.contains("secret")', { schema: 'a' }, { schema: 'a secret' }],
  ['ReadRelationshipsRequest.optional_limit in [1, 2]', { optionalLimit: 2 }, {}],
  ['ReadRelationshipsRequest.optional_limit != 0', { optionalLimit: 2 }, {}],
  ['WatchRequest.optional_object_types == ["doc"]', { optionalObjectTypes: ['doc'] }, {}],
  ['!("WATCH_KIND_INCLUDE_SCHEMA_UPDATES" in WatchRequest.optional_update_kinds)', {}, { optionalUpdateKinds: [2] }],
  [
    each('u.relationship.optional_expires_at < timestamp("2031-01-01T00:00:00Z")'),
    write('TOUCH', 'doc:a#viewer@user:ana[expiration:2030-01-01T00:00:00Z]'),
    write('TOUCH', 'doc:a#viewer@user:ana[expiration:2032-01-01T00:00:00Z]'),
  ],
  [
    'size(WriteRelationshipsRequest.updates.filter(u, u.operation == "OPERATION_DELETE")) == 0',
    write('TOUCH'),
    write('DELETE'),
  ],
])('%s tells two requests apart', (source, allowed, denied) => {
  expect([allows(source, allowed), allows(source, denied)]).toEqual([true, false])
})

test.each([
  ['u.operaton == 1', '`RelationshipUpdate` has no field `operaton`; did you mean `operation`?'],
  ['u.relationship.resource.objectType == "a"', 'did you mean `object_type`?'],
  ['has(u.relatoinship)', 'has no field `relatoinship`'],
  ['request.updates == []', "unknown variable `request`; this method's request is `WriteRelationshipsRequest`"],
  ['u.operation != "DELETE"', 'has no value `DELETE`'],
  ['u.operation != 7', 'has no value 7'],
  [`u.operation != ${OPERATION}.OPERATION_DELET`, 'did you mean `OPERATION_DELETE`?'],
  ['u.operation != authzed.api.v1.RelationshipUpdate.Operations.X', 'unknown enum'],
  ['u.operation != authzed.api.v1.Precondition.Operation.OPERATION_MUST_MATCH', 'cannot compare'],
  ['u.operation != u.relationship.relation', 'cannot compare'],
  ['u.operation != "OPERATION_" + "DELETE"', 'cannot compare'],
  ['!["OPERATION_DELETE"].exists(name, name == u.operation)', 'cannot compare'],
  ['u.operation != dyn("OPERATION_DELETE")', 'cannot compare'],
  ['dyn(u.operation) != "OPERATION_DELETE"', '`dyn` does not apply'],
  ['string(u.operation) != "OPERATION_DELETE"', '`string` does not apply'],
  ['[dyn(1), u.operation][1] != "OPERATION_DELETE"', 'cannot mix'],
  ['u.relationship.relation != 1', 'cannot compare `string` with `int`'],
  ['!(u.relationship.relation in [1])', 'cannot compare `string` with `int`'],
  ['u.relationship.optional_caveat != null', 'cannot compare a whole message'],
  ['u.relationship.optional_expires_at != null', 'cannot compare'],
  ['u.relationship.relation.startswith("a")', 'did you mean `startsWith`?'],
  ['u.relationship.relation.matches("(?=a)")', 'not a valid RE2 expression'],
  ['optional.of(1).hasValue()', 'a condition cannot call `hasValue`'],
  ['u.relationship.relation', '`all` needs a `bool`, not `string`'],
  ['u.operation = 1', 'did you mean `==`?'],
  ['u.operation 1', 'unexpected `1`'],
])('%s is rejected at load', (source, message) => {
  expect(() => allows(each(source), {})).toThrow(message)
})

test.each(['CheckPermissionRequest.permission', 'CheckPermissionRequest.context.allowed'])(
  '%s is rejected because it is not a bool',
  (source) => {
    expect(() => allows(source, {})).toThrow('`bool`')
  },
)

test('work past the limit denies, even where `||` would absorb an error', () => {
  const source = `${each('WriteRelationshipsRequest.updates.all(v, v.operation == u.operation)')} || true`
  const many = (count) => ({ updates: times(count, () => ({ operation: 1 })) })
  expect([allows(source, many(50)), allows(source, many(50_000))]).toEqual([true, false])
  expect(allows('size(WriteRelationshipsRequest.updates) > 0', many(MAX_REQUEST_PARTS + 1))).toBe(false)
})

test('each pass of a loop over a struct counts towards the cost limit', () => {
  const source = each('WriteRelationshipsRequest.optional_transaction_metadata.list.all(n, n >= int(u.operation))')
  const request = (count) => ({
    updates: times(1000, () => ({})),
    optionalTransactionMetadata: struct({ list: times(count, (index) => index) }),
  })
  expect([allows(source, request(2)), allows(source, request(10_000))]).toEqual([true, false])
})

test('the largest bulk check fits within the limits', () => {
  const tests =
    'i.resource.object_type == "doc" && i.permission in ["view", "edit"] && i.subject.object.object_type == "user"'
  const source = `CheckBulkPermissionsRequest.items.all(i, ${times(8, () => tests).join(' && ')})`
  expect(allows(source, { items: times(10_000, () => check()) })).toBe(true)
})

test('text that CEL might read differently from the handler is denied', () => {
  const source = 'CheckPermissionRequest.context.all(key, key == "team" && CheckPermissionRequest.context[key] == "a")'
  const withContext = (context) => {
    const method = methodOf(source)
    const fields = Object.fromEntries(Object.entries(context).map(([key, stringValue]) => [key, { stringValue }]))
    return method.request.encode({ context: { fields } })
  }
  expect(allows(source, withContext({ team: 'a' }))).toBe(true)
  for (const context of [{ team: '\ufeffa' }, { team: 'b', '\ufeffteam': 'a' }, JSON.parse('{"__proto__":"a"}')]) {
    expect(allows(source, withContext(context))).toBe(false)
  }
})

test.each([
  [['minimizeLatency', 'fullyConsistent'], false],
  [['fullyConsistent', 'minimizeLatency'], true],
])('of a oneof sent as %s, CEL and the handler both see the last', (members, expected) => {
  const source = 'CheckPermissionRequest.consistency.minimize_latency'
  const parts = members.map((name) => v1.Consistency.toBinary({ requirement: { oneofKind: name, [name]: true } }))
  const bytes = Buffer.concat([Buffer.from([0x0a, 4]), ...parts])
  const { consistency } = methodOf(source).request.decode(bytes)
  expect([allows(source, bytes), !consistency.fullyConsistent]).toEqual([expected, expected])
})

test('a field of the wrong wire type, which the handler skips, is not read by CEL either', () => {
  const source = 'CheckPermissionRequest.permission == "preview"'
  const asFixed64 = Buffer.concat([Buffer.from([(3 << 3) | 1, 7]), Buffer.from('preview')])
  const bytes = Buffer.concat([bytesOf(methodOf(source), { permission: 'edit' }), asFixed64])
  expect(methodOf(source).request.decode(bytes).permission).toBe('edit')
  expect([allows(source, bytes), allows(source.replace('preview', 'edit'), bytes)]).toEqual([false, true])
})
