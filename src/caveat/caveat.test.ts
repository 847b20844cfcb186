import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { CloveError } from '../model/errors.js'
import type { Json, JsonObject } from '../model/json.js'
import { type Caveat, compileCaveat } from './caveat.js'
import { formatParameterType, type ParameterType } from './parameter-type.js'

function parseType(text: string): ParameterType {
  const nested = /^(list|map)<(.*)>$/.exec(text)
  return (nested ? { name: nested[1], of: parseType(nested[2]) } : { name: text }) as ParameterType
}

function compile(parameters: string, expression: string): Caveat {
  const pairs = parameters.split(', ').map((parameter) => parameter.split(' '))
  return compileCaveat('rule', new Map(pairs.map(([name, type]) => [name, parseType(type)])), expression)
}

function catchError(action: () => unknown): CloveError {
  try {
    action()
  } catch (error) {
    if (error instanceof CloveError) return error
    throw error
  }
  throw new Error('nothing was thrown')
}

test('a parameter type prints as the schema writes it', () => {
  expect(formatParameterType(parseType('map<list<int>>'))).toBe('map<list<int>>')
})

describe('conversion', () => {
  test.each<[string, Json, string]>([
    ['int', '9007199254740993', 'x == 9007199254740993'],
    ['int', '-1.20e2', 'x == -120'],
    ['int', 1e30, 'x == 9223372036854775807'],
    ['int', '3p1', 'x == 6'],
    ['int', '1.00000000000000000000001', 'x == 1'],
    ['int', '-1e99999999', 'x == -9223372036854775808'],
    ['uint', 2, 'x > 1 && x in [2] && type(x) == uint'],
    ['uint', '18446744073709551615', 'x - 1u == 18446744073709551614u'],
    ['double', '1.5', 'x == 1.5'],
    ['double', '-Inf', 'x < -1e308'],
    ['bytes', '/wA=', 'x == b"\\xff\\x00"'],
    ['duration', '-1h30m', 'x == duration("-5400s")'],
    ['timestamp', '2030-01-01T02:00:00+02:00', 'x == timestamp("2030-01-01T00:00:00Z")'],
    ['timestamp', '2030-01-01T2:00:00,5Z', 'x == timestamp("2030-01-01T02:00:00.5Z")'],
    ['timestamp', '0000-01-01T00:00:00Z', 'x.getFullYear() == 0'],
    ['list<int>', [1, '2'], 'x == [1, 2]'],
    ['map<list<duration>>', { a: ['1s'] }, 'x.a[0] == duration("1s")'],
    ['any', null, 'x == null'],
    ['any', { a: [1] }, 'type(x.a[0]) == double'],
    ['any', { $typeName: 'google.protobuf.BoolValue', value: true }, 'x != true && size(x) == 2'],
  ])('%s accepts %j', (type, x, expression) => {
    expect(compile(`x ${type}`, expression).evaluate(undefined, { x })).toBe(true)
  })

  test.each<[string, Json[]]>([
    ['bool', ['true', 1, null]],
    ['string', [1, null, ['a']]],
    ['int', [1.5, '1.5', '1e-999999999', '', ' 1', '0x10', true, null]],
    ['uint', [-1, '-1']],
    ['double', ['', 'NaN', 'one', null]],
    ['bytes', ['YQ', '-_-_', '====', 1]],
    ['duration', ['', '1', '1d', 1]],
    ['timestamp', ['2030-01-01', '2030-02-30T00:00:00Z', 1]],
    ['ipaddress', ['01.2.3.4', '1.2.3', '0x1.2.3.4', '16909060', '1.2.3.256', '1.2.3.4%a', '1.2.3.4/32']],
    ['ipaddress', ['1::2::3', ':1', '00001::', '::%', '1:2:3:4::5:6:7:8', '::ffff:01.2.3.4']],
    ['list<int>', [{}, [null], ['a'], 1]],
    ['map<int>', [[], { a: 'b' }, null]],
  ])('%s rejects %j', (type, values) => {
    const caveat = compile(`x ${type}`, 'true || x == x')
    const expectedError = { code: 'caveat_parameter', details: { caveat_name: 'rule', parameter_name: 'x' } }
    for (const x of values) {
      expect(catchError(() => caveat.evaluate(undefined, { x }))).toMatchObject(expectedError)
      expect(catchError(() => caveat.validateContext({ x }))).toMatchObject(expectedError)
    }
  })
})

