// Tests of relationship integrity that alter rows with SQL. They run on both SQLite and PostgreSQL.

import { expect, test, vi } from 'vitest'
import { open } from '../../src/client/index.js'
import { closedAtEnd, failure, SCHEMA } from '../library/clients.js'
import { QUIET, run } from '../support/clove.js'
import { all } from '../support/engine.js'

const { emitWarning } = process
/** Keeps the expected warnings off the output, and lets any other through. */
const warnings = vi.spyOn(process, 'emitWarning').mockImplementation((warning, ...rest) => {
  if (!String(warning).includes('failed its integrity check')) emitWarning(warning, ...rest)
})
export const integrityKey = (id, more?) => ({ id, secret: Buffer.from(`${id} is sixteen bytes or more`), ...more })
export const INTEGRITY_FAILED = failure('integrity_failed')
const LINES = [
  'page:a#viewer@user:cy[on_floor:{"floor":2}]',
  'page:a#author@user:ann',
  'page:b#viewer@user:*',
  'page:b#banned@user:bo',
  'page:c#viewer@user:di[expiration:2001-01-01T00:00:00Z]',
]

export async function fillDatastore(datastore, current) {
  const db = await open({ datastore, integrity: current && { current } })
  const { token } = await db.writeSchema(SCHEMA)
  await db.write({ touch: LINES })
  await db.close()
  return token
}

/** Declares the tests. `make` returns the URI of an empty `datastore`, and a function `tamper` that runs SQL on it. */
export function integrityTests(make) {
  test.for([{}, { memoryBudgetBytes: 100_000 }])(
    'an altered row fails what depends on it, and nothing else: %j',
    async (mode) => {
      const { datastore, tamper } = await make()
      const after = await fillDatastore(datastore, integrityKey('one'))
      await tamper(`UPDATE clove_relationships SET caveat_context_json = '{"floor":9}' WHERE subject_id = 'cy';
      UPDATE clove_relationships SET expires_seconds = NULL, expires_nanos = NULL WHERE subject_id = 'di';
      UPDATE clove_relationships SET expires_seconds = 1, expires_nanos = 0 WHERE subject_id = 'bo';
      UPDATE clove_relationships SET subject_id = 'eve' WHERE subject_id = 'ann'`)
      const db = closedAtEnd(await open({ datastore, integrity: { current: integrityKey('one') }, ...mode }))
      for (const [page, user] of [
        ['a', 'cy'],
        ['c', 'di'],
        ['b', 'bo'],
        ['a', 'eve'],
      ]) {
        await expect(db.can(`page:${page}`, 'view', `user:${user}`, { context: { badge: 9 } })).rejects.toMatchObject(
          INTEGRITY_FAILED,
        )
      }
      expect(await db.can('page:b', 'view', 'user:eve')).toBe(true)
      expect(warnings).toHaveBeenCalledWith(expect.stringMatching(/page:b#banned@user:bo.*signature is wrong/))
      const listings = [
        db.export(),
        db.lookupResources('page', 'edit', 'user:eve'),
        db.lookupSubjects('page:a', 'edit', 'user'),
        db.watch({ after }),
      ]
      for (const listing of listings) await expect(all(listing)).rejects.toMatchObject(INTEGRITY_FAILED)
      const preconditions = [{ mustMatch: { resourceType: 'page', relation: 'author' } }]
      await expect(db.write({ preconditions })).rejects.toMatchObject(
        failure('integrity_failed', /page:a#author@user:eve/),
      )

      await db.write({ touch: LINES, delete: ['page:a#author@user:eve'] })
      expect(await all(db.export())).toHaveLength(4)
      expect(await db.can('page:b', 'view', 'user:bo')).toBe(false)
    },
  )

  test('signed data is not opened without a key', async () => {
    const { datastore } = await make()
    await fillDatastore(datastore, integrityKey('one'))
    await expect(open({ datastore })).rejects.toMatchObject(failure('datastore_unusable', /are signed: give its/))
    const { code, stderr } = await run(['serve', ...QUIET, '--datastore-conn-uri', datastore])
    expect([code, stderr]).toEqual([1, expect.stringContaining('are signed')])
    const db = closedAtEnd(await open({ datastore, integrity: { current: integrityKey('one') } }))
    expect(await db.can('page:a', 'edit', 'user:ann')).toBe(true)
  })

  test('a row passes under an expired key only if it was signed in time, and never under an unknown key or none', async () => {
    const [signed, unsigned] = [await make(), await make()]
    await fillDatastore(signed.datastore, integrityKey('one'))
    await fillDatastore(unsigned.datastore, undefined)
    async function outcome({ datastore }, ...expired) {
      const db = await open({ datastore, integrity: { current: integrityKey('two'), expired } })
      return db
        .can('page:a', 'edit', 'user:ann')
        .catch(({ code }) => code)
        .finally(db.close)
    }
    expect(await outcome(signed, integrityKey('one', { expiredAtMs: Date.now() + 1 }))).toBe(true)
    expect(await outcome(signed, integrityKey('one', { expiredAtMs: 1 }))).toBe('integrity_failed')
    expect(await outcome(signed)).toBe('integrity_failed')
    expect(await outcome(unsigned)).toBe('integrity_failed')
  })
}
