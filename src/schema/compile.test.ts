import { describe, expect, test } from 'vitest'
import { compileSchema } from './compile.js'
import { MAX_NESTING, MAX_SCHEMA_BYTES } from './limits.js'
import { formatSchema } from './print/format.js'
import { SchemaError } from './source.js'

const doc = (members: string, head = ''): string =>
  `${head} definition user {}\ndefinition doc {\nrelation owner: user\nrelation parent: doc\n${members}\n}`
const times = (count: number, part: (index: number) => string): string =>
  Array.from({ length: count }, (_, index) => part(index)).join(' ')
const OPEN = 'caveat open(hour int) { hour < 17 }'
const NAME = '3 to 64 lower-case letters, digits and underscores, from a letter to a letter or digit'
const TYPE = `${NAME}, after any prefixes of that shape such as \`app/\` (128 characters in all)`

function compileError(text: string): SchemaError {
  try {
    compileSchema(text)
  } catch (error) {
    if (error instanceof SchemaError) return error
    throw error
  }
  throw new Error('the schema compiled')
}

/** `»` marks where the error must be reported. */
function expectError(code: string, marked: string, problem: string): void {
  const error = compileError(marked.replace('»', ''))
  expect([error.code, error.fault, error.span.start]).toEqual([code, problem, marked.indexOf('»')])
}

test.each([
  ['»defintion user {}', 'expected `definition` or `caveat`, found `defintion`; did you mean `definition`?'],
  ['definition user {»', 'expected `relation`, `permission` or `}`, found the end of the schema'],
  [doc('»relaton rrr: user'), 'expected `relation`, `permission` or `}`, found `relaton`; did you mean `relation`?'],
  ['definition user {} »?', 'unexpected character `?`'],
  ['»/* open', 'this comment is never closed'],
  ['use import import »"a.zed', 'this string is never closed'],
  ['use import import »"""a.zed', 'this string is never closed'],
  ['definition »User {}', `invalid definition name \`User\`: \`U\` is not allowed; it must be ${TYPE}`],
  ['definition »ab/user {}', `invalid definition name \`ab/user\`: it must be ${TYPE}`],
  [doc('relation »ab: user'), `invalid relation name \`ab\`: it must be ${NAME}`],
  [doc('permission »view_ = owner'), `invalid permission name \`view_\`: it must be ${NAME}`],
  [doc('relation »nil: user'), 'expected a relation name, found keyword `nil`'],
  [doc('relation »self: user', 'use self'), 'expected a relation name, found keyword `self`'],
  [doc('relation viewer »= user'), 'expected `:`, found `=`'],
  [doc('relation viewer: user:»ana'), 'expected `*`, found `ana`'],
  [doc('permission view = (owner »;'), 'expected `)`, found `;`'],
  [doc('permission view = parent->parent»->owner'), 'arrows cannot be chained; give the next step its own permission'],
  [doc('permission view = parent.»al(owner)'), 'expected `any` or `all`, found `al`; did you mean `all`?'],
  ['definition user {} definition »user {}', 'the name `user` is already used by a definition'],
  [`${OPEN} definition »open {}`, 'the name `open` is already used by a caveat'],
  [
    'use »slef',
    'expected one of `expiration`, `self`, `typechecking`, `partial`, `import`, found `slef`; did you mean `self`?',
  ],
  ['definition user {} »use self', '`use` must come before every definition and caveat'],
  [doc('relation viewer: user with open »and expiration', OPEN), 'this needs `use expiration` at the top of the file'],
  ['»partial base {}', 'this needs `use partial` at the top of the file'],
  [doc('»...base'), 'this needs `use partial` at the top of the file'],
  ['»import "a.zed"', 'this needs `use import` at the top of the file'],
  ['use import import »"a.zed"', '`import` works only in schema files; send the compiled schema instead'],
  [doc('...»bsae', 'use partial partial base {}'), 'unknown partial `bsae`; did you mean `base`?'],
  ['use partial partial one { ...two } partial two { ...»one }', 'partial `one` includes itself'],
  ['use partial partial user {} definition »user {}', 'the name `user` is already used by a partial'],
  ['caveat open(») { true }', 'caveat `open` needs at least one parameter'],
  ['caveat open(x int, »x int) { x > 1 }', 'caveat `open` already has a parameter `x`'],
  ['caveat open(x »strnig) { x }', 'unknown parameter type `strnig`; did you mean `string`?'],
  ['caveat open(x »list) { x }', '`list` needs one element type, as in `list<string>`'],
  ['caveat open(x int»<int>) { x }', '`int` takes no element type'],
  ['caveat open(x int) »{ x > 1', 'this `{` is never closed'],
  ['caveat open(x string) { x == »"a }', 'this string is never closed'],
])('parse error: %j', (marked, problem) => expectError('schema_parse', marked, problem))

const WILD = 'it includes the wildcard `user:*` through `doc#public`'

