import { expect, test } from 'vitest'
import { all, rel } from '../../../test/support/engine.js'
import { seeded, times } from '../../../test/support/seeded.js'
import { SharedLog } from './shared-log.js'

const at = (revision) => ({ revision, mark: revision })
const entriesOf = (changes) =>
  changes.flatMap(({ revision, schema, removed, added, endsRevision }) => [
    ...(schema ? [`${revision} schema`] : []),
    ...removed.map(({ resourceId }) => `${revision} -${resourceId}`),
    ...added.map(({ resourceId }) => `${revision} +${resourceId}`),
    ...(endsRevision ? [`${revision} end`] : []),
  ])

/** A log whose revisions have these numbers of removals and of additions. Each read asks `pageSize` where to cut. */
function logOf(sizes, pageSize, padding = '') {
  const caveat = { name: 'note', context: { padding } }
  const rows = (count) => times(count, (n) => ({ ...rel(`doc:d${n}#viewer@user:u`), caveat }))
  const revisions = sizes.map(([removed, added]) => ({ removed: rows(removed), added: rows(added) }))
  const store = {
    rowsRead: 0,
    async *readLog(after, through) {
      for (let revision = after.revision + 1; revision <= through.revision; revision++) {
        const { removed, added } = revisions[revision - 1]
        for (let start = 0, endsRevision = false; !endsRevision; ) {
          await new Promise(setImmediate)
          const end = Math.min(start + pageSize(), removed.length + added.length)
          const part = (list, offset) => list.slice(Math.max(0, start - offset), Math.max(0, end - offset))
          endsRevision = end === removed.length + added.length
          store.rowsRead += end - start
          const opening = start === 0 && { schema: 'text' }
          yield {
            ...at(revision),
            ...opening,
            removed: part(removed, 0),
            added: part(added, removed.length),
            endsRevision,
          }
          start = end
        }
      }
    },
  }
  return store
}

test('watchers that keep up share one read of a revision that is larger than the cache', async () => {
  const store = logOf([[0, 3000]], () => 100, 'x'.repeat(10_000))
  const log = new SharedLog(store)
  const seen = await Promise.all(times(50, () => all(log.between(at(0), at(1)))))
  expect(seen.map((changes) => entriesOf(changes).length)).toEqual(times(50, () => 3002))
  expect(store.rowsRead).toBe(3000)
})

test('watchers that have fallen out of the cache share a second read', async () => {
  const store = logOf([[0, 3000]], () => 100, 'x'.repeat(10_000))
  const log = new SharedLog(store)
  const slow = times(50, () => log.between(at(0), at(1)))
  await Promise.all(slow.map((changes) => changes.next()))
  await all(log.between(at(0), at(1)))
  const rests = await Promise.all(slow.map(all))
  expect(rests.map((changes) => entriesOf(changes).length)).toEqual(times(50, () => 2901))
  expect(store.rowsRead).toBe(6000)
})

test.each(times(10, (seed) => seed))('each gets every entry once and in order, at any pace; seed %i', async (seed) => {
  const below = seeded(seed)
  const sizes = times(6, () => [below(2) * below(150), below(3) * below(150)])
  const store = logOf(sizes, () => 1 + below(40), 'x'.repeat(100_000))
  const log = new SharedLog(store)
  await Promise.all(
    times(8, async () => {
      const [after, slowness] = [below(4), below(12)]
      const through = after + below(7 - after)
      const seen = []
      for await (const change of log.between(at(after), at(through))) {
        seen.push(change)
        for (let turns = below(slowness + 1); turns > 0; turns--) await new Promise(setImmediate)
      }
      expect(entriesOf(seen)).toEqual(entriesOf(await all(store.readLog(at(after), at(through)))))
    }),
  )
})
