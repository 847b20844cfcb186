import { expect, test } from 'vitest'
import { matchesFilter } from '../../model/filter.js'
import { parseRelationship } from '../../model/relationship-text.js'
import { compileSchema } from '../compile.js'
import { affectedRelationshipFilters, checkCaveatChanges, checkStoredRelationship } from './schema-change.js'

const schemaWith = (doc: string | undefined, team = 'relation member: user') =>
  compileSchema(`use expiration caveat open(x bool) { x } definition user {} definition team { ${team} }
    ${doc === undefined ? '' : `definition doc { ${doc} }`}`)
const VIEWER = 'relation viewer: user | user:* | user with open | user with expiration | team#member'
const before = schemaWith(`${VIEWER} relation owner: user permission view = viewer`)
const without = (type: string): string => VIEWER.replace(` | ${type}`, '')
const removed = (type: string) => ({ operation: 'remove_allowed_type', relation: 'viewer', allowed_type: type })

test.each([
  ['user:ana', schemaWith(undefined), 'delete definition `doc`', { operation: 'delete_object_definition' }],
  ['user:ana', schemaWith(''), 'delete relation `doc#viewer`', { operation: 'delete_relation', relation: 'viewer' }],
  [
    'user:ana',
    schemaWith('permission viewer = nil'),
    'delete relation `doc#viewer`',
    { operation: 'delete_relation', relation: 'viewer' },
  ],
  [
    'team:eng#member',
    schemaWith(without('team#member'), ''),
    'delete relation `team#member`',
    { operation: 'delete_relation_reverse_check', resource_type: 'team', relation: 'member' },
  ],
  [
    'team:eng#member',
    schemaWith(VIEWER, 'permission member = nil'),
    'delete relation `team#member`',
    { operation: 'delete_relation_reverse_check', resource_type: 'team', relation: 'member' },
  ],
  ...[
    ['team:eng#member', 'team#member'],
    ['user:*', 'user:*'],
    ['user:ana[open]', 'user with open'],
    ['user:ana[expiration:2100-01-01T00:00:00Z]', 'user with expiration'],
  ].map(([subject, type]): [string, typeof before, string, object] => [
    subject,
    schemaWith(without(type)),
    `remove allowed type \`${type}\` from relation \`doc#viewer\``,
    removed(type),
  ]),
])('a stored %s is found, and blocks change %#', (subject, after, change, details) => {
  const key = `doc:plan#viewer@${subject.split('[')[0]}`
  const stored = parseRelationship(`doc:plan#viewer@${subject}`)
  expect(affectedRelationshipFilters(before, after).some((filter) => matchesFilter(filter, stored))).toBe(true)
  expect(() => checkStoredRelationship(before, after, stored)).toThrow(
    expect.objectContaining({
      code: 'schema_in_use',
      message: `cannot ${change}, as relationships such as \`${key}\` use it; delete them first`,
      details: { resource_type: 'doc', relationship: key, ...details },
    }),
  )
})

test('a relationship of a type that stays allowed does not block the change', () => {
  expect(() =>
    checkStoredRelationship(before, schemaWith(without('user:*')), parseRelationship('doc:a#viewer@user:b')),
  ).not.toThrow()
})

test('widening a relation or dropping a permission needs no stored relationships to be read', () => {
  expect(affectedRelationshipFilters(before, schemaWith(`${VIEWER} | team relation owner: user`))).toEqual([])
})

const caveat = compileSchema('caveat open(x int, y list<int>) { x in y }')

test.each([
  ['caveat open(x int) { x > 1 }', 'remove', 'remove_parameter'],
  ['caveat open(x int, y list<any>) { x in y }', 'change the type of', 'change_parameter_type'],
])('rejects %s', (text, change, operation) => {
  expect(() => checkCaveatChanges(caveat, compileSchema(text))).toThrow(
    expect.objectContaining({
      code: 'schema_in_use',
      message: `cannot ${change} parameter \`y\` of caveat \`open\``,
      details: { operation, caveat_name: 'open', parameter_name: 'y' },
    }),
  )
})

test.each(['', 'caveat open(x int, y list<int>, z bool) { z || !(x in y) }'])('allows the change to %j', (text) => {
  expect(() => checkCaveatChanges(caveat, compileSchema(text))).not.toThrow()
})
