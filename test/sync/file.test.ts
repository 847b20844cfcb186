// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the file's own syntax
import { expect, test } from 'vitest'
import { parseSyncFile } from '../../src/integrations/sync/file/sync-file.js'
import { decodeName, toRelationName } from '../../src/integrations/sync/schema-names.js'
import { validateSettings } from '../../src/integrations/sync/sources/open.js'
import { parseTime } from '../../src/integrations/sync/sources/times.js'
import { compileSchema } from '../../src/schema/compile.js'
import { seeded, times } from '../support/seeded.js'

const FILE = `connect: { dsn: 'oracle://\${USER}@db/app' }
resource_types:
  role:
    list:
      query: SELECT 1
      map: { id: .id, display_name: .id }
    grants:
      - query: SELECT 2
        map:
          - principal_type: role
            entitlement_id: member
            principal_id: .who
`
const parse = (text) => parseSyncFile('sync.yaml', text, () => {})
const compile = (source) =>
  parse(FILE.replace('.who', () => JSON.stringify(source))).types[0].grants[0].entries[0].principalId
const cols = new Map(
  Object.entries({
    id: 7n,
    in: 'ops team',
    bytes: Buffer.from('é'),
    odd: Buffer.from([0xff]),
    none: null,
    at: parseTime('2030-01-01 01:00:00.000001+01'),
    php: 'a:3:{s:3:"zé";b:1;i:0;a:1:{s:1:"x";s:2:"";";}s:1:"a";N;}',
  }),
)
const SCOPE = {
  cols,
  resource: new Map([
    ['ID', '7'],
    ['profile', new Map([['k', 'v']])],
  ]),
}

test.each([
  ['aboard', 'aboard'],
  ['.id', '7'],
  ['.bytes', 'é'],
  ['.at', '2030-01-01T00:00:00.000001Z'],
  ["timestamp('2030-01-01T00:00:00Z')", '2030-01-01T00:00:00.000Z'],
  ['.id > 5 ? 1.5 : 0.5', '1.5'],
  ["'a .id b' + resource.ID + resource.profile['k']", 'a .id b7v'],
  ['[.in][0].size()', '8'],
  ['.none == null && has(.id) && has(.none) && "none" in cols && !has(.other)', 'true'],
  ["titleCase('o\\'NEIL mary-ann shop_boss') + toUpper(.bytes) + toLower('B')", "O'neil Mary-Ann Shop_bossÉb"],
  ["slugify(' Ops__Team #1 é')", 'ops-team-1'],
  ["phpDeserializeStringArray(.php).join('|')", 'a|zé'],
  ["phpSerializeStringArray(['cook', 'é'])", 'a:2:{s:4:"cook";b:1;s:2:"é";b:1;}'],
])('%s', (source, text) => {
  expect(compile(source).text(SCOPE)).toBe(text)
})

test.each([
  ['.ID', 'line 12: `.ID`: the query has no column `ID`, only `id`, `in`'],
  ['.none', 'it is NULL'],
  ['double(.in) < 1.0', 'cannot convert a string to double'],
  ['.odd', 'not UTF-8'],
  ['string(.odd)', 'line 12'],
  ["phpDeserializeStringArray('a:9:{')[0]", 'not an array that PHP serialized'],
])('%s fails', (source, message) => {
  expect(() => compile(source).text(SCOPE)).toThrow(message)
})

test.each([
  ...['.id == true', "'t' == true", "b'0' == false", ".id == '7'", "'7.00' == .id", "1.5 == '1.50'", '.id == 7.0'],
  ...[".bytes == 'é'", ".id in ['6', '7']", ".id in {'7': 1}", "[[.id]] == [['7']]", "{'a': .id} == {'a': '7'}"],
  ...["['7'].exists(x, x == .id)", ".id == '7' ? true : false", ".id in ['x', 7u]", 'type(.id) == int'],
  ...[
    ".at == timestamp('2030-01-01T00:00:00.000001Z')",
    '.none in [1, null]',
    "'a  '.trim() == 'a'",
    'has(resource.profile.k) && !has(resource.profile.other)',
  ],
])('%s holds', (source) => {
  expect(compile(source).isTrue(SCOPE)).toBe(true)
  expect(compile(`!(${source})`).isTrue(SCOPE)).toBe(false)
})

