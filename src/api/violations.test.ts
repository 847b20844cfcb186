import { v1 } from '@authzed/authzed-node'
import { expect, test } from 'vitest'
import { CloveError } from '../model/errors.js'
import { createCodec } from './codec.js'
import { Violations } from './messages/buf-validate.js'
import { fromStatus, toStatus } from './status.js'
import { withViolations } from './violations.js'

const INVALID_ARGUMENT_ERROR = new CloveError('invalid_argument', 'refused')
const ANN = { object: { objectType: 'user', objectId: 'ann' } }
const check = (objectId) => ({ resource: { objectType: 'doc', objectId }, permission: 'view', subject: ANN })

function statusOf(type, request, error: unknown = INVALID_ARGUMENT_ERROR) {
  const codec = createCodec(type)
  return toStatus(withViolations(error, type, codec.decode(codec.encode(request))))
}

const pathOf = ({ elements }) =>
  elements.map(({ fieldName, subscript }) => fieldName + (subscript.index ? `[${subscript.index}]` : '')).join('.')

function violationsOf(type, request) {
  return statusOf(type, request)
    .details.flatMap(({ value }) => Violations.fromBinary(value).violations)
    .map(({ field, rule }) => `${pathOf(field)} ${pathOf(rule)}`)
}

test.each([
  ['missing fields', v1.CheckPermissionRequest, {}, ['resource required', 'subject required']],
  [
    'a bad id in a list',
    v1.CheckBulkPermissionsRequest,
    { items: [check('a b'), check('a')] },
    ['items[0].resource.object_id string.pattern'],
  ],
  [
    'a very long type',
    v1.ExpandPermissionTreeRequest,
    { resource: { objectType: 'app/'.repeat(1e6), objectId: 'a' } },
    ['resource.object_type string.max_bytes'],
  ],
  ['an empty token', v1.WatchRequest, { optionalStartCursor: {} }, ['optional_start_cursor.token string.min_bytes']],
  [
    'a bad item',
    v1.WatchRequest,
    { optionalObjectTypes: ['doc', 'Doc'] },
    ['optional_object_types[1] repeated.items.string.pattern'],
  ],
  ['no operation', v1.Precondition, { filter: {} }, ['operation enum.not_in']],
  ['an unknown operation', v1.Precondition, { filter: {}, operation: 9 }, ['operation enum.defined_only']],
  ['nothing if only a rule of the engine is broken', v1.CheckPermissionRequest, check('*'), []],
])('the error for an invalid request lists %s', (_, type, request, expected) => {
  expect(violationsOf(type, request)).toEqual(expected)
})

test('the error lists only the first ten violations', () => {
  expect(violationsOf(v1.CheckBulkPermissionsRequest, { items: Array(50).fill(check('')) })).toHaveLength(10)
})

test('the error keeps its code and message, and other errors are left alone', () => {
  expect(fromStatus(statusOf(v1.CheckPermissionRequest, {}))).toMatchObject({
    code: INVALID_ARGUMENT_ERROR.code,
    message: 'refused',
  })
  const denied = new CloveError('permission_denied', 'denied')
  expect(statusOf(v1.CheckPermissionRequest, {}, denied)).toEqual(toStatus(denied))
})
