// The known differences between Clove and SpiceDB. A row holds the parameters, the expression, the request context,
// SpiceDB's outcome and Clove's. For a caveat that SpiceDB accepts, Clove's outcome here must not be yes or no.
// docs/caveats.md lists the same cases.

import { times } from '../../support/seeded.js'

const [LARGE, LARGER] = ['9223372036854775808', '9223372036854775809']
const CUBIC = 'l.all(a, l.all(b, l.all(c, a + b + c >= 0)))'

export const DIFFERENCES = [
  ['a uint, b uint', 'a == b', { a: LARGE, b: LARGER }, 'yes', 'error'],
  ['a uint, b uint', 'a != b', { a: LARGE, b: LARGER }, 'no', 'error'],
  ['ip ipaddress', '[ip] == [dyn(1)]', { ip: '::1' }, 'yes', 'error'],
  ['n int', '{[n]: 1}.size() == n', { n: 1 }, 'yes', 'error'],
  ['m map<int>', 'has([optional.of(m)][0].k)', { m: { k: 1 } }, 'no', 'error'],
  ['m map<bool>', 'true ? has(optional.of(m).k) : false', { m: { k: false } }, 'no', 'error'],
  ['s string', '[string].exists(int, type(s) == int)', { s: 'a' }, 'no', 'error'],
  ['s string', String.raw`s.matches("\\p{Letter}")`, { s: 'a' }, 'yes', 'error'],
  ['s string', `s.matches("${'(a|bc){1000}'.repeat(100)}")`, { s: 'a' }, 'no', 'error'],
  ['l list<bool>', '(true ? l : l)[1 / 0]', {}, 'error', 'conditional l'],
  ['d duration', 'd == duration("1s")', { d: `${'0'.repeat(300)}1s` }, 'yes', 'error'],
  ['n int', 'google.protobuf.ListValue{} == [] && n == 1', { n: 1 }, 'yes', 'refused'],

  // Datastores may hold these caveats, so Clove must keep accepting them.
  ['n uint', 'n + 1u == 2u', { n: 1 }, 'refused', 'yes'],
  ['n int', 'n == 1 /* one */', { n: 1 }, 'refused', 'yes'],
  ['n int', '{n: 1}.size() == 1', { n: 1 }, 'refused', 'yes'],
  ['x any', 'x.contains(1)', { x: 'a' }, 'refused', 'error'],
]

/** Cases that random caveats seldom or never reach, on which the two agree. */
export const AGREEMENTS = [
  ['l list<int>', CUBIC, { l: times(60, (index) => index) }, 'yes'],
  ['n uint', 'string(n) == "1"', { n: 1 }, 'error'],
  ['n uint', 'string(dyn(n)) == "1"', { n: 1 }, 'yes'],
  ['m map<any>', 'm.isSubtreeOf(m) || true', { m: { k: [1] } }, 'error'],
  ['m map<any>', '{}.isSubtreeOf(m) || true', { m: {} }, 'error'],
  ['m map<timestamp>', 'm.isSubtreeOf(m)', { m: { k: '2030-01-01T00:00:00+05:30' } }, 'yes'],
  ['n int', '{b"a": 1}.size() == 1 || n == 1', { n: 1 }, 'error'],
  ['ip ipaddress', '!(ip == dyn(1))', { ip: '::1' }, 'error'],
  ['x any', 'x == 1 || [string].exists(t, type(x) == t)', { x: 1 }, 'error'],
  ['x any', '!(x < 0.0 / 0.0)', { x: null }, 'error'],
  ['x any', '!(x < 0.0 / 0.0)', { x: 'a' }, 'yes'],
  ['x any', '!(0.0 / 0.0 < x)', { x: null }, 'yes'],
  ['type int', 'type == 1', { type: 1 }, 'yes'],
  ['n int', `n${' + 0'.repeat(248)} == 1`, { n: 1 }, 'yes'],
  ['n int', `n${' + 0'.repeat(249)} == 1`, { n: 1 }, 'error'],
  ['n int', `[1].all(e, e${' + 0'.repeat(246)} == n)`, { n: 1 }, 'yes'],
  ['n int', `[1].all(e, e${' + 0'.repeat(247)} == n)`, { n: 1 }, 'error'],
  ['n int', `[1].map(e, e${' + 0'.repeat(245)}) == [n]`, { n: 1 }, 'yes'],
  ['n int', `[1].map(e, e${' + 0'.repeat(246)}) == [n]`, { n: 1 }, 'error'],
  ['t timestamp, d duration', 't - d > t', { t: '2030-01-01T00:00:00Z', d: '-9223372036854775808ns' }, 'error'],
  ['d duration', 'd == duration("20m")', { d: '0.3333333333333333333h' }, 'yes'],
  ['m map<map<bool>>, a string, b string', 'm[a][b]', { m: {} }, 'conditional b'],
  ['m map<bool>, keys map<string>', 'm[keys.k]', { keys: {} }, 'error'],
]