test.each([
  ...['.id == false', ".id == '7.5'", "9007199254740993 == '9007199254740992'", ".id == ''", ".bytes == 'e'"],
  ...['.none == true', '.id == null', ".id in [1, 'x']", '.id in []', ".at == '0000-00-00 00:00:00'", '[.id] == []'],
  ...[".at == timestamp('2030-01-01T00:00:00Z')", "{'a': 1} == {'b': 1}"],
])('%s does not hold', (source) => {
  expect(compile(source).isTrue(SCOPE)).toBe(false)
  expect(compile(source.replace('==', '!=').replace(/(.* in .*)/, '!($1)')).isTrue(SCOPE)).toBe(true)
})

test.each([
  ...['.in == true', '.in != 1', ".id == '007'", "0 == ''", ".odd == 'ff'", "b'a\\000' == 'a'", '.bytes == 1'],
  ...[".at == '2030-01-01'", '.at == 0', ".id in ['yes', null]", ".id in {'yes': 1}", "[.id] == ['x']", '.id == [7]'],
  ...["{'a': .in} == {'a': 1}", "{7: 1} == {'7': 1}", '.in == 1 ? true : false', '.in == 1 || false'],
  ...['[1].exists(x, x == .in)', ".id < '8'", '.in >= true', '.id ? true : false', 'has(cols.id.disabled)'],
])('%s is an error, and not false', (source) => {
  expect(() => compile(source).isTrue(SCOPE)).toThrow(/line 12: .*(convert one side|overload|bool|cannot look into)/)
})

test('a skip_if is narrowed to one resource only where that is certain', () => {
  const resourceIdsFor = (source) => compile(source).compileResourceIdFilter()(cols)
  expect(
    ['.id == 1 || resource.ID != .in', '.id == 7 || .in != resource.ID', '.none != resource.ID'].map(resourceIdsFor),
  ).toEqual([['ops team'], [], []])
  for (const source of [
    '.in != resource.ID && .id == 7',
    '.in == resource.ID',
    '.in + resource.ID != resource.ID',
    '.gone != resource.ID',
  ])
    expect(resourceIdsFor(source), source).toBeUndefined()
  expect(() => resourceIdsFor('.id != resource.ID')).toThrow('use `string(…)`')
})

test.each([
  ['display_name: .id }', 'display_name: .id, skip_if: .gone }', 'line 6: `skip_if` would skip nothing'],
  ['SELECT 1', 'SELECT 1\n      skip_if: .gone', 'line 6: `skip_if` would skip nothing'],
  ['.who', 'who + 1', 'line 12: invalid expression `who + 1`: unknown name `who`'],
  ['.who', 'toUper(.a)', 'did you mean `toUpper`?'],
  ['.who', '.a +', 'line 12: invalid expression'],
  ['.who', '.who\n            skipif: .x', 'line 13: unknown key `skipif`'],
  ['id: .id', 'id: resource.ID', 'unknown name `resource`'],
  ['SELECT 2', 'SELECT ?<team>', 'line 8: `vars` has no `team`'],
  ['SELECT 2', 'SELECT ?<limit|raw>', 'unknown option `raw`'],
  ['SELECT 2', 'SELECT 2 LIMIT ?<limit>', 'needs just one of'],
  ['SELECT 2', 'SELECT 2 OFFSET ?<offset>', 'with `primary_key`'],
  ['SELECT 2', 'SELECT 2\n        skip_if: .x', 'line 9: `skip_if` belongs in'],
  ['SELECT 2', 'SELECT ?<cursor>\n        pagination: { primary_key: a }', 'needs ORDER BY'],
  ['{ dsn:', '{ password: *Secr3t, dsn:', /line 1: this is not valid YAML; put the value in quotes$/],
  ['member', 'M'.repeat(30), 'line 11: `MMM'],
])('refused at load: %s as %s', (from, to, message) => {
  expect(() => parse(FILE.replace(from, to))).toThrow(message)
})