test.each([
  [doc('permission »owner = parent'), 'definition `doc` already has a member named `owner`'],
  [doc('relation viewer: »usr'), 'object definition `usr` not found; did you mean `user`?'],
  [
    doc('relation viewer: doc#»ownr'),
    'relation/permission `ownr` not found under definition `doc`; did you mean `owner`?',
  ],
  [doc('permission view = »folder->view'), 'relation/permission `folder` not found under definition `doc`'],
  [
    doc('permission view = »self'),
    'relation/permission `self` not found under definition `doc`; for the keyword, add `use self` at the top of the file',
  ],
  [doc('relation viewer: user with »opne', OPEN), 'caveat `opne` not found; did you mean `open`?'],
  [
    doc('relation viewer: user with »expiration'),
    'caveat `expiration` not found; for expiring relationships, add `use expiration` at the top of the file',
  ],
  [doc('relation viewer: user | »user#...'), 'relation `viewer` allows `user` twice'],
  [
    doc('permission above = parent permission view = »above->owner'),
    'the left of an arrow must be a relation, but `above` is a permission',
  ],
  [doc('permission »one = two permission two = (one)'), 'permission `one` is only another name for itself'],
  [
    doc('relation public: user:* permission view = »public->view'),
    `\`public\` cannot be the left of an arrow: ${WILD}`,
  ],
  [
    doc('relation public: user:* relation wide: doc#public permission view = »wide.all(view)'),
    `\`wide\` cannot be the left of an arrow: ${WILD}`,
  ],
  [
    doc('relation public: user:*', 'definition team { relation member: »doc#public }'),
    `\`doc#public\` cannot be a subject set: ${WILD}`,
  ],
  [
    doc('permission »view: user = owner - parent', 'use typechecking'),
    'incomplete type annotation: subjects of type `doc` can have `view` too',
  ],
  [
    doc('permission edit: user = owner permission »view: doc = parent->edit', 'use typechecking'),
    'incomplete type annotation: subjects of type `user` can have `view` too',
  ],
  ['caveat open(x int, »y int) { x > 1 }', 'caveat `open` never uses its parameter `y`'],
])('type error: %j', (marked, problem) => expectError('schema_type', marked, problem))

test('an error in CEL has its position in the schema', () => {
  const error = compileError('caveat open(hour int) {\n  hour < 17 &&\n  minute < 30\n}')
  expect([error.code, error.position]).toEqual(['schema_parse', { line: 3, column: 3 }])
  expect(error.fault).toMatch(/^in caveat `open`: .*`minute`/)
})

test.each([
  ['an arrow to a name that no type has', 'permission view = parent->nothing'],
  ['recursion', 'permission view = view + owner'],
  ['an annotation without its flag', 'permission view: doc = owner'],
  ['a wildcard set inside its own type', 'relation public: user:* relation view: doc#public'],
  ['a permission as subject set', 'relation public: user:* permission read = public relation view: doc#read'],
  ['words that are keywords only after a flag', 'relation self: user relation and: user permission view = self + and'],
  ['breaks before operators', 'permission\nview\n= owner\n+ parent\n->\nview'],
])('accepts %s', (_, members) => {
  expect(compileSchema(doc(members)).definitions.get('doc')?.members.has('view')).toBe(true)
})

test('a defined type may have a prefix of 64 characters', () => {
  const name = `${'a'.repeat(64)}/user`
  expect([...compileSchema(`definition ${name} {}`).definitions.keys()]).toEqual([name])
})

describe('limits', () => {
  const TOO_DEEP = 'this permission is nested more than 250 deep; split it into several'
  const parenthesised = (depth: number): string => doc(`permission view = ${'('.repeat(depth)}nil${')'.repeat(depth)}`)
  const subtracted = (depth: number): string => doc(`permission view = owner${' - parent'.repeat(depth)}`)

  test.each([
    ['parentheses', parenthesised],
    ['exclusions', subtracted],
  ])('%s nest up to the limit and no further', (_, schema) => {
    const text = formatSchema(compileSchema(schema(MAX_NESTING)))
    expect(formatSchema(compileSchema(text))).toBe(text)
    expect(compileError(schema(MAX_NESTING + 1)).fault).toBe(TOO_DEEP)
    expect(compileError(schema(100_000)).fault).toBe(TOO_DEEP)
  })

  test.each([
    ['a schema may have at most 4194304 bytes', `//${'é'.repeat(MAX_SCHEMA_BYTES / 2)}`],
    ['this type is nested more than 250 deep', `caveat deep(x ${'list<'.repeat(100_000)}`],
    ['partials are nested more than 250 deep', `use partial ${times(300, (i) => `partial p${i} { ...p${i + 1} }`)}`],
    [
      'partials expand to more than 4194304 characters',
      `use partial partial p0 { relation owner: user } ${times(60, (i) => `partial p${i + 1} { ...p${i} ...p${i} }`)}`,
    ],
  ])('%s', (problem, text) => expect(compileError(text).fault).toBe(problem))

  const chain = (annotation: (index: number) => string): string =>
    doc(
      `permission pp0 = owner ${times(5000, (i) => `permission pp${i + 1}: ${annotation(i)} = pp${i}`)}`,
      'use typechecking',
    )

  test('equal annotations share their work', () => {
    expect(compileSchema(chain(() => 'user')).definitions.get('doc')?.members.size).toBe(5003)
  })

  test('the work on distinct annotations is bounded', () => {
    expect(compileError(chain((i) => `user | other${i}`)).fault).toBe(
      'checking type annotations takes more than 2000000 steps',
    )
  })
})
