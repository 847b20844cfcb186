// The files that releases wrote, and the tests of a released datastore, which every engine shares.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { open } from '../../src/client/index.js'
import { openRecords } from '../../src/integrations/policy/records/open.js'
import { closedAtEnd } from '../library/clients.js'
import { all } from '../support/engine.js'
import { tempFolder } from '../support/temp.js'
import { OPTIONS, RELATIONSHIPS, REVOKED, SCHEMA } from './contents.js'

const FOLDER = 'test/promises/formats'
export const VERSIONS = readdirSync(FOLDER)

export function filesOf(version) {
  const read = (name) => gunzipSync(readFileSync(join(FOLDER, version, `${name}.gz`)))
  function copyOf(name) {
    const path = join(tempFolder(), name)
    writeFileSync(path, read(name))
    return path
  }
  return { read, copyOf }
}

/** Declares the tests of one engine's datastore. `place` gives the address of a fresh copy of the named database. */
export function datastoreTests(version, engine, place) {
  const facts = JSON.parse(filesOf(version).read('facts.json'))

  test(`${engine}: data, signatures, history, tokens and cursors hold, and it can be written`, async () => {
    const { first, granted, cursor } = facts[engine]
    const db = closedAtEnd(await open({ datastore: await place('clove.db'), ...OPTIONS }))
    expect([await db.readSchema(), await all(db.export())]).toEqual([SCHEMA, RELATIONSHIPS])
    expect(await db.can('page:c', 'view', 'user:bob', { context: { badge: 3 } })).toBe(true)
    const annSees = (consistency) => db.can('page:e', 'view', 'user:ann', { consistency })
    expect([await annSees({ atExactSnapshot: granted }), await annSees({ atLeastAsFresh: granted })]).toEqual([
      true,
      false,
    ])
    expect(await all(db.read({ resourceType: 'page' }, { limit: 3, cursor }))).toMatchObject([
      RELATIONSHIPS[4],
      REVOKED,
    ])
    const changes = db.watch({ after: first })[Symbol.asyncIterator]()
    expect((await changes.next()).value).toMatchObject({ token: granted, metadata: { by: 'ann' } })
    await db.write({ create: [REVOKED] })
    expect(await annSees('fully_consistent')).toBe(true)
  })

  test(`${engine}: role records`, async () => {
    const records = closedAtEnd(await openRecords(await place('records.db')))
    expect(await records.onResource(facts.role.resource_id)).toEqual([facts.role])
  })
}
