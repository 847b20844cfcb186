import { describe, expect, test } from 'vitest'
import { times } from '../../test/support/seeded.js'
import {
  ACCEPTED,
  AMBIGUOUS,
  ONLY_CLOVE,
  REINDENTED_COUNTS,
  REJECTED,
  reindented,
} from '../../test/support/yaml-cases.js'
import { validate } from '../validate/validate.js'
import { YamlField } from './field.js'
import { YamlFile } from './file.js'

/** Returns the counts of a valid file, or else the first error with its position. */
function outcomeOf(text) {
  const {
    errors: [error],
    counts,
  } = validate({ name: 'a.yaml', text })
  return error ? `${error.position.line}:${error.position.column} ${error.message}` : Object.values(counts)
}

const rootField = (text) => YamlField.root(new YamlFile('a.yaml', text), 'the file')
const parseField = (written) => rootField(`key: ${written}`).record(['key'], []).key

test.each([...ACCEPTED, ...ONLY_CLOVE])('reads %s', (_, text, counts) => expect(outcomeOf(text)).toEqual(counts))

test.each([...REJECTED, ...AMBIGUOUS])('rejects %s', (_, text, start) => {
  expect(outcomeOf(text).slice(0, start.length)).toBe(start)
})

test('indentation in quotes and brackets changes no meaning, and an error keeps its position', () => {
  for (const text of times(200, reindented)) {
    expect(outcomeOf(text), text).toEqual(REINDENTED_COUNTS)
    const above = text.slice(0, text.indexOf('room:blue#guest@user:zoe')).split('\n')
    const place = `${above.length}:${above.at(-1).length + 1} Expected relation`
    expect(outcomeOf(text.replace('user:zoe', 'user:kit')), text).toMatch(new RegExp(`^${place}`))
  }
})

test.each([
  ["'a\nb\n\n  c'", 'a b\nc'],
  ['"it\\\'s \\\\\'"', "it's \\'"],
  ['"a\\\n  b"', 'ab'],
  ['"a\\\n\n\n  b"', 'a\n\nb'],
  ['"a\\\r\n\r\n  b"', 'a\nb'],
  ['|\n  a', 'a'],
  ['|\n  a\n', 'a\n'],
  ['|+\n  a\n\n', 'a\n\n'],
  ['a\n "b\n - c', 'a "b - c'],
  ['!!str 010', '010'],
  ['!!binary |\n  w6lj\n  b2xl', 'école'],
  ['no', 'no'],
  ['2001-01-02', '2001-01-02'],
])('the text of %j is %j', (written, text) => expect(parseField(written).text()).toBe(text))

test("a boolean has YAML 1.1's spellings", () => {
  expect(['y', 'Yes', 'ON', 'true', '!!bool true'].map((word) => parseField(word).boolean())).not.toContain(false)
  expect(['n', 'No', 'OFF', 'false'].map((word) => parseField(word).boolean())).not.toContain(true)
})

test.each(['!a.b', '! a', '!!a', '!!str', '!a && b'])('%s is rejected, as a tag would drop the `!`', (written) => {
  expect(() => parseField(written).text()).toThrow('line 1: ')
})

test('a strict mapping takes merged keys, and still rejects unknown ones', () => {
  const { a, b } = rootField('<<: {a: merged, b: merged}\na: own').record(['a', 'b'], [])
  expect([a.text(), b.text()]).toEqual(['own', 'merged'])
  expect(() => rootField('a: own\n<<: {other: merged}').record(['a'], [])).toThrow('line 2: unknown key `other`')
})

test('documents may each have a directive, and share anchors', () => {
  const files = YamlFile.allDocuments('a.yaml', '%YAML 1.1\n---\na: &word no\n%YAML 1.1\n---\na: *word\n')
  expect(files.map((file) => YamlField.root(file, 'the file').record(['a'], []).a.text())).toEqual(['no', 'no'])
})

describe('a small file cannot expand into a large amount of work', () => {
  const schema = 'schema: definition user { relation pal:user }\n'
  const keys = (value) => `validation:\n${times(1000, (n) => `  user:u${n}#pal: ${value}\n`).join('')}`
  test.each([
    ['lists', `a: &a [${'~,'.repeat(1000)}]\n${keys('*a')}`, 'more than 200000 values'],
    ['strings', `a: &a "[user:a] ${'x'.repeat(20_000)}"\n${keys('[*a]')}`, 'more than 16777216 characters'],
    ['brackets', `a: ${'['.repeat(100_000)}`, '2:203 invalid YAML: it is nested more than 200 deep'],
    ['colons', `a: [${'a: '.repeat(100_000)}]`, 'nested more than 200 deep'],
    ['dashes', `a:\n${'- '.repeat(100_000)}`, 'nested more than 200 deep'],
  ])('%s', (_, text, message) => expect(outcomeOf(schema + text)).toContain(message))

  test('merges', () => {
    const chain = times(1000, (n) => `- &m${n + 1} {<<: *m${n}}\n`).join('')
    const { list } = rootField(`list:\n- &m0 {a: b}\n${chain}`).record(['list'], [])
    expect(() => list.items('an item').map((item) => item.nonNullEntries())).toThrow('more than 200000 values')
  })
})
