import { describe, expect, test } from 'vitest'
import { times } from '../../test/support/seeded.js'
import { spanText } from './diagnostic.js'
import { computeExpectedRelations } from './expectations.js'
import { validate } from './validate.js'

const SCHEMA = `use expiration
use self
caveat open(today bool) { today }
definition user { permission same = self }
definition team { relation member: user | user with open | team#member | team#member with open }
definition page {
  relation parent: page | page with open | user
  relation viewer: user | user with open | user:* | team#member | user with expiration
  relation banned: user | user with open | user:*
  relation spared: user
  permission view = viewer - banned
  permission both = viewer & banned
  permission narrow = viewer - (banned - spared)
  permission every = parent.all(view)
  permission deep = viewer + parent->deep
  permission contrary = viewer - parent->contrary
}`
const run = (text, name = 'a.yaml') => validate({ name, text })
const withData = (relationships, rest = {}) =>
  run(JSON.stringify({ schema: SCHEMA, relationships: relationships.join('\n'), ...rest }))
const messages = (diagnostics) => diagnostics.map(({ message }) => message)
const formatLocation = ({ position, span }) => `${position.line}:${position.column} ${spanText(span)}`

describe('an error has its position in the file', () => {
  const schema = 'schema: definition user { relation pal:user }\n'
  test.each([
    ['a literal block', '# Note\nschema: |- # why\n\n  definition user {\n    relation pal: usr\n  }', '5:19 usr'],
    ['a folded block', 'schema: >-\n  definition user {\n\n  relation pal:\n  usr }', '5:3 usr'],
    [
      'escapes',
      'schema: "/* \\"\\u00e9\\U0001F600\\x20 */\\n\\tdefinition user { \\\n  relation pal: usr }"',
      '2:17 usr',
    ],
    ['single quotes', "schema: '/* it''s */ definition user { relation pal: usr }'", '1:54 usr'],
    ['an alias', 'base: &base |\n  definition User {}\nschema: *base', '2:14 User'],
    ['a caveat', 'schema: |\n  caveat late(hour int) {\n    hour > minute\n  }', '3:12 minute'],
    [
      'folded relationships',
      `${schema}relationships: >-\n  user:a#pal@user:b\n\n  user:a#pol@user:b`,
      '5:3 user:a#pol@user:b',
    ],
    ['a context', `${schema}assertions:\n  assertTrue:\n    - 'user:a#pal@user:b with {x}'`, '4:31 {x}'],
    ['an assertion', `${schema}assertions:\n  assertTrue: ["user:a#pal@user:b"]`, '3:17 user:a#pal@user:b'],
    [
      'merged keys',
      `${schema}x: &x\n  assertTrue:\n  - user:a#pal@user:b\nassertions:\n  <<: *x`,
      '4:5 user:a#pal@user:b',
    ],
    ['a key', `${schema}validation:\n  user:a#pol: []`, '3:3 user:a#pol'],
    ['CRLF', 'schema: |\r\n  definition user {\r\n    relation pal: usr }\r\n', '3:19 usr'],
  ])('%s', (_, text, place) => expect(run(text).errors.map(formatLocation)).toEqual([place]))
})

test.each([
  [{ assertions: [] }, '`assertions` must be keys with lists'],
  [{ assertions: { assertTrue: 'page:a#view@user:ann' } }, '`assertTrue` must be a list'],
  [{ assertions: { assertTrue: [{ a: 1 }] } }, 'an item of `assertTrue` must be text'],
  [{ assertions: { assertFalse: ['page:a#view@user:ann[open]'] } }, 'an assertion has no `[…]`'],
  [{ assertions: { assertFalse: ['page:a#veiw@user:ann'] } }, 'did you mean `view`?'],
  [{ assertions: { assertFalse: ['page:a#view@usr:ann'] } }, 'did you mean `user`?'],
  [{ assertions: { assertFalse: ['page:a#view@user:*'] } }, 'cannot be a wildcard'],
  [{ assertions: { assertFalse: ['page:a#view@user:ann with {"today":3}'] } }, '`today`'],
  [{ validation: { 'page:a': [] } }, 'expected `type:id#relation`'],
  [{ validation: { 'page:a#view': ['user:ann'] } }, 'expected a line such as'],
  [{ validation: { 'page:a#view': ['[user:ann - {user:bo}]'] } }, 'only a wildcard can have exclusions'],
  [{ schema: null, schemaFile: 'b.zed' }, '`schemaFile` works only in a local file'],
  [{ schema: 'use import import "b.zed"' }, '`import` works only in schema files'],
  [{ schema: ' ' }, 'it has no `schema` or `schemaFile`'],
])('rejects %j', (rest, message) => {
  expect(messages(withData(['page:a#viewer@user:ann[open]'], rest).errors)).toEqual([expect.stringContaining(message)])
})

