import { expect, test } from 'vitest'
import { compileSchema } from '../compile.js'
import { formatSchema } from './format.js'

function format(text: string): string {
  const formatted = formatSchema(compileSchema(text))
  expect(formatSchema(compileSchema(formatted))).toBe(formatted)
  return formatted
}

test('flags in use come first, then caveats and definitions by name', () => {
  const text = `use partial use typechecking use expiration use self
    definition user { permission same: user = self } // trailing
    definition doc {
      // First
      relation viewer: user:* | doc#viewer with open and expiration | user#... with expiration
      // Second
      permission view = viewer
    }
    caveat open(now int, ends list<int>) { now<ends[0] }`
  expect(format(text).split('\n\n')).toEqual([
    'use self',
    'use expiration',
    'use typechecking',
    'caveat open(ends list<int>, now int) {\n\tnow < ends[0]\n}',
    'definition doc {\n\t// First\n\trelation viewer: user:* | doc#viewer with open and expiration | user with expiration',
    '\t// Second\n\tpermission view = viewer\n}',
    'definition user {\n\tpermission same: user = self\n}',
  ])
})

test.each([
  ['', ''],
  ['use self use expiration use typechecking definition user {;}', 'definition user {}'],
  [
    'use partial definition doc { ...outer relation ccc: doc } partial outer { relation aaa: doc ...inner } partial inner { relation bbb: doc }',
    'definition doc {\n\trelation aaa: doc\n\trelation bbb: doc\n\trelation ccc: doc\n}',
  ],
  [
    'use partial partial base { relation old: doc } partial base { relation new: doc } definition doc { ...base }',
    'definition doc {\n\trelation new: doc\n}',
  ],
  [
    'use expiration caveat yes(x bool) { x } definition doc { relation aaa: doc with yes and }',
    'caveat yes(x bool) {\n\tx\n}\n\ndefinition doc {\n\trelation aaa: doc with yes\n}',
  ],
  ['caveat brace(x string) { x == "}\\"" // }\n}', 'caveat brace(x string) {\n\tx == "}\\""\n}'],
])('schema %j', (text, expected) => expect(format(text)).toBe(expected))

test.each([
  ['aaa + bbb & ccc - aaa + bbb', '(aaa + bbb & ccc) - aaa + bbb'],
  ['aaa - bbb - ccc', '(aaa - bbb) - ccc'],
  ['aaa - (bbb - ccc)', 'aaa - (bbb - ccc)'],
  ['((aaa + bbb) + (ccc + nil))', 'aaa + bbb + ccc + nil'],
  ['aaa & (bbb & ccc)', 'aaa & bbb & ccc'],
  ['aaa & (bbb + (ccc & aaa))', 'aaa & (bbb + (ccc & aaa))'],
  ['aaa -> bbb+aaa . any(bbb)+aaa.all( bbb )', 'aaa->bbb + aaa.any(bbb) + aaa.all(bbb)'],
])('expression %s', (written, expected) => {
  const text = `definition doc { relation aaa: doc relation bbb: doc relation ccc: doc permission view = ${written} }`
  expect(format(text).split('\n').at(-2)).toBe(`\tpermission view = ${expected}`)
})

test.each([
  ['//one  \r\n\r\n  // two', '// one\n// two'],
  ['/*one*/', '/* one */'],
  ['/**/', '/*  */'],
  ['/**\n * one\n */', '/** one */'],
  ['/* * * one */', '/* one */'],
  ['/** one\r\n\r\n   * two */', '/**\n * one\n * \n * two\n */'],
  [`/** ${'a'.repeat(70)} */`, `/** ${'a'.repeat(70)} */`],
  [`/** ${'é'.repeat(36)} */`, `/**\n * ${'é'.repeat(36)}\n */`],
])('comment %j', (written, expected) => {
  expect(format(`${written}\ndefinition user {}`)).toBe(`${expected}\ndefinition user {}`)
})

test('indents every line of a caveat that wraps', () => {
  const terms = Array.from({ length: 8 }, (_, n) => `some_long_name != ${n}`).join(' && ')
  const [, ...rest] = formatSchema(compileSchema(`caveat long(some_long_name int) { ${terms} }`)).split('\n')
  expect(rest.map((line) => line.slice(0, 2))).toEqual([...Array(rest.length - 1).fill('\ts'), '}'])
  expect(rest.length).toBeGreaterThan(2)
})
