import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { type Expression, ExpressionError, printExpression } from '../cel/index.js'
import { compileCaveat } from './caveat.js'
import type { ParameterType } from './parameter-type.js'
import { parseCaveat } from './type-check.js'

const PARAMETERS = new Map<string, ParameterType>([
  ['count', { name: 'int' }],
  ['name', { name: 'string' }],
  ['at', { name: 'timestamp' }],
  ['m', { name: 'map', of: { name: 'int' } }],
  ['x', { name: 'any' }],
])

function reprint(text: string): string {
  return printExpression(parseCaveat(text, PARAMETERS))
}

function compileError(text: string): ExpressionError {
  try {
    compileCaveat('rule', PARAMETERS, text)
  } catch (error) {
    if (error instanceof ExpressionError) return error
    throw error
  }
  throw new Error('the expression was accepted')
}

describe('reprinting', () => {
  test.each([
    ['\r\n  count>1 // why\r\n  /* and } */ &&name=="//"\r\n', 'count > 1 && name == "//"'],
    ['(count > 1 && (count > 2 && true)) && (true || false)', 'count > 1 && count > 2 && true && (true || false)'],
    ['(count - 1) - (count - 1) == (count * 2) + 0x10', 'count - 1 - (count - 1) == count * 2 + 16'],
    ['x == 1 < true', 'x == 1 < true'],
    ['x == (1 < 2)', 'x == (1 < 2)'],
    ['!!!x && --count == - 1 && -(-count) > 0', '!x && count == -1 && -(-count) > 0'],
    ['count > 1 ? x.a == 1 : !x', '(count > 1) ? (x.a == 1) : !x'],
    ['(name + name).size() == (-x).size()', '(name + name).size() == (-x).size()'],
    ['x in [.5, 1e3, 1e21, 1e-7, -0.0, 1U,]', 'x in [0.5, 1000.0, 1e+21, 1e-07, -0.0, 1u]'],
    [String.raw`x in ['a"b', r'\', '\x01\u200bé']`, String.raw`x in ["a\"b", "\\", "\x01\u200bé"]`],
    [String.raw`x in [b'aé\xff', br'\n']`, String.raw`x in [b"\141\303\251\377", b"\134\156"]`],
    ['name == """a\r\n"b" """', String.raw`name == "a\n\"b\" "`],
    ['[?m.?a,1]==[] && {?x?"a":"b":m[?"a"]}=={}', '[?m.?a, 1] == [] && {?x ? "a" : "b": m[?"a"]} == {}'],
    ['.google.protobuf.Duration{seconds:.count,}==at-at', 'google.protobuf.Duration{seconds: .count} == at - at'],
    ['m.all(k,has(m.if))', 'm.all(k, has(m.if))'],
    [`name == "${'a'.repeat(65)}" || true`, `name == "${'a'.repeat(65)}" || true`],
    [`name == "${'a'.repeat(66)}" || true`, `name == "${'a'.repeat(66)}" ||\ntrue`],
  ])('%j', (text, expected) => {
    expect(reprint(text)).toBe(expected)
    expect(parseCaveat(expected, PARAMETERS)).toEqual(parseCaveat(text, PARAMETERS))
  })

  test('any expression parses back to the same tree', () => {
    const operators = fc.constantFrom('&&', '||', '==', '!=', '<', 'in', '+', '-', '*', '/')
    const { term } = fc.letrec<{ term: string }>((tie) => ({
      term: fc.oneof(
        { maxDepth: 3, depthSize: 'max' },
        fc.oneof(
          fc.constantFrom('x', '-1', '2u', 'null', 'true'),
          fc.string({ unit: 'binary' }).map((text) => JSON.stringify(text)),
          fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value.toExponential()),
        ),
        fc.constant('x'),
        fc.tuple(tie('term'), operators, tie('term')).map(([a, op, b]) => `(${a}) ${op} (${b})`),
        fc.tuple(tie('term'), operators).map(([a, op]) => `x ${op} (${a})`),
        fc.tuple(tie('term'), tie('term')).map(([a, b]) => `(${a}) ? (${b}) : x`),
        fc
          .tuple(tie('term'), fc.constantFrom('!(#)', '-(#)', '(#).a', 'x[#]', '[?(#).?a]', '(#).map(x, x)'))
          .map(([a, shape]) => shape.split('#').join(a)),
      ),
    }))
    const property = fc.property(term, (text) => {
      let tree: Expression
      try {
        tree = parseCaveat(`x == (${text})`, PARAMETERS)
      } catch (error) {
        // An ill-typed expression is skipped.
        fc.pre(!(error instanceof ExpressionError))
        throw error
      }
      expect(parseCaveat(printExpression(tree), PARAMETERS)).toEqual(tree)
    })
    fc.assert(property, { seed: 1, numRuns: 500 })
  })
})

