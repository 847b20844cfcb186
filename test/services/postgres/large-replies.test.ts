// Caveat contexts can make a page of rows larger than one reply may be. The page is then read again with fewer rows.
import pg from 'pg'
import { expect, onTestFinished, test, vi } from 'vitest'
import { formatRelationship } from '../../../src/model/relationship-text.js'
import { openPostgres } from '../../../src/store/open.js'
import { closedAtEnd } from '../../library/clients.js'
import { testDatabase } from '../../support/databases.js'
import { all, rel } from '../../support/engine.js'
import { times } from '../../support/seeded.js'

const MAX_REPLY_BYTES = 256 * 1024 * 1024

/** The limit is a parameter of each query. PostgreSQL is given a lower one, which a test can pass with little data. */
function lowerReplyLimit(bytes) {
  const { bind } = pg.Connection.prototype
  const spy = vi.spyOn(pg.Connection.prototype, 'bind').mockImplementation(function ({ values, ...rest }, more) {
    const lowered = values.map((value) => (value === String(MAX_REPLY_BYTES) ? String(bytes) : value))
    return bind.call(this, { ...rest, values: lowered }, more)
  })
  onTestFinished(() => spy.mockRestore())
}

const LINES = times(700, (n) => `doc:d${1000 + n}#viewer@user:ann[note:{"text":"${'x'.repeat(1000)}"}]`)
const revisionId = (revision) => ({ revision, mark: revision })
const change = (revision, content) => ({
  ...revisionId(revision),
  committedAtMs: 1,
  added: [],
  removed: [],
  ...content,
})

/** Each gives every one of LINES, as pages. */
const READS = {
  'a read in order': (store) => all(store.read({}, revisionId(2))),
  'a load': (store) => all(store.readAll(revisionId(2))),
  'the log of additions': async (store) =>
    (await all(store.readLog(revisionId(1), revisionId(2)))).map(({ added }) => added),
  'the log of removals': async (store) =>
    (await all(store.readLog(revisionId(2), revisionId(3)))).map(({ removed }) => removed),
}

test.for(Object.keys(READS))('%s shrinks its pages until they fit, and fails if one row does not', async (read) => {
  const store = closedAtEnd(await openPostgres(await testDatabase()))
  const rows = LINES.map(rel)
  for (const each of [change(1, {}), change(2, { added: rows }), change(3, { removed: rows })])
    await store.transact((transaction) => transaction.append([each]))

  lowerReplyLimit(100_000)
  expect((await READS[read](store)).flat().map(formatRelationship)).toEqual(LINES)
  vi.restoreAllMocks()
  lowerReplyLimit(500)
  await expect(READS[read](store)).rejects.toMatchObject({ code: 'resource_exhausted' })
})
