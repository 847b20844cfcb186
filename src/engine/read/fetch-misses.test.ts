import { expect, test, vi } from 'vitest'
import { testEngine } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { openMemoryStore } from '../../store/sqlite/open.js'

const HEAP_BYTES = vi.hoisted(() => 64 * 2 ** 20)
const HEAP_BYTES_PER_ROW = 1024

vi.mock('node:v8', async (original) => ({
  ...(await original()),
  getHeapStatistics: () => ({ heap_size_limit: HEAP_BYTES, used_heap_size: 0 }),
}))

test('the lists that a paged node has asked for at any one time would fit a small heap, were they all full', async () => {
  const inner = await openMemoryStore()
  const rows = { asked: 0, peak: 0, total: 0 }
  async function readEach(filters, at, limit) {
    const count = filters.length * limit
    rows.asked += count
    rows.total += count
    rows.peak = Math.max(rows.peak, rows.asked)
    return inner.readEach(filters, at, limit).finally(() => (rows.asked -= count))
  }
  const { subjects } = await testEngine(
    `definition user {}
    definition folder { relation viewer: user }
    definition doc {
      relation parent: folder
      permission view = parent->viewer
    }`,
    times(2000, (n) => [`doc:a#parent@folder:f${n}`, `folder:f${n}#viewer@user:u${n}`]).flat(),
    { store: { ...inner, readEach }, memoryBudgetBytes: 10_000_000 },
  )
  expect(await subjects('doc:a#view@user:x')).toHaveLength(2000)
  expect(rows.total * HEAP_BYTES_PER_ROW).toBeGreaterThan(HEAP_BYTES)
  expect(rows.peak * HEAP_BYTES_PER_ROW).toBeLessThanOrEqual(HEAP_BYTES)
})
