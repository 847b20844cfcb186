import { expect, test } from 'vitest'
import { compileCaveat } from './caveat.js'
import type { ParameterType } from './parameter-type.js'

const PARAMETERS = new Map<string, ParameterType>([
  ['at', { name: 'timestamp' }],
  ['wait', { name: 'duration' }],
  ['doc', { name: 'map', of: { name: 'any' } }],
  ['ip', { name: 'ipaddress' }],
])
const CONTEXT = {
  at: '2024-03-10T04:30:45.123456789+02:00',
  wait: '-1h30m1.5s',
  doc: { owner: { id: 1, team: null }, tags: ['a', 'b'], title: 'x', empty: [] },
  ip: '192.0.2.1',
}

function evaluate(expression: string, request = {}): boolean | readonly string[] {
  return compileCaveat('rule', PARAMETERS, expression).evaluate(request, CONTEXT)
}

test.each([
  '18446744073709551615u / 1u == 18446744073709551615u',
  'dyn(9007199254740993) == 9007199254740992.0 && dyn(1) == 1u && dyn(1) < 1.5',
  '1 / 0 == 1 || true',
  '!(1 / 0 == 1 && false)',
  'int("-007") == -7 && int(-1.9) == -1 && uint("5") == 5u && double(".5") == 0.5',
  'string(1000000.0) == "1e+06" && string(0.25) == "0.25"',
  'size("😀") == 1 && "\\uffff" < "😀" && b"a" < b"b"',
  'string(b"\\xef\\xbb\\xbfa") != "a"',
  '"héllo".matches("(?i)^H\\\\pL+$") && matches("abc", "b")',
  '{1: "a", true: "b"}[1] == "a" && 1 in [2, "a", 1.0]',
  '[1, 2, 3].map(x, x > 1, x * 2) == [4, 6] && [1, 2].filter(x, x > 1) == [2] && [1, 2].exists_one(x, x == 2)',
  '{"k": 1}.map(k, k) == ["k"] && [[1]].all(x, x.all(x, x == 1))',
  '[0, 1].exists(x, 1 / x == 1)',
  'has(doc.owner.team) && "team" in doc.owner && doc.owner.?team.hasValue()',
  'has(doc["owner"].id) && !has(doc.title.id) && !has(doc.?nothing.id) && !(dyn(null) in doc)',
  'doc.?owner.id.value() == 1 && !doc.?nothing.id.hasValue() && doc.tags[?2].orValue("z") == "z"',
  'optional.of(1).orValue(1 / 0) == 1 && optional.none().or(optional.of(2)) == optional.of(2)',
  'optional.of(1).optMap(x, x + 1).value() == 2 && !optional.ofNonZeroValue("").hasValue()',
  '[?doc.?nothing, ?doc.?title, 1] == ["x", 1] && {?"a": doc.?nothing, "b": 1} == {"b": 1}',
  'doc.empty != optional.none() && type(optional.none()) == optional_type',
  'doc.owner.isSubtreeOf(doc.owner) && !doc.owner.isSubtreeOf(doc)',
  '[dyn(int)].exists(t, t == int) && [[int]].exists(types, int in types)',
  'ip != dyn(1) && !(ip in [dyn(1)])',
  'at > timestamp("2024-03-10T02:30:45.123456788Z") && timestamp(2) == timestamp("1970-01-01T00:00:02Z")',
  'wait + at < at && at - wait > at && at - at == duration("0") && at != null',
  'at.getHours() == 2 && at.getMilliseconds() == 123 && at.getDayOfYear() == 69 && at.getDayOfWeek() == 0',
  'at.getFullYear() == 2024 && at.getMonth() == 2 && at.getDate() == 10 && at.getDayOfMonth() == 9',
  'at.getHours("America/New_York") == 21 && at.getMinutes("Asia/Kolkata") == 0 && at.getMinutes("-00:20") == 10',
  'timestamp("0050-01-01T00:00:00Z").getFullYear() == 50',
  'string(at + duration("1h")) == "2024-03-10T05:30:45.123456789+02:00"',
  'wait.getMinutes() == -90 && wait.getMilliseconds() == -5401500 && int(wait) == -5401500000000',
  'string(wait) == "-5401.5s" && string(duration("1ns")) == "0.000000001s"',
  'type(at) == google.protobuf.Timestamp && type(ip) != list && ip == ip',
  '!(0.0 / 0.0 < 1.0) && !(0.0 / 0.0 >= 1.0)',
  '{1: 2, 1: 3} == {1: 3} && {1: 2, 1u: 3}[1u] == 3 && {1.5: 2}[1.5] == 2 && !(dyn(1) in {1.0: 2})',
  '(false ? at : null) == null && ([1] + [dyn("a")])[1] == "a" && [,] == []',
  'google.protobuf.Duration{seconds: 60, ?nanos: optional.none()} == duration("1m")',
  'google.protobuf.Timestamp{seconds: 2} == timestamp(2) && google.protobuf.Int32Value{value: 1} == 1',
  '[1].all(at, .at > timestamp(at))',
  'double("0x1.8p1") == 3.0 && double("1_000") == 1000.0 && bool("T") && at.getHours("+001:00") == 3',
])('%s holds', (expression) => {
  expect(evaluate(expression)).toBe(true)
  expect(evaluate(`!(${expression})`)).toBe(false)
})

