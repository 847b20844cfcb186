import { join } from 'node:path'
import Libsql from 'libsql'
import { expect, onTestFinished, test } from 'vitest'
import { rel } from '../../../test/support/engine.js'
import { tempFolder } from '../../../test/support/temp.js'
import { openSqliteStore } from './open.js'
import { findKeys } from './reads.js'

test("a key's live row is found by the whole index, so none of its earlier versions is visited", async () => {
  const path = join(tempFolder(), 'clove.db')
  await (await openSqliteStore(path)).close()
  const database = new Libsql(path)
  onTestFinished(() => database.close())
  const steps = []
  async function explain({ statements: [{ sql, parameters }] }) {
    steps.push(...database.prepare(`EXPLAIN QUERY PLAN ${sql}`).all(parameters))
    return ['[]']
  }
  await findKeys({ run: explain }, [rel('doc:a#viewer@user:ann')])
  expect(steps.map(({ detail }) => detail)).toContainEqual(
    expect.stringMatching(/INDEX clove_by_resource \(.*subject_relation=\? AND deleted_revision=\?\)/),
  )
})
