import { mkdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { eventually } from '../../../test/support/grpc-harness.js'
import { times } from '../../../test/support/seeded.js'
import { tempFolder } from '../../../test/support/temp.js'
import { METHODS } from '../../api/methods.js'
import { StatusCode } from '../../api/status.js'
import { AuditLog } from './audit-log.js'

const methodNamed = (name) => METHODS.find(({ info }) => info.name === name)
const ENTRY = { requestId: 'r', peer: 'p', method: methodNamed('ReadSchema'), messageCount: 0, code: 0, durationMs: 1 }
const linesOf = (path) => readFileSync(path, 'utf8').split('\n').slice(0, -1)
const idsIn = (path) => linesOf(path).map((line) => JSON.parse(line).requestId)

function open(path = join(tempFolder(), 'audit.log')) {
  const errors = []
  const log = new AuditLog(path, (error) => errors.push(error))
  return { path, errors, log, record: (fields) => log.record({ ...ENTRY, ...fields }) }
}

test('every method is recorded, with an empty request or a broken one, in a private file', async () => {
  const { path, errors, log, record } = open()
  for (const method of METHODS) record({ method, request: method.request.decode(new Uint8Array()), response: {} })
  record({ request: { updates: [{}], items: [{}], relationships: [{ optionalExpiresAt: { seconds: 1e18 } }] } })
  record({ request: { updates: [null] } })
  await log.close()
  const lines = linesOf(path).map((line) => JSON.parse(line))
  expect(lines.map(({ request }) => request.malformed)).toEqual([...times(METHODS.length + 1, () => undefined), true])
  expect([errors, statSync(path).mode & 0o777]).toEqual([[], 0o600])
})

test("a caller's text neither breaks a line nor makes it long", async () => {
  const { path, log, record } = open()
  const text = 'a"\n\r\u2028\u0085\x1b\ud800'
  const resource = { objectType: text, objectId: 'x'.repeat(100_000) }
  record({ requestId: text, request: { updates: times(5000, () => ({ operation: 1, relationship: { resource } })) } })
  await log.close()
  const written = readFileSync(path, 'utf8')
  expect(written).toMatch(/^[ -~]{1,300000}\n$/)
  expect(JSON.parse(written)).toMatchObject({ requestId: text, request: { updates: { count: 5000 } } })
})

test('a partial line at the end of the file is ended before the next is written', async () => {
  const path = join(tempFolder(), 'audit.log')
  writeFileSync(path, '{"time')
  const { log, record } = open(path)
  record({})
  await log.close()
  expect(JSON.parse(linesOf(path)[1]).requestId).toBe('r')
})

test('calls are refused while the file cannot be opened again, and no line is lost', async () => {
  const folder = join(tempFolder(), 'logs')
  mkdirSync(folder)
  const { path, errors, log, record } = open(join(folder, 'audit.log'))
  record({ requestId: 'before' })
  await eventually(() => expect(idsIn(path)).toEqual(['before']))
  renameSync(folder, `${folder}.old`)
  log.reopen()
  await eventually(() => expect(() => log.requireWritable()).toThrow('the audit log cannot be written'))
  record({ requestId: 'under way', request: {} })
  record({ code: StatusCode.UNAVAILABLE })
  mkdirSync(folder)
  await eventually(() => log.requireWritable())
  await log.close()
  expect(idsIn(join(`${folder}.old`, 'audit.log'))).toEqual(['before'])
  expect(linesOf(path).map((line) => JSON.parse(line))).toMatchObject([
    { requestId: 'under way' },
    { refusedWhileUnwritable: 1 },
  ])
  expect(errors).toHaveLength(1)
})

test('calls are refused while too many lines wait', async () => {
  const { path, log, record } = open()
  const request = { updates: times(300, () => ({ relationship: { resource: { objectId: 'x'.repeat(1000) } } })) }
  times(70, () => record({ request }))
  expect(() => log.requireWritable()).toThrow(expect.objectContaining({ code: 'unavailable' }))
  await eventually(() => log.requireWritable())
  await log.close()
  expect(linesOf(path)).toHaveLength(70)
})

test('a path that cannot be opened is named, with the cause', () => {
  expect(() => open(join(tempFolder(), 'nowhere', 'audit.log'))).toThrow('audit.log`: its directory does not exist')
})