// SpiceDB rejects these, but datastores may hold them.
test.each([
  'm.?a.orValue(1) == 1 && optional.of(true).orValue(x) /* why */',
  '([true] + [x])[0]',
  'x.contains(1)',
  '[at, null][0] == "a"',
  '[].all(e, (true ? e : 1) == "a")',
  'duration(1) == at - at',
  'type(x).name == "a"',
])('%s compiles', (text) => {
  expect(reprint(reprint(text))).toBe(reprint(text))
})

describe('compile errors', () => {
  test.each([
    ['/* é */ cuont > 1', 'cuont', 'unknown parameter `cuont`; did you mean `count`?'],
    ['name.startswith("a")', 'name.startswith("a")', 'unknown function `startswith`; did you mean `startsWith`?'],
    ['name.lowerAscii() == name', 'name.lowerAscii()', 'unknown function `lowerAscii`'],
    ['size(count) == 1', 'size(count)', 'found no matching overload for `size(int)`'],
    ['true && count > 1.5', 'count > 1.5', 'no such overload: int > double'],
    ['count == name', 'count == name', 'no such overload: int == string'],
    ['m[1] == 1', '1', 'the keys of this map are `string`, not `int`'],
    ['at.seconds == 1', 'at.seconds', 'cannot index type `timestamp`'],
    ['count.all(e, true)', 'count', '`all` needs a list or a map, not `int`'],
    ['m.all(k, k)', 'k', 'the condition of `all` must be `bool`, not `string`'],
    ['has(m)', 'has(m)', '`has` takes a field, as in `has(m.key)`'],
    ['[?count] == []', 'count', '`?` must be followed by one optional value'],
    ['count + 1', 'count + 1', 'the expression must be `bool`, not `int`'],
    ['x.a', 'x.a', 'the expression must be `bool`, not `dyn`'],
    [
      'google.protobuf.Duration{hours: 1} == at',
      'hours',
      'the fields of `google.protobuf.Duration` are `seconds` and `nanos`',
    ],
    ['count = 1', '=', 'unexpected character `=`; did you mean `==`?'],
    ['count > 1 name', 'name', 'unexpected `name`'],
    ['count > 9223372036854775808', '9223372036854775808', 'this number does not fit in an `int`'],
    ['name == "a', '"', 'this string is never closed'],
    ['if > 1', 'if', '`if` is a reserved word'],
    ['count > ', '', 'the expression is incomplete'],
    [' ', '', 'the expression is incomplete'],
  ])('%j', (text, offendingText, message) => {
    const error = compileError(text)
    expect([text.slice(error.start, error.end), error.message]).toEqual([offendingText, message])
  })

  test.each([
    ['brackets', `${'('.repeat(20_000)}true${')'.repeat(20_000)}`, 'nested more than 250 deep'],
    ['a sum', `0${' + 1'.repeat(20_000)} > 0`, 'nested more than 250 deep'],
    ['fields', `x${'.a'.repeat(20_000)} == 1`, 'nested more than 250 deep'],
    ['prefixes', `${'!-'.repeat(20_000)}x`, 'unexpected `-`'],
    ['a doubling type', `[1]${'.map(e, {e: e})'.repeat(50)} == []`, 'nested too deep'],
    ['text', `name == "${'a'.repeat(100_000)}"`, 'longer than 100000'],
    ['text once reprinted', `x == b"${'a'.repeat(30_000)}"`, 'longer than 100000'],
  ])('a size limit rejects %s', (_name, text, message) => {
    expect(compileError(text).message).toContain(message)
  })

  test.each([
    ['nesting', `${'-('.repeat(248)}count${')'.repeat(248)} == 1`],
    ['choices', `${'count == 0 ? false : '.repeat(248)}true`],
    ['lists', `size(${'['.repeat(247)}count${']'.repeat(247)}) == 1`],
    ['macros', `${'[1].all(e, '.repeat(124)}e == count${')'.repeat(124)}`],
    ['alternatives', `${'false || '.repeat(10_000)}count == 1`],
  ])('%s at the limit runs and parses back', (_name, text) => {
    const caveat = compileCaveat('rule', PARAMETERS, text)
    expect(caveat.evaluate({ count: 1 }, {})).toBe(true)
    expect(reprint(caveat.expression)).toBe(caveat.expression)
  })

  test('any run of tokens is accepted, or rejected with a one-line error that points into the text', () => {
    const tokens = 'x m 1 "a" true ( ) [ ] { } , : ? . .? ! - == < in && has( .map(x, optional.of( .orValue('.split(' ')
    const property = fc.property(fc.array(fc.constantFrom(...tokens), { maxLength: 8 }), (parts) => {
      const text = parts.join(' ')
      try {
        reprint(reprint(text))
      } catch (error) {
        if (!(error instanceof ExpressionError)) throw error
        expect(error.message).toMatch(/^.+$/)
        expect(error.start <= error.end && error.end <= text.length).toBe(true)
      }
    })
    fc.assert(property, { seed: 1, numRuns: 1000 })
  })
})

test('usedParameters holds the parameters that the expression names', () => {
  expect(compileCaveat('rule', PARAMETERS, 'm.name == count /* at */').usedParameters).toEqual(new Set(['m', 'count']))
})