test('every zone that the runtime lists is known', () => {
  const zones = Intl.supportedValuesOf('timeZone')
  expect(evaluate(`${JSON.stringify(zones)}.all(zone, at.getHours(zone) >= 0)`)).toBe(true)
})

test.each([
  ['1 % 0 == 1', 'division by zero'],
  ['9223372036854775807 + 1 > 0', 'integer overflow'],
  ['-9223372036854775808 % -1 == 0', 'integer overflow'],
  ['[ip] != [dyn(1)]', 'an ipaddress is compared with a value of another type'],
  ['!(ip == dyn(1))', 'an ipaddress is compared with a value of another type'],
  ['{b"a": 1}.size() == 1 || true', 'a map key cannot be bytes'],
  ['{}.isSubtreeOf(doc) || true', '`isSubtreeOf` takes maps from a context, not map literals'],
  ['doc.isSubtreeOf(doc) || true', '`isSubtreeOf` cannot compare two lists'],
  ['true ? has(doc.?owner.id) : false', '`has` of an optional cannot be a branch'],
  ['has([doc.?owner][0].id)', 'an optional in a list or a map needs `value()`'],
  ['true || [int].exists(t, t == int)', 'a macro cannot bind a type'],
  ['at.getHours("America/new_york") == 21', 'unknown time zone'],
  ['at.getHours("US/EASTERN") == 21', 'unknown time zone'],
  ['{[1]: 1}.size() == 1', 'a map key has the wrong type'],
  ['int("") == 0', 'cannot convert a string to int'],
  ['int("0x10") == 16', 'cannot convert a string to int'],
  ['double("one") != 1.0', 'cannot convert a string to double'],
  ['duration("") == duration("0")', 'cannot convert a string to duration'],
  ['timestamp("2024-02-30T00:00:00Z") < at', 'cannot convert a string to timestamp'],
  ['timestamp("9999-12-31T23:59:59Z") - wait > at', 'timestamp out of range'],
  ['at.getHours("Mars/Base") == 1', 'unknown time zone'],
  ['at.getHours("IST") == 8', 'unknown time zone'],
  ['doc.nothing != 1', 'no such key `nothing`'],
  ['doc.tags[2] != "a"', 'list index out of range'],
  ['doc.tags[dyn(true)] == "b"', 'a list index is not a whole number'],
  ['doc.owner.id + 1 == 2', '`+` does not apply to (double, int)'],
  ['doc.title && true', 'a condition is not a bool'],
  ['doc.title.all(x, true)', 'a macro needs a list or a map'],
  ['doc.?nothing.value() == 1', 'an optional has no value'],
  ['doc.tags.hasValue()', 'a value is not an optional'],
  ['size(dyn(ip)) > 0', '`size` does not apply to (ipaddress)'],
  ['"a".matches("(?=a)")', 'the pattern of `matches` is not a valid RE2 expression'],
  ['ip.in_cidr("192.0.2.1")', 'the argument of `in_cidr` is not a CIDR range'],
  ['ip.in_cidr("192.0.2.0/33")', 'the argument of `in_cidr` is not a CIDR range'],
])('%s fails: %s', (expression, cause) => {
  expect(() => evaluate(expression)).toThrow(`cannot evaluate caveat \`rule\`: ${cause}`)
})

test.each([
  ['192.0.2.1', '192.0.2.200/24', true],
  ['192.0.2.1', '192.0.2.0/31', true],
  ['192.0.2.1', '192.0.2.2/31', false],
  ['192.0.2.1', '0.0.0.0/0', true],
  ['192.0.2.1', '::/0', false],
  ['::ffff:192.0.2.1', '192.0.2.0/24', true],
  ['::ffff:192.0.2.1', '::ffff:192.0.2.0/120', false],
  ['::192.0.2.1', '192.0.2.0/24', false],
  ['2001:DB8::1', '2001:db8::/32', true],
  ['2001:db9::1', '2001:db8::/32', false],
  ['fe80::1%eth0', 'fe80::/10', false],
])('%s in %s is %s', (ip, range, expected) => {
  expect(evaluate(`ip.in_cidr("${range}")`, { ip })).toBe(expected)
})
