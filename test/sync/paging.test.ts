import Libsql from 'libsql'
import { expect, test } from 'vitest'
import { withoutCursorBound } from '../../src/integrations/sync/file/paging-sql.js'
import { parseSyncFile } from '../../src/integrations/sync/file/sync-file.js'
import { MAX_PAGE_BYTES, readRows } from '../../src/integrations/sync/read/paging.js'
import { createRowBuilder } from '../../src/integrations/sync/sources/rows.js'
import { joinFragments } from '../../src/integrations/sync/sources/source.js'
import { seeded, times } from '../support/seeded.js'

const QUERIES = {
  offset: 'ORDER BY id LIMIT ?<limit> OFFSET ?<offset>',
  cursor: 'WHERE id > ?<cursor> ORDER BY id LIMIT ?<limit>',
  'cursor with its own limit': 'WHERE id > ?<cursor> ORDER BY id LIMIT 3',
  unpaged: 'ORDER BY id',
}

async function read(rows, rest, { page_size = 2, bytes = MAX_PAGE_BYTES, made = () => 0 } = {}) {
  const database = new Libsql(':memory:')
  database.exec('CREATE TABLE things (id, body)')
  for (const row of rows) database.prepare('INSERT INTO things VALUES (?, ?)').run(row)
  const list = {
    query: `SELECT * FROM things ${rest}`,
    pagination: { primary_key: 'id', page_size },
    map: { id: '.id', display_name: 'x' },
  }
  const file = parseSyncFile(
    'f',
    JSON.stringify({ connect: { scheme: 'sqlite' }, resource_types: { thing: { list } } }),
    () => {},
  )
  const pages = []
  const source = {
    firstPage: (statementFrom, onRow) => source.query(statementFrom(-1n), onRow),
    async query(statement, onRow) {
      const [sql, { parameters }] = [joinFragments(statement, () => '?'), statement]
      pages.push([])
      for (const values of database.prepare(sql).raw().safeIntegers().all(parameters))
        onRow(createRowBuilder(sql, [{ name: 'id' }, { name: 'body' }])(values))
    },
  }
  await readRows(
    source,
    file.types[0].list.query,
    undefined,
    { bytes },
    (row) => pages.at(-1).push(row.get('id')) && made(),
  )
  // The read that checks the others consumes nothing.
  return pages.filter((page) => page.length > 0)
}

test.each(Object.entries(QUERIES))(
  '%s: every row comes once, whatever the sizes of rows and pages',
  async (_, rest) => {
    for (let seed = 0; seed < 150; seed++) {
      const below = seeded(seed)
      const idOf = (n) => (seed % 2 ? BigInt(n * 3) : `k${String(n).padStart(3, '0')}`)
      const rows = times(below(60), (n) => [idOf(n), 'x'.repeat([0, 100, 3000, 20_000][below(4)])])
      const options = { page_size: 1 + below(25), bytes: 1 + below(15_000), made: () => [0, 50, 30_000][below(3)] }
      expect((await read(rows, rest, options)).flat(), `seed ${seed}`).toEqual(rows.map(([id]) => id))
    }
  },
)

test.each(['offset', 'cursor'])('%s: pages end at 3 MiB, and an oversized row has one to itself', async (strategy) => {
  const rows = [1, 1, 1, 4, 1].map((mebibytes, n) => [BigInt(n), 'x'.repeat(mebibytes * 2 ** 20)])
  expect(await read(rows, QUERIES[strategy], { page_size: 50 })).toEqual([[0n, 1n], [2n], [3n], [4n]])
})

test.each([
  [[1n, 2n, 2n, 3n], QUERIES.cursor, 'a key is repeated'],
  [[1n, 2n, 3n, 4n], QUERIES.cursor.replace('BY id', 'BY id DESC'), 'does not begin where'],
  [[1n, 2n, 3n, 4n], 'ORDER BY id * (1 - ?<offset>) LIMIT ?<limit> OFFSET ?<offset>', 'does not begin where'],
  [[1n, 2n, 2n, 3n], QUERIES.cursor.replace('?<limit>', '2'), 'do not add up'],
  [[1n, 5n, 7n, 3n], 'WHERE id > ?<cursor> ORDER BY rowid LIMIT ?<limit>', 'do not add up'],
  [[1n, 2n, null], 'WHERE id > ?<cursor> ORDER BY id NULLS LAST LIMIT ?<limit>', 'never NULL'],
  [[1n, 2n, 3n, 4n], 'WHERE id > ?<cursor> ORDER BY id LIMIT min(?<limit>, 3)', 'cannot be read as one page'],
  [[1.5], QUERIES.cursor, 'unexpected type for primary key'],
])('a query that would lose rows is refused: %s %s', async (ids, rest, message) => {
  await expect(
    read(
      ids.map((id) => [id, '']),
      rest,
    ),
  ).rejects.toThrow(message)
})

test('tied rows that change places between pages are detected, though every page begins with the right key', async () => {
  const rows = times(6, (n) => ['same', `row ${n}`])
  const shifting = 'ORDER BY iif(?<offset> = 2, -rowid, rowid) LIMIT ?<limit> OFFSET ?<offset>'
  await expect(read([...rows, ['same', 'last']], shifting)).rejects.toThrow('do not add up')
  expect((await read([...rows, ...rows], QUERIES.offset)).flat()).toHaveLength(12)
})

test.each([
  ['WHERE u.id>?<Cursor> ORDER', 'WHERE u.id> NULL IS NULL ORDER'],
  ['WHERE a || b < ?<cursor>::text AND c', 'WHERE a || b < NULL IS NULL AND c'],
  ['WHERE id > CAST(?<cursor> AS SIGNED) -- note', 'WHERE id > NULL IS NULL -- note'],
  ['WHERE (id >= UNHEX(?<cursor>))', 'WHERE (id >= NULL IS NULL)'],
  ['WHERE ?<cursor> < u.id ORDER', 'WHERE NULL < u.id IS NULL ORDER'],
  ...['id <> ?<cursor>', 'doc -> ?<cursor>', 'NOT (id <= ?<cursor>)', 'id > ?<cursor> + 1'].map((sql) => [sql, sql]),
])('on a first page, %s is %s', (sql, first) => {
  expect(withoutCursorBound(sql)).toBe(first)
})