describe('contexts', () => {
  const caveat = compile('limit int, amount int', 'amount <= limit')

  test('the stored context overrides the request, even a bad value', () => {
    expect(caveat.evaluate({ limit: 5 }, { limit: 100, amount: 6 })).toBe(false)
    expect(caveat.evaluate({ limit: 5 }, { limit: 'lots', amount: 5 })).toBe(true)
  })

  test('unknown keys are ignored in a request and rejected in a relationship', () => {
    expect(caveat.evaluate({ limit: 5 }, { amount: 1, limt: 0 })).toBe(true)
    expect(() => caveat.validateContext({ limit: 5 })).not.toThrow()
    expect(() => caveat.validateContext({ limt: 5 })).toThrow('has no parameter `limt`; did you mean `limit`?')
  })

  test('a request context that is modified is read again', () => {
    const member = compile('names list<string>, wait duration', '"ana" in names && wait > duration("1s")')
    const request = { names: ['ana'], wait: '2s' }
    expect(member.evaluate(undefined, request)).toBe(true)
    request.wait = '1s'
    expect(member.evaluate(undefined, request)).toBe(false)
    request.wait = '2s'
    request.names.pop()
    expect(member.evaluate(undefined, request)).toBe(false)
  })

  test.each(['__proto__', 'constructor', 'prototype', 'optional', 'cel', 'google', 'size', 'type'])(
    '%s is an ordinary name and key',
    (name) => {
      const named = compile(`${name} map<int>`, `${name}.${name} == 1 && !has(${name}.toString)`)
      expect(named.evaluate({}, {})).toEqual([name])
      expect(named.evaluate({}, JSON.parse(`{"${name}": {"${name}": 1}}`))).toBe(true)
    },
  )

  test.each([
    'm[secret] == 1',
    'int(secret) == 1',
    'bool(secret)',
    'double(secret) == 1.0',
    'timestamp(secret) == timestamp(0)',
    'duration(secret) == duration("1s")',
    'timestamp(0).getHours(secret) == 1',
    '"a".matches(secret)',
    'ip.in_cidr(secret)',
    '{secret: 1}[secret + secret] == 1',
  ])('the error of %s does not reveal the context', (expression) => {
    const context = { secret: 'Hunter2(', m: {}, ip: '::1' }
    const error = catchError(() => compile('secret string, m map<int>, ip ipaddress', expression).evaluate(context, {}))
    expect(error).toMatchObject({ code: 'caveat_evaluation', details: { caveat_name: 'rule' } })
    expect(error.message).not.toMatch(/Hunter/)
    expect(error.cause).toBeUndefined()
  })
})