test('each assertion requires exactly its answer', () => {
  const answers = { assertTrue: ' with {"today": true}', assertCaveated: '', assertFalse: ' with {"today": false}' }
  for (const [key, wanted] of [
    ['assertTrue', 'to exist'],
    ['assertCaveated', 'to be caveated'],
    ['assertFalse', 'to not exist'],
  ]) {
    const lines = Object.values(answers).map((context) => `page:a#view@user:ann${context}`)
    const { errors } = withData(['page:a#viewer@user:ann[open]'], { assertions: { [key]: lines } })
    const wrong = lines.filter((line) => line !== `page:a#view@user:ann${answers[key]}`)
    expect(messages(errors)).toEqual(wrong.map((line) => `Expected relation or permission ${line} ${wanted}`))
    expect(errors[0].trace.children.map(({ name }) => name)).toEqual(['viewer', 'banned'])
  }
})

test('only the first stage that fails is reported, up to a limit', () => {
  const assertions = { assertTrue: times(150, (n) => `page:a#view@user:u${n}`) }
  expect(withData(['page:a#view@user:ann'], { assertions }).errors).toHaveLength(1)
  const report = withData([], { assertions, validation: { 'page:a#nope': [] } })
  expect([report.errors.length, report.truncated, report.errors.every(({ trace }) => trace)]).toEqual([100, true, true])
})

test('a key that would skip tests is a warning, and other unknown keys are not', () => {
  const rest = { assertions: { assertTure: [], other: [] }, validations: {}, assertFalse: [], schemaName: 'x', by: 'y' }
  const report = run(JSON.stringify({ schema: 'definition user {}', ...rest }))
  expect(messages([...report.errors, ...report.warnings])).toEqual([
    'nothing under the unknown key `validations` is run; did you mean `validation`?',
    'nothing under the unknown key `assertFalse` is run; indent it under `assertions`',
    'nothing under the unknown key `assertTure` is run; did you mean `assertTrue`?',
    'nothing under the unknown key `other` is run; the keys are `assertTrue`, `assertCaveated`, `assertFalse`',
  ])
})