test('a DSN is cut before its variables go in, and its parts can be overridden', () => {
  const env = { PASS: 'p@ss/w:?#%41', HOST: 'db:3307', URL: 'postgres://a:p%40@[::1]/x?sslmode=require' }
  const parseAddress = (connect) => parse(FILE.replace(/\{.*\}/, () => JSON.stringify(connect))).connection.address(env)
  expect(parseAddress({ dsn: 'mysql://me:${PASS}@${HOST}/a%20b?tls=true' })).toEqual({
    ...{
      engine: 'mysql',
      host: 'db',
      port: '3307',
      database: 'a b',
      user: 'me',
      password: env.PASS,
      params: { tls: 'true' },
    },
  })
  expect(parseAddress({ dsn: '${URL}', port: 6000, params: { a: 1 } })).toMatchObject({
    host: '::1',
    port: '6000',
    password: 'p@',
    params: { sslmode: 'require', a: '1' },
  })
  expect(parseAddress({ scheme: 'sqlite', database: 'a.db' })).toMatchObject({ engine: 'sqlite', database: 'a.db' })
  expect(() => parse(FILE).connection.address({})).toThrow(
    /`oracle` databases; supported are PostgreSQL.*MariaDB.*SQLite/,
  )
  expect(() => parseAddress({ dsn: 'mysql://${NONE}@db' })).toThrow('the environment variable `NONE` is not set')
  for (const dsn of ['mysql://me:sec?ret@db/a', 'mysql://me:12?sec=ret@db/a', 'secretary:secret@db/a'])
    expect(() => parseAddress({ dsn })).toThrow(/^(?!.*sec).*the DSN/)
  expect(() => parseAddress({ dsn: 'mysql://db/a?tls=true&tls=false' })).toThrow('`tls` two different values')

  const mysql = { engine: 'mysql', user: 'my.self', host: 'db', port: '3307', database: 'a', params: { tls: 'true' } }
  for (const [connect, address] of [
    [{ dsn: 'my.self:p@ss/w:?#%41@tcp(db:3307)/a?tls=true' }, { ...mysql, password: env.PASS }],
    [{ dsn: 'mysql://my.self:${PASS}@tcp(${HOST})/a?tls=true' }, { ...mysql, password: env.PASS }],
    [{ dsn: 'me@unix(/run/my.sock)/a' }, { engine: 'mysql', user: 'me', host: '/run/my.sock', database: 'a' }],
    [{ dsn: 'host=db dbname=a password=${PASS}' }, { engine: 'postgres', database: 'a', password: env.PASS }],
    [{ dsn: 'postgres://a:1,[::1]:2/x' }, { host: 'a,::1', port: '1,2' }],
    [
      { dsn: 'postgres://a/x?host=b&dbname=y', host: 'c' },
      { host: 'c', database: 'y' },
    ],
  ])
    expect(parseAddress(connect), connect.dsn).toMatchObject(address)
})

test.each([
  ['tls=custom', '`tls` is true, false'],
  ['tls=', '`tls` is empty'],
  ['TLS=true', 'unknown parameter `TLS`'],
  ['sslmode=require', 'unknown parameter `sslmode`; TLS is set with `tls`'],
  ['tls=true&ssl-mode=DISABLED', 'disagree'],
  ['tls=skip-verify&ssl-ca=ca.pem', '`ssl-ca` needs `tls=true`'],
  ['ssl-mode=VERIFY_CA', 'needs `ssl-ca`'],
  ['ssl-cert=me.pem', 'go together'],
  ['parsetIme=true', 'did you mean `parseTime`?'],
  ['timeout=5', '`timeout` is a duration'],
  ['loc=Mars', '`loc` is'],
  ['charset=latin1', '`charset` is not supported'],
  ['sql_select_limit=10', '`sql_select_limit` is not supported'],
  ['transaction_isolation=READ-UNCOMMITTED', '`transaction_isolation` is not supported'],
])('the MySQL parameter %s is refused without connecting', async (params, message) => {
  const { connection } = parse(FILE.replace(/oracle:[^']*/, `mysql://db/app?${params}`))
  await expect(validateSettings(connection, {})).rejects.toThrow(message)
})

test('any name becomes a valid one, reversibly', () => {
  expect(['member', 'id', 'relation', 'read-only', 'x__id'].map(toRelationName)).toEqual([
    'member',
    'x__id',
    'x__relation',
    'x__read_2donly',
    'x__x_5f_5fid',
  ])
  const below = seeded(3)
  const pieces = ['a', 'u', 'z', '_', 'x__', '2d', '-', 'É', '李', '😀', ' ', '\0', 'nil', '_u', '_z']
  const names = new Set([
    'Администратор',
    ...times(3000, () => times(1 + below(4), () => pieces[below(pieces.length)]).join('')),
  ])
  for (const name of names) expect(decodeName(toRelationName(name))).toBe(name)
  const schema = `use expiration\nuse self\ndefinition thing {\n${[...names].map((name) => `relation ${toRelationName(name)}: thing\n`).join('')}}`
  expect(compileSchema(schema).definitions.get('thing').members.size).toBe(names.size)
})
