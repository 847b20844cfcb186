import { expect, test, vi } from 'vitest'
import { openPostgres } from '../../../src/store/open.js'
import { NOT_DELETED } from '../../../src/store/sql/rows.js'
import { testDatabase } from '../../support/databases.js'
import { rel } from '../../support/engine.js'
import { query } from '../../support/postgres.js'
import { times } from '../../support/seeded.js'

const ROWS = times(3000, (n) => rel(`doc:d${n}#viewer@user:u${n}`))
const change = (revision, content) => ({
  revision,
  mark: revision,
  committedAtMs: 1,
  added: [],
  removed: [],
  ...content,
})
const removeAll = (store) => store.transact((transaction) => transaction.append([change(2, { removed: ROWS })]))

// Any other plan walks the table for each row, or the rows for each of the table's.
test.for([
  {
    work: 'reading by resource',
    index: 'clove_by_resource',
    probes: 1,
    run: async (store) =>
      store.readEach(
        ROWS.map((row) => ({ ...row, subjectId: undefined })),
        await store.head(),
        10,
      ),
  },
  { work: 'removing', index: 'clove_relationships_pkey', probes: 1, run: removeAll },
  {
    work: 'removing and collecting',
    index: 'clove_relationships_pkey',
    probes: 2,
    run: (store) => removeAll(store).then(() => store.collectGarbage(5000, 2)),
  },
])(
  '$work probes an index for each row, though the statistics say the table is empty',
  async ({ index, probes, run }) => {
    const url = await testDatabase()
    const store = await openPostgres(url)
    try {
      await query(url, 'ALTER TABLE clove_relationships SET (autovacuum_enabled = false)')
      await store.transact(async (transaction) => {
        await transaction.append([change(1, { added: ROWS })])
        // The read sends the rows, so that the analysis finds pages, and nothing committed in them.
        await transaction.find([ROWS[0]])
        await query(url, 'ANALYZE clove_relationships')
      })
      await run(store)
    } finally {
      await store.close()
    }
    const scans = () => query(url, 'SELECT idx_scan FROM pg_stat_user_indexes WHERE indexrelname = $1', [index])
    await expect.poll(async () => Number((await scans())[0].idx_scan)).toBeGreaterThanOrEqual(probes * ROWS.length)
  },
)

test("a key's live row is found in one probe, however many earlier versions it has", async () => {
  const url = await testDatabase()
  const [key] = ROWS
  const store = await openPostgres(url)
  try {
    await query(url, 'ALTER TABLE clove_relationships SET (autovacuum_enabled = false)')
    await query(
      url,
      `INSERT INTO clove_relationships SELECT n, 0, CASE WHEN n < 1000 THEN n + 1 ELSE ${NOT_DELETED} END,
        'doc', 'd0', 'viewer', 'user', 'u0', '' FROM generate_series(1, 1000) n`,
    )
    await query(url, 'ANALYZE clove_relationships')
    expect(await store.transact((transaction) => transaction.find([key]))).toEqual([key])
  } finally {
    await store.close()
  }
  const sum = "SELECT sum(idx_tup_read) AS read FROM pg_stat_user_indexes WHERE relname = 'clove_relationships'"
  // A session reports its statistics all at once, at the latest when it ends.
  expect(await vi.waitUntil(async () => Number((await query(url, sum))[0].read), 60_000)).toBe(1)
})
