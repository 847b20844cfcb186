import fc from 'fast-check'
import { expect, test } from 'vitest'
import { CloveError } from '../../model/errors.js'
import { compileSchema } from '../compile.js'
import { formatSchema } from '../print/format.js'
import type { Schema } from '../schema.js'

const RUNS = { seed: 1, numRuns: 500 }

/** Everything but places and comments. */
const meaningOf = ({ definitions }: Schema): string =>
  JSON.stringify(
    [...definitions.keys()].sort().map((name) => [name, [...(definitions.get(name)?.members.values() ?? [])]]),
    (key, value) => (key === 'span' || key === 'comments' ? undefined : value),
  )

function expectRoundTrip(schema: Schema): void {
  const text = formatSchema(schema)
  const again = compileSchema(text)
  expect(meaningOf(again)).toBe(meaningOf(schema))
  expect(formatSchema(again)).toBe(text)
}

const { expression } = fc.letrec<{ expression: string }>((tie) => ({
  expression: fc.oneof(
    { maxDepth: 5, depthSize: 'large' },
    fc.constantFrom('aaa', 'bbb', 'nil', 'self', 'aaa->bbb', 'aaa.any(view)', 'bbb.all(aaa)'),
    tie('expression').map((inner) => `(${inner})`),
    fc.tuple(tie('expression'), fc.constantFrom('+', '&', '-'), tie('expression')).map((parts) => parts.join(' ')),
  ),
}))

const comment = fc
  .string({ unit: fc.constantFrom('*', ' ', '\n', '\r\n', '\t', '/', 'é', 'a'.repeat(33)), maxLength: 12 })
  .filter((inner) => !`${inner}*`.includes('*/'))
  .map((inner) => `/*${inner}*/`)

test('formatting keeps the meaning, and is a fixed point', () => {
  const property = fc.property(expression, comment, (expr, note) => {
    const members = `relation aaa: doc; relation bbb: doc#aaa; ${note} permission view = ${expr}`
    expectRoundTrip(compileSchema(`use self; ${note} definition doc { ${members} }`))
  })
  fc.assert(property, RUNS)
})

const WORDS = `use expiration use self use partial use typechecking caveat open ( x list < int > ) { 1 in x }
  definition user { } partial base { relation owner : user : * | doc # view with open and expiration }
  definition doc { ... base relation parent : doc /* note */
  permission view : user = ( owner + self ) & parent -> view - parent . all ( owner ) }`.split(/ +/)

test('a damaged schema compiles or throws a CloveError', () => {
  const insertion = fc.oneof(
    fc.constantFrom('', '"', '/*', '//', ...WORDS),
    fc.string({ unit: 'binary', maxLength: 3 }),
  )
  const edits = fc.array(fc.tuple(fc.nat(WORDS.length), fc.nat(2), insertion), { maxLength: 3 })
  const outcomes = new Set<string>()
  const property = fc.property(edits, (list) => {
    const words = [...WORDS]
    for (const [at, removed, inserted] of list) words.splice(at, removed, inserted)
    let schema: Schema
    try {
      schema = compileSchema(words.join(' '))
    } catch (error) {
      if (!(error instanceof CloveError)) throw error
      outcomes.add(error.code)
      return
    }
    outcomes.add('compiled')
    expectRoundTrip(schema)
  })
  fc.assert(property, { ...RUNS, numRuns: 2000 })
  expect([...outcomes].sort()).toEqual(['compiled', 'schema_parse', 'schema_type'])
})
