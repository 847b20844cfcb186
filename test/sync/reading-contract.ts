import { expect, test } from 'vitest'
import { times } from '../support/seeded.js'
import { readMembers } from './support.js'

const BY_CURSOR = 'SELECT * FROM staff WHERE k > ?<cursor> ORDER BY k LIMIT ?<limit>'
const BY_OFFSET = 'SELECT * FROM staff ORDER BY k LIMIT ?<limit> OFFSET ?<offset>'
const LOST = /line 1: .*(rows would be lost|never NULL)/
const KEYS = [
  ['BIGINT', '-9223372036854775808', '0', '9007199254740992', '9007199254740993'],
  ['VARCHAR(9)', "''", "'0'", "'10'", "'9'"],
]

/** Cases for `pairs`, given how the source writes a JSON value. */
const decimalAndJsonPairs = (json) => [
  ['SUM(100)', 'SUM(20)', '.a > .b && .a >= 99.5 && .b <= 20 && (true ? .a : .b) > (false ? .a : .b)'],
  ['100.0', '20.00', '.a + .b > 119 && .b + .b < .a && .a + .b == 120'],
  ['1.500000000000000001', '1.5', '.a != .b && .a != null && .b == 1.5'],
  [
    json('"All"'),
    json('"all"'),
    "string(.a) == 'All' && toLower(.a) == 'all' && toUpper(string(.b)) in ['ALL'] && !(.b != resource.ID)",
  ],
  ['-1.5', '-1.25', '.a < .b && cols.a < cols.b'],
  ['0.00', '0.0', ".a == .b && .a in [.b] && [.a] == [.b] && .a == '0.00' && .a != 'x' && .a in {0: 1}"],
  ['9007199254740993.00', '9007199254740992.0', ".a > .b && .a != .b && string(.a) == '9007199254740993.00'"],
  [
    json('"locked"'),
    json('null'),
    `.a == 'locked' && .a == '"locked"' && .a in ['locked'] && .a != 'open' && .b == null`,
  ],
  [json('100'), json('20'), '.a > .b && .a == 100'],
  [json('"2031"'), json('[1]'), ".a > '2030' && .b == '[1]'"],
]

/**
 * Declares the tests of types and paging that every kind of source must pass. The cases are in the source's own SQL:
 * - `flags`: types of column that can hold '0' and '1';
 * - `keys`: a type, and distinct values of it; `tiedKeys`: the same, but the database takes the middle two for equal;
 * - `values`: a type, a value, and CEL that must hold for it as `.it`;
 * - `json`: makes the SQL for a JSON value, if the source has decimals and JSON as types;
 * - `pairs`: two values, and CEL that must hold for them as `.a` and `.b`;
 * - `parameters`: CEL for `?<it>`, and SQL that must hold for it. `?<ten>` is 10.
 */
