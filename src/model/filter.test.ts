import { expect, test } from 'vitest'
import { type Filter, filterDetails, matchesFilter, validateFilter } from './filter.js'
import { parseRelationship } from './relationship-text.js'

const key = parseRelationship('doc:plan#viewer@team:eng#member')

test.each<[Filter, boolean]>([
  [key, true],
  [{ resourceType: 'folder' }, false],
  [{ resourceId: 'pla' }, false],
  [{ resourceIdPrefix: 'pla' }, true],
  [{ resourceIdPrefix: 'lan' }, false],
  [{ relation: 'owner' }, false],
  [{ subjectType: 'team' }, true],
  [{ subjectType: 'user' }, false],
  [{ subjectType: 'team', subjectId: '*' }, false],
  [{ subjectType: 'team', subjectRelation: '' }, false],
])('%j is valid, and matches: %s', (filter, expected) => {
  validateFilter(filter)
  expect(matchesFilter(filter, key)).toBe(expected)
})

test.each<[Filter, string, string]>([
  [{}, 'invalid_filter', 'at least one field must be set'],
  [{ resourceId: 'a', resourceIdPrefix: 'a' }, 'invalid_filter', 'both a resource id and a resource id prefix'],
  [{ resourceId: '*' }, 'invalid_argument', 'invalid resource id `*`'],
  [{ resourceIdPrefix: '' }, 'invalid_argument', 'invalid resource id prefix ``'],
  [{ subjectId: 'ana' }, 'invalid_argument', 'invalid subject type ``'],
  [{ subjectType: 'team', subjectRelation: 'X' }, 'invalid_argument', 'invalid subject relation `X`'],
])('refuses %j', (filter, code, cause) => {
  expect(() => validateFilter(filter)).toThrow(
    expect.objectContaining({ code, message: expect.stringContaining(cause) }),
  )
})

test('details hold only the fields that are set', () => {
  expect(filterDetails({ subjectType: 'user', subjectRelation: '' }, 'p_')).toEqual({
    p_subject_type: 'user',
    p_subject_relation: '',
  })
})