describe('expected relations', () => {
  test.each([
    [
      'page:a#view',
      [
        'page:a#viewer@team:t#member',
        'team:t#member@team:u#member[open]',
        'team:u#member@user:ann',
        'team:u#member@team:t#member',
        'page:a#viewer@user:bo',
        'team:t#member@user:bo',
      ],
      [
        '[team:t#member] is <page:a#viewer>/<team:u#member>',
        '[team:u#member[...]] is <team:t#member>',
        '[user:ann[...]] is <team:u#member>',
        '[user:bo] is <page:a#viewer>/<team:t#member>',
      ],
    ],
    [
      'page:a#view',
      ['page:a#viewer@user:*', 'page:a#banned@user:bo', 'page:a#banned@user:di[open]'],
      ['[user:* - {user:bo, user:di[...]}] is <page:a#viewer>'],
    ],
    ['page:a#view', ['page:a#viewer@user:ann', 'page:a#banned@user:*'], []],
    ['page:a#view', ['page:a#viewer@user:ann[expiration:2001-01-01T00:00:00Z]'], []],
    ['page:a#both', ['page:a#viewer@user:*', 'page:a#banned@user:bo'], ['[user:bo] is <page:a#banned>']],
    [
      'page:a#narrow',
      ['page:a#viewer@user:*', 'page:a#banned@user:*', 'page:a#spared@user:cy'],
      ['[user:cy] is <page:a#spared>'],
    ],
    [
      'page:a#every',
      [
        'page:a#parent@page:b',
        'page:a#parent@page:c[open]',
        'page:b#viewer@user:ann',
        'page:c#viewer@user:ann',
        'page:b#viewer@user:bo',
      ],
      ['[user:ann[...]] is <page:b#viewer>/<page:c#viewer>'],
    ],
    ['user:ann#same', [], ['[user:ann] is <user:ann#same>']],
  ])('%s, case %#', (key, relationships, lines) => {
    const { errors, scope } = withData(relationships, { validation: { [key]: lines.toReversed() } })
    expect([messages(errors), computeExpectedRelations(scope, key)]).toEqual([[], lines])
  })

  test.each([
    ['[user:*] is <page:a#viewer>', '`page:a#view` has `user:* - {user:bo}`, not `user:*`'],
    ['[user:* - {user:bo[...]}] is <page:a#viewer>', 'not `user:* - {user:bo[...]}`'],
    ['[user:*[...] - {user:bo}] is <page:a#viewer>', 'not `user:*[...] - {user:bo}`'],
    ['[user:* - {user:bo}] is <page:b#viewer>', 'through `<page:a#viewer>`, not `<page:b#viewer>`'],
    ['[user:cy] is <page:a#viewer>', 'does not have the expected subject `user:cy`'],
  ])('%s is wrong', (line, message) => {
    const { errors } = withData(['page:a#viewer@user:*', 'page:a#banned@user:bo'], {
      validation: { 'page:a#view': [line] },
    })
    expect(errors[0].message).toContain(message)
    expect(errors.at(-1).actual).toEqual(['[user:* - {user:bo}] is <page:a#viewer>'])
  })

  test('are listed without recursion, and within a step limit', () => {
    const chain = times(10_000, (n) => `page:p${n}#parent@page:p${n + 1}`)
    const teams = times(4000, (n) => `team:t${n}#member@team:t${n + 1}#member`)
    const ring = ['page:a#parent@page:b', 'page:b#parent@page:a']
    const { scope } = withData([...chain, ...teams, ...ring, 'page:p10000#viewer@user:ann'])
    expect(computeExpectedRelations(scope, 'page:p0#deep')).toEqual(['[user:ann] is <page:p10000#viewer>'])
    expect(() => computeExpectedRelations(scope, 'team:t0#member')).toThrow('more than 5000000 steps')
    expect(() => computeExpectedRelations(scope, 'page:a#contrary')).toThrow(
      expect.objectContaining({ code: 'exclusion_cycle' }),
    )
  })
})

describe('lints', () => {
  const lints = (member) =>
    run(
      `definition user {}
definition team { relation member: user  permission enter = member }
definition page { relation team: team  relation crew: team#member  relation parent: page  relation viewer: user
${member}
}`,
      'a.zed',
    ).warnings.map((warning) => `${warning.lint} ${formatLocation(warning)}`)

  test.each([
    ['relation-name-references-parent', 'permission view_page = viewer', '4:12 view_page'],
    ['permission-references-itself', 'permission view = viewer + view', '4:28 view'],
    ['arrow-references-unreachable-relation', 'permission view = team->entre', '4:19 team->entre'],
    ['arrow-walks-subject-relation', 'permission view = crew->enter', '4:19 crew->enter'],
    ['arrow-references-relation', 'permission view = nil + (team->member)', '4:26 team->member'],
  ])('%s', (lint, member, place) => {
    expect(lints(member)).toEqual([`${lint} ${place}`])
    expect(lints(`// spicedb-ignore-warning: ${lint}\n${member}`)).toEqual([])
    expect(lints(`// spicedb-ignore-warning: other\n${member}`)).toHaveLength(1)
  })

  test('a well-written schema gets no warning', () =>
    expect(lints('permission view = parent->viewer + team.all(enter)')).toEqual([]))

  test('a partial that is used twice warns once', () => {
    const text =
      'use partial partial base { permission view = view + nil } definition one { ...base } definition two { ...base }'
    expect(run(text, 'a.zed').warnings).toHaveLength(1)
  })
})