export function readingContract(
  makeSource,
  { flags, keys, tiedKeys, values = [], json = undefined, pairs = [], parameters },
) {
  /** `fill` recreates the table `staff` with one row for each literal, and returns their logins: u0, u1 and so on. */
  async function staff() {
    const { dsn, exec } = await makeSource()
    async function fill(type, literals, column = 'k') {
      await exec(`DROP TABLE IF EXISTS staff; CREATE TABLE staff (login VARCHAR(9), ${column} ${type});
        INSERT INTO staff VALUES ${literals.map((literal, n) => `('u${n}', ${literal})`)}`)
      return literals.map((_, n) => `u${n}`).sort()
    }
    const paged = (query, page_size = 2) => readMembers(dsn, { query, pagination: { primary_key: 'k', page_size } })
    return { dsn, fill, paged }
  }

  test('a disabled user is skipped, however the flag is stored and compared', async () => {
    const { dsn, fill } = await staff()
    for (const type of flags) {
      await fill(type, type.startsWith('BIT') ? ["b'0'", "b'1'"] : ["'0'", "'1'"], 'disabled')
      const skipping = (skip_if) => readMembers(dsn, { query: 'SELECT * FROM staff', skip_if })
      // A decimal is text such as `1.00`, and bytes are no number.
      const more = /^(NUMERIC|DECIMAL)/.test(type) ? [] : [".disabled in ['1']"]
      if (!type.startsWith('BINARY')) more.push('.disabled == 1')
      for (const skip_if of ['.disabled == true', '.disabled != false', ...more])
        expect(await skipping(skip_if), `${type}: ${skip_if}`).toEqual(['u0'])
      await expect(skipping(".disabled == timestamp('2030-01-01T00:00:00Z')")).rejects.toThrow('cannot be compared')
    }
  })

  test('a column keeps its type and its precision', async () => {
    const { dsn, fill } = await staff()
    for (const [type, literal, holds] of [['BIGINT', '9007199254740993', '.it == 9007199254740993'], ...values]) {
      await fill(type, [literal, 'NULL'], 'it')
      const skip_if = `.it != null && (${holds})`
      expect(await readMembers(dsn, { query: 'SELECT * FROM staff', skip_if }), type).toEqual(['u1'])
    }
  })

  test('two columns are compared by what they mean, and not as text', async () => {
    const { dsn } = await makeSource()
    for (const [a, b, holds] of [['100', '20', '.a > .b'], ...(json ? decimalAndJsonPairs(json) : []), ...pairs]) {
      const query = `SELECT 'ann' AS login, ${a} AS a, ${b} AS b`
      const results = [
        await readMembers(dsn, { query, skip_if: holds }),
        await readMembers(dsn, { query, skip_if: `!(${holds})` }),
      ]
      expect(results, `${a}, ${b}: ${holds}`).toEqual([[], ['ann']])
    }
  })

  if (json)
    test('a JSON value ties a row to its resource, and a JSON null is rejected as an id', async () => {
      const { dsn } = await makeSource()
      const query = `SELECT 'ann' AS login, ${json('"all"')} AS team`
      expect(await readMembers(dsn, { query, skip_if: '.team != resource.ID' })).toEqual(['ann'])
      await expect(readMembers(dsn, { query: `SELECT ${json('null')} AS login` })).rejects.toThrow('it is NULL')
    })

  test('of two columns with one name, neither is taken for the other', async () => {
    const { dsn, exec } = await makeSource()
    await exec(`CREATE TABLE seats (login VARCHAR(9), active INT); CREATE TABLE people (login VARCHAR(9), active INT);
      INSERT INTO seats VALUES ('ann', 1), ('bob', 0); INSERT INTO people VALUES ('ann', 1), ('bob', 1)`)
    const selecting = (list, skip_if?) =>
      readMembers(dsn, { query: `SELECT ${list} FROM seats s JOIN people p ON s.login = p.login`, skip_if })
    const TWO = 'two columns named `active`'
    for (const list of [
      's.*, p.*',
      '*',
      's.login, s.active, p.active',
      's.*, p.*, COALESCE(s.active, ABS(0)) AS other',
      "s.*, p.*, 'x active, y' AS other",
      'p.*, s.active, p.active',
    ])
      await expect(selecting(list, '.active != true'), list).rejects.toThrow(TWO)
    await expect(selecting('*', ".active == 1 || 'all' != resource.ID")).rejects.toThrow(TWO)
    await expect(selecting('*', '.active')).rejects.toThrow(TWO)
    expect(await selecting('*')).toEqual(['ann', 'bob'])
    expect(await selecting('p.*, s.active', '.active != true')).toEqual(['ann'])
    const replaced = 'SELECT *, UPPER(login) AS login FROM seats WHERE EXISTS (SELECT * FROM people)'
    expect(await readMembers(dsn, { query: replaced })).toEqual(['ANN', 'BOB'])
    // MySQL refuses such a subquery itself.
    const nested = 'SELECT * FROM (SELECT * FROM people p JOIN seats s ON s.login = p.login) joined'
    await expect(readMembers(dsn, { query: nested, skip_if: '.active != true' })).rejects.toThrow(
      /two columns|Duplicate column/,
    )
  })

  test('a variable keeps its type', async () => {
    const { dsn } = await makeSource()
    for (const [it, holds] of [['(null)', '1 + ?<it> IS NULL'], ...parameters]) {
      const query = `SELECT 'ann' AS login FROM (SELECT 1) one WHERE ${holds}`
      expect(await readMembers(dsn, { vars: { it, ten: 10 }, query }), holds).toEqual(['ann'])
    }
    await expect(readMembers(dsn, { vars: { it: -5 }, query: 'SELECT ?<it|unquoted>' })).rejects.toThrow('would change')
  })

  test('paging gives every row once, for each type of key and in either direction', async () => {
    const { fill, paged } = await staff()
    const descending = BY_CURSOR.replace('k >', 'k <').replace('BY k', 'BY k DESC')
    for (const [type, ...literals] of [...KEYS, ...keys]) {
      const logins = await fill(type, literals)
      for (const query of [BY_CURSOR, descending, BY_OFFSET])
        expect(await paged(query, 1), `${type}: ${query}`).toEqual(logins)
    }
  })

  test('paging fails where it would lose rows', async () => {
    const { fill, paged } = await staff()
    for (const [type, ...literals] of [['INT', 1, 2, 2, 3], ['INT', 1, 2, 3, 4, 5, 'NULL'], ...tiedKeys]) {
      await fill(type, literals)
      for (const query of [BY_CURSOR, BY_CURSOR.replace('?<limit>', '2')])
        await expect(paged(query), `${type}: ${query}`).rejects.toThrow(LOST)
    }
    await fill('INT', [1, 5, 7, 3])
    await expect(paged(BY_CURSOR.replace('BY k', 'BY login'))).rejects.toThrow(LOST)
    await expect(paged(`SELECT * FROM (${BY_CURSOR}) page WHERE k = 7`)).rejects.toThrow(LOST)
  })

  test('a page that a filter shortens after an inner limit is not taken for the last', async () => {
    const { fill, paged } = await staff()
    const logins = await fill('INT', [0, 1, 2, 3, 4, 5, 6])
    const around = (inner) => `SELECT * FROM (${inner}) page WHERE k <> 1 ORDER BY k LIMIT ?<limit>`
    expect(await paged(around(BY_CURSOR))).toEqual(logins.filter((login) => login !== 'u1'))
    const ofThree = around(BY_CURSOR.replace('?<limit>', '3'))
    expect(await paged(ofThree)).toEqual(logins.filter((login) => login !== 'u1'))
    await expect(paged(ofThree.replace('k <> 1', 'k NOT IN (1, 2, 3)'))).rejects.toThrow(LOST)
    await expect(paged(around(BY_OFFSET))).rejects.toThrow(LOST)
  })

  test('offsets over ties, or with no order, give every row once or fail', async () => {
    const { fill, paged } = await staff()
    const logins = await fill(
      'INT',
      times(300, (n) => n % 3),
    )
    for (const query of [BY_OFFSET, BY_OFFSET.replace('ORDER BY k', '')])
      expect([logins, expect.stringMatching(LOST)]).toContainEqual(await paged(query, 30).catch(String))
    expect(await paged(BY_OFFSET.replace('BY k', 'BY k, login'), 30)).toEqual(logins)
  })
}
