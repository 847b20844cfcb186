import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { connect, open } from '../../src/client/index.js'
import { tempFolder } from '../support/temp.js'
import { closedAtEnd, failure, SCHEMA } from './clients.js'

test('a SQLite datastore keeps a write that was started just before `close`', async () => {
  const datastore = `sqlite:${join(tempFolder(), 'clove.db')}`
  const db = await open({ datastore })
  await db.writeSchema(SCHEMA)
  await expect(open({ datastore })).rejects.toMatchObject(failure('datastore_unusable'))
  await Promise.all([db.write({ touch: ['page:a#author@user:ann'] }), db.close()])
  expect(await closedAtEnd(await open({ datastore })).can('page:a', 'edit', 'user:ann')).toBe(true)
})

test.for([
  { datastore: undefined },
  { datastore: '' },
  { datastore: 'mysql://me:secret@db/x' },
  { dataStore: 'memory' },
  { maxDepth: 0 },
])('`open` rejects %j', async (options) => {
  const error = await open(options).catch((thrown) => thrown)
  expect(error).toMatchObject(failure('invalid_argument'))
  expect(error.message).not.toContain('secret')
})

test('`connect` rejects a URL or a missing token at once', () => {
  expect(() => connect({ endpoint: 'https://example.test', token: 'key' })).toThrow('host:port')
  expect(() => connect({ endpoint: 'example.test:1', token: undefined })).toThrow('token')
})

test('an embedded database loads no gRPC, and lets its program end without `close`', () => {
  const script = `
    import { createRequire } from 'node:module'
    const { open } = await import('./dist/client/index.js')
    for (const datastore of ['memory', process.argv[1]]) await (await open({ datastore })).writeSchema('definition user {}')
    console.log(Object.keys(createRequire(process.cwd() + '/').cache).filter((path) => /grpc|protobufjs|authzed/.test(path)))`
  const datastore = `sqlite:${join(tempFolder(), 'clove.db')}`
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script, datastore], { timeout: 100_000 })
  expect(String(output)).toBe('[]\n')
})
