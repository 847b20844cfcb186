import { expect, test } from 'vitest'
import type { Update } from '../../model/relationship.js'
import { parseRelationship } from '../../model/relationship-text.js'
import { compileSchema } from '../compile.js'
import { checkFilter, checkReadFilter, checkUpdate } from './relationships.js'

const schema = compileSchema(`use expiration caveat open(hour int) { hour < 17 } definition user {}
  definition doc {
    relation viewer: user | doc#viewer
    relation public: user:*
    relation guest: user with open
    relation temp: user with expiration | user with open and expiration
    permission view = viewer
  }`)
const UNTIL = '[expiration:2001-01-01T00:00:00Z]'
const write = (operation: Update['operation'], text: string) => () =>
  checkUpdate(schema, { operation, relationship: parseRelationship(text) })
const failure = (code: string) => expect.objectContaining({ code })

test.each([
  ['touch', 'viewer@user:ana'],
  ['create', 'viewer@doc:b#viewer'],
  ['touch', 'public@user:*'],
  ['touch', 'guest@user:ana[open:{"hour":9}]'],
  ['touch', `temp@user:ana${UNTIL}`],
  ['touch', `temp@user:ana[open]${UNTIL}`],
  ['delete', 'guest@user:ana'],
  ['delete', 'temp@user:ana'],
] as const)('allows %s of %s', (operation, rest) => expect(write(operation, `doc:a#${rest}`)).not.toThrow())

test.each([
  ['touch', 'viewer@user:*', 'invalid_subject_type'],
  ['touch', 'public@user:ana', 'invalid_subject_type'],
  ['touch', 'viewer@doc:b', 'invalid_subject_type'],
  ['touch', 'viewer@user:ana[open]', 'invalid_subject_type'],
  ['touch', `viewer@user:ana${UNTIL}`, 'invalid_subject_type'],
  ['create', 'temp@user:ana[open]', 'invalid_subject_type'],
  ['delete', 'viewer@doc:b', 'invalid_subject_type'],
  ['delete', 'viewer@user:ana[open]', 'invalid_subject_type'],
  ['touch', 'view@user:ana', 'cannot_update_permission'],
  ['touch', 'editor@user:ana', 'unknown_relation'],
  ['touch', 'viewer@doc:b#editor', 'unknown_relation'],
  ['touch', 'viewer@robot:r2', 'unknown_definition'],
  ['touch', 'guest@user:ana[open:{"day":1}]', 'caveat_parameter'],
  ['touch', 'guest@user:ana[open:{"hour":true}]', 'caveat_parameter'],
] as const)('rejects %s of %s', (operation, rest, code) => {
  expect(write(operation, `doc:a#${rest}`)).toThrow(failure(code))
})

test('a missing caveat is named', () => {
  expect(write('touch', 'doc:a#guest@user:ana')).toThrow(
    expect.objectContaining({
      message: 'subjects of type `user` are not allowed on relation `doc#guest`, which takes `user with open`',
      details: { definition_name: 'doc', relation_name: 'guest', subject_type: 'user', allowed_caveats: 'open' },
    }),
  )
})

test.each([
  [{ resourceType: 'folder' }, 'unknown_definition'],
  [{ resourceType: 'doc', relation: 'editor' }, 'unknown_relation'],
  [{ subjectType: 'robot' }, 'unknown_definition'],
  [{ subjectType: 'user', subjectRelation: 'friend' }, 'unknown_relation'],
])('rejects the filter %j', (filter, code) => expect(() => checkFilter(schema, filter)).toThrow(failure(code)))

test('only a read rejects a filter on a permission', () => {
  const filter = { resourceType: 'doc', relation: 'view' }
  expect(() => checkFilter(schema, filter)).not.toThrow()
  expect(() => checkReadFilter(schema, filter)).toThrow('`doc#view` is a permission, so no relationships are stored')
})
