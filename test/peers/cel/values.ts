// The literals and context values that random caveats are built from. The pools are small, so that two values are often
// equal.

const words = (text) => text.trim().split(/\s+/)

const TIMESTAMPS = words(`
  2024-03-10T06:59:59Z 2024-03-10T07:00:00Z 2024-03-10T09:00:00+02:00 2024-03-10T12:30:00+05:30 2024-03-10T07:00:00+00:00
  2024-12-31T23:59:59.999999999Z 2024-02-29T00:00:00.5-08:00 1970-01-01T00:00:00Z 1969-12-31T23:59:59.25Z
  0001-01-01T00:00:00Z 9999-12-31T23:59:59Z 1900-01-01T00:00:00.1234567891Z 0001-01-01T00:00:00+01:00
  9999-12-31T23:00:00-05:00 0000-06-01T00:00:00Z 2024-03-10T7:00:00Z 2024-03-10T07:00:00,5Z 2024-03-10T07:00:00+24:00`)
const DURATIONS = words(
  '0 0s 1s 1.5s -1.5s 90m 1h30m 24h 1ns -1us 1µs +.5ms 1.h 0.3333333333333333333h 2562047h -2562047h47m16.854775808s',
)
const NUMERALS = [
  ...words(`0 1 -1 +2 007 1.0 1.5 .5 5. 1e3 1E-2 -0 1e400 1e-400 9007199254740993 9223372036854775807 9223372036854775808
  -9223372036854775809 18446744073709551615 18446744073709551616 1.00000000000000000000001 0.99999999999999999999999
  9223372036854775807.1 1p2 3p-1 0x10 0x1p2 0x1.8p1 1_0 1__0 Inf -inf Infinity NaN 1e one`),
  '',
  ' 1',
]
const ADDRESSES = words(
  '10.0.0.1 10.1.2.3 192.0.2.255 0.0.0.0 ::1 :: 2001:db8::1 2001:DB8:0::1 ::ffff:10.0.0.1 ::10.0.0.1 fe80::1%eth0',
)
const STRINGS = ['', 'a', 'b', 'ab', 'abc', 'A', 'k', 'a b', 'a\nb', 'é', 'ß', '😀', '\uffff', 'true', '1', 'a@b.org']

/** Text for the arguments that have a syntax of their own. */
export const TEXTS = {
  timestamp: [...TIMESTAMPS, '2024-02-30T00:00:00Z', '2024-03-10', '2024-03-10t07:00:00z', '2024-03-10T07:00:60Z', ''],
  duration: [...DURATIONS, '', '1', '1d', '2562048h', '1 s', '-'],
  number: NUMERALS,
  bool: words('true false t f T F 1 0 True FALSE tRUE yes'),
  zone: [
    '',
    ...words(
      'UTC Local Europe/Paris America/New_York Asia/Kolkata +05:30 -00:20 1:5 +001:00 23:59 +24:00 +01:60 Mars/Base Europe/PARIS US/Eastern Us/Eastern IST 5',
    ),
  ],
  cidr: words(
    '10.0.0.0/8 10.0.0.1/32 10.1.2.2/31 0.0.0.0/0 ::/0 2001:db8::/32 fe80::/10 ::ffff:10.0.0.0/104 10.0.0.1 10.0.0.0/33 10.0.0.0/08',
  ),
  pattern: [
    '',
    ...words(
      String.raw`a ^a b$ ^ab?c?$ a|é (?i)^A . ^.$ ^..$ \d+ \bb (?m)^b (?s)a.b [^a] \pL{2} ^\w+@\w+\.org$ (a*)*c [[:upper:]] ( a{2,1} (?=a) \1`,
    ),
  ],
}

export const quoted = (text) => JSON.stringify(text)

export const LITERALS = {
  bool: ['true', 'false'],
  int: words('0 1 1 2 2 3 -1 -2 10 0x10 1710054000 9007199254740993 9223372036854775807 -9223372036854775808'),
  uint: words('0u 1u 1u 2u 3U 9223372036854775808u 18446744073709551615u'),
  double: [
    ...words('0.0 -0.0 1.0 1.0 2.0 1.5 -1.5 .1 1e6 1e21 1e-7 9007199254740992.0 9223372036854775808.0 1.7e308'),
    '(0.0 / 0.0)',
    '(1.0 / 0.0)',
  ],
  string: [...STRINGS.map(quoted), "'a'", 'r"a\\b"', '"""ab"""', '"\\x61\\u00e9\\141"'],
  bytes: words(String.raw`b"" b"a" b"ab" b"é" b"\xff" b"\000"`),
  timestamp: TIMESTAMPS.slice(0, 12).map((text) => `timestamp("${text}")`),
  duration: DURATIONS.map((text) => `duration("${text}")`),
  type: words(
    'int uint double string bytes bool list map type null_type optional_type google.protobuf.Timestamp google.protobuf.Duration',
  ),
}

export const KEYS = ['a', 'b', 'k']

/** JSON that a parameter of each type accepts. */
export const VALID_JSON = {
  bool: [true, false],
  int: [0, 1, 1, 2, 3, -1, 10, 1e30, '2', '1e1', '9007199254740993', '-9223372036854775808', '1p1'],
  uint: [0, 1, 2, 3, '2', 1e18, '9223372036854775807'],
  double: [0, 1, 2, 1.5, -1.5, 0.1, 1e21, 1e300, 9007199254740992, '1.5', 'Inf', '-Inf'],
  string: [...STRINGS, ...STRINGS, '10.0.0.0/8', '^a', '1h', 'Europe/Paris', TIMESTAMPS[0]],
  bytes: ['', 'YQ==', 'YWI=', 'w6k=', '/w==', 'YR==', 'YQ\n=='],
  timestamp: TIMESTAMPS,
  duration: DURATIONS,
  ipaddress: ADDRESSES,
  any: [
    null,
    true,
    false,
    0,
    1,
    2,
    1.5,
    'a',
    'ab',
    '1',
    [],
    [1, 'a'],
    [1, 2],
    {},
    { a: 1 },
    { a: { b: 'a' }, k: null },
  ],
}

/** JSON that most types reject. */
export const INVALID_JSON = [
  ...[null, true, 1, -1, 1.5, [], [null], {}, { a: null }, 'YQ', '-_-_'],
  ...NUMERALS,
  ...TEXTS.timestamp.slice(-5),
  ...TEXTS.duration.slice(-5),
  ...words(
    '2024-03-10T07:00:00+25:00 01.2.3.4 1.2.3 1.2.3.4%a 1::2::3 ::% 1:2:3:4::5:6:7:8 1:2:3:4:5:6:7:: 10.0.0.1/8',
  ),
]
