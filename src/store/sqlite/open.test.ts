import { readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Libsql from 'libsql'
import { expect, test } from 'vitest'
import { all, rel } from '../../../test/support/engine.js'
import { times } from '../../../test/support/seeded.js'
import { tempFolder } from '../../../test/support/temp.js'
import { openSqliteStore } from './open.js'

const newPath = () => join(tempFolder(), 'test.db')
const commit = (store, { added = [], removed = [] }) =>
  store.transact((transaction) =>
    transaction.append([{ revision: transaction.head.revision + 1, mark: 1, committedAtMs: 1, added, removed }]),
  )

function runSql(path, sql) {
  const database = new Libsql(path)
  database.exec(sql)
  database.close()
}

test('a file reopens with its id and history, and only its owner can read it', async () => {
  const path = newPath()
  const grant = rel('doc:plan#viewer@user:ann')
  const first = await openSqliteStore(path)
  await commit(first, { added: [grant] })
  await commit(first, { removed: [grant] })
  await first.close()
  const second = await openSqliteStore(path)
  expect([second.id, await second.head()]).toEqual([first.id, { revision: 2, mark: 1 }])
  expect((await all(second.read({}, { revision: 1, mark: 1 }))).flat()).toEqual([grant])
  expect(statSync(path).mode & 0o777).toBe(0o600)
  await second.close()
})

test('a second engine is refused, under any name of the file, until the first has closed', async () => {
  const path = newPath()
  const first = await openSqliteStore(path)
  symlinkSync(path, `${path}.link`)
  for (const name of [path, `${path}.link`])
    await expect(openSqliteStore(name)).rejects.toThrow('is in use by another Clove')
  await commit(first, {})
  await first.close()
  await (await openSqliteStore(path)).close()
})

test.each([
  [
    'text',
    (path) => writeFileSync(path, 'not a database, though long enough to hold a header'.repeat(9)),
    'not a database',
  ],
  ['another program', (path) => runSql(path, 'CREATE TABLE invoices (id)'), 'a SQLite database of some other program'],
  [
    'a later release',
    (path) => runSql(path, 'CREATE TABLE clove_datastore (format_version); INSERT INTO clove_datastore VALUES (99)'),
    'format version 99',
  ],
])('a file of %s is refused and left as it was', async (_, make, cause) => {
  const path = newPath()
  make(path)
  const before = readFileSync(path)
  await expect(openSqliteStore(path)).rejects.toMatchObject({
    code: 'datastore_unusable',
    message: expect.stringContaining(cause),
  })
  expect(readFileSync(path)).toEqual(before)
})

test('a path that cannot hold a file is named', async () => {
  const folder = tempFolder()
  await expect(openSqliteStore(folder)).rejects.toThrow(`cannot open the datastore \`${folder}\`: it is not a file`)
  await expect(openSqliteStore(join(folder, 'missing', 'test.db'))).rejects.toThrow('no such file or directory')
})

test('collection gives the space back to the disk', async () => {
  const path = newPath()
  const many = times(10_000, (n) => rel(`doc:document-${n}#viewer@user:person-${n}`))
  let store = await openSqliteStore(path)
  await commit(store, { added: many })
  await commit(store, { removed: many })
  await store.close()
  const full = statSync(path).size
  store = await openSqliteStore(path)
  await store.collectGarbage(2, 2)
  await store.close()
  expect(statSync(path).size).toBeLessThan(full / 10)
})