describe('partial evaluation', () => {
  const parameters = 'a bool, b bool, c bool, n int, l list<int>, m map<int>'

  test.each<[string, JsonObject, boolean | string[]]>([
    ['b || a', { a: true }, true],
    ['b && a', { a: false }, false],
    ['c && b && a && b', { a: true }, ['b', 'c']],
    ['(b && a) || c', { a: false }, ['c']],
    ['!(b || a)', { a: true }, false],
    ['a ? b : c', { a: false }, ['c']],
    ['a ? b : c', { b: true }, ['a']],
    ['l[n] == 1', {}, ['l']],
    ['n == size(l)', {}, ['l', 'n']],
    ['a ? b : c', { b: true, c: true }, ['a']],
    ['(a ? n : size(l)) > 1', { a: true }, ['n']],
    ['1 / n == 1 && a', { n: 0 }, ['a']],
    ['l.all(e, e > n)', { l: [] }, true],
    ['l.all(e, e > n)', { l: [1] }, ['n']],
    ['l.exists(e, e > n || e == 2)', { l: [1, 2] }, true],
    ['l.all(n, n > 0)', {}, ['l']],
    ['!has(m.k)', {}, ['m']],
    ['m.?k.orValue(1) == 1', {}, ['m']],
    ['m.?k.orValue(n) == 1', { m: { k: 1 } }, true],
    ['[?m.?k] == []', {}, ['m']],
  ])('%s given %j is %j', (expression, context, expected) => {
    expect(compile(parameters, expression).evaluate(undefined, context)).toEqual(expected)
  })

  test('an error is thrown if no missing parameter could prevent it', () => {
    expect(() => compile(parameters, '1 / n + size(l) == 1').evaluate({ n: 0 }, {})).toThrow('division by zero')
  })

  test('supplying the missing parameters leads to a result, which the other parameters cannot change', () => {
    const names = ['a', 'b', 'c', 'd']
    const { formula } = fc.letrec<{ formula: string }>((tie) => ({
      formula: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom(...names),
        tie('formula').map((operand) => `!(${operand})`),
        fc.tuple(tie('formula'), fc.constantFrom('&&', '||', '=='), tie('formula')).map((p) => `(${p.join(' ')})`),
        fc.tuple(tie('formula'), tie('formula'), tie('formula')).map(([x, y, z]) => `(${x} ? ${y} : ${z})`),
        fc.tuple(tie('formula'), tie('formula')).map(([x, y]) => `[${x}, false].exists(a, a || ${y})`),
      ),
    }))
    const world = fc.record({ a: fc.boolean(), b: fc.boolean(), c: fc.boolean(), d: fc.boolean() })
    const property = fc.property(formula, world, fc.subarray(names), (expression, full, given) => {
      const caveat = compile('a bool, b bool, c bool, d bool', expression)
      const only = (keys: readonly string[]): JsonObject =>
        Object.fromEntries(Object.entries(full).filter(([key]) => keys.includes(key)))
      let supplied = given
      let decided = caveat.evaluate(undefined, only(supplied))
      while (typeof decided !== 'boolean') {
        expect(decided.length > 0 && decided.every((name) => !supplied.includes(name))).toBe(true)
        supplied = [...supplied, ...decided]
        decided = caveat.evaluate(undefined, only(supplied))
      }
      expect(decided).toBe(caveat.evaluate(undefined, full))
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })
})

test('a `uint` above the largest `int` is an error only where SpiceDB would answer otherwise', () => {
  const [large, larger] = ['9223372036854775808', '18446744073709551615']
  const same = compile('id uint, owners list<uint>', 'id in owners')
  expect(same.evaluate({ owners: [larger] }, { id: larger })).toBe(true)
  expect(same.evaluate({ owners: [larger] }, { id: 1 })).toBe(false)
  expect(() => same.evaluate({ owners: [larger] }, { id: large })).toThrow(
    'depends on a `uint` above 9223372036854775807',
  )
  // SpiceDB rejects this one.
  expect(compile('id uint', `id == ${larger}u`).evaluate({}, { id: large })).toBe(false)
})

test('a `uint` parameter is converted only through `dyn()`, unless SpiceDB rejects the caveat', () => {
  const evaluate = (expression: string) => compile('id uint', expression).evaluate({}, { id: 7 })
  expect(() => evaluate('string(id) == "7"')).toThrow('wrap it in `dyn()`')
  expect([evaluate('string(dyn(id)) == "7"'), evaluate('string(id + 1u) == "8"')]).toEqual([true, true])
})

test.each([
  [{ a: { b: 1 } }, true],
  [{}, true],
  [{ none: null }, true],
  [{ a: { b: 2 } }, false],
  [{ a: 1 }, false],
  [{ text: {} }, false],
  [{ text: ['x'] }, false],
  [{ absent: null }, false],
])('`isSubtreeOf` of %j is %s', (part, expected) => {
  const whole = { a: { b: 1, c: 2 }, none: null, text: 'x' }
  expect(compile('part map<any>, whole map<any>', 'part.isSubtreeOf(whole)').evaluate({ whole }, { part })).toBe(
    expected,
  )
})

test('`isSubtreeOf` does not treat an int as equal to a double', () => {
  expect(compile('a map<int>, b map<any>', 'a.isSubtreeOf(b)').evaluate({ a: { k: 1 } }, { b: { k: 1 } })).toBe(false)
})

test('`isSubtreeOf` treats timestamps as equal only if they are written in the same zone', () => {
  const caveat = compile('a map<timestamp>, b map<timestamp>', 'a.isSubtreeOf(b)')
  const isSubtree = (a: string, b: string) =>
    caveat.evaluate({ a: { at: `2030-01-01T${a}` } }, { b: { at: `2030-01-01T${b}` } })
  expect([isSubtree('01:00:00Z', '01:00:00Z'), isSubtree('02:00:00+01:00', '02:00:00+01:00')]).toEqual([true, true])
  expect(isSubtree('01:00:00Z', '02:00:00+01:00')).toBe(false)
})
