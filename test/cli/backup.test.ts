import { execFile } from 'node:child_process'
import { appendFileSync, existsSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { createBackup } from '../../src/backup/operations/create.js'
import { restoreBackup } from '../../src/backup/operations/restore.js'
import { PrefixRules } from '../../src/backup/prefix-rules.js'
import { withBackup } from '../../src/cli/backup/input.js'
import { CloveError } from '../../src/model/errors.js'
import { COMMAND, launch, run } from '../support/clove.js'
import { blocksIn } from '../support/docs.js'
import { tempFolder } from '../support/temp.js'
import { many, SAMPLES, serverWith } from './backup-fixtures.js'

const prefixes = new PrefixRules('', [])
const create = (server, path, more = {}) =>
  createBackup({ source: server.remote, prefixes, pageLimit: 10, ...more }, path)
const restoreTo = (server, path, more = {}) =>
  withBackup(path, async (read) =>
    restoreBackup(server.remote, await read(), {
      prefixes,
      onConflict: 'fail',
      retry: true,
      perTransaction: 20,
      ...more,
    }),
  )

async function backupOf(relationships) {
  const [source, cwd] = [await serverWith(relationships), tempFolder()]
  await create(source, join(cwd, 'b'))
  return { source, cwd, path: join(cwd, 'b') }
}

test('the examples of the manual run, and the restored server equals the source', async () => {
  const [source, target, cwd] = [await serverWith(SAMPLES), await serverWith(), tempFolder()]
  const script = `clove() { "$NODE" "$COMMAND" "$@"; }\n${blocksIn('docs/backups.md', 'sh').join('')}`
  const { PATH, NODE_OPTIONS } = process.env
  const env = { PATH, NODE_OPTIONS, NODE: process.execPath, COMMAND, XDG_CONFIG_HOME: cwd, ZED_INSECURE: 'true' }
  const ends = { ZED_ENDPOINT: source.endpoint, ZED_TOKEN: source.token, NEW: target.endpoint, NEW_KEY: target.token }
  const { stdout } = await promisify(execFile)('sh', ['-ec', script], { cwd, env: { ...env, ...ends } })

  const { schema, revision } = await source.remote.head()
  expect(stdout).toContain(`${schema}\n${revision}\ndoc:plan banned user:eve\n`)
  expect(stdout).toContain(
    'doc:plan viewer team:eng#member\ndoc:plan viewer user:ann[on_site:{"tags":["staff","é"]}]\n',
  )
  expect(await target.contents()).toEqual(SAMPLES)
  expect(await target.db.readSchema()).toBe(schema)
  expect(readdirSync(cwd).sort()).toEqual(['monday.zedbackup', 'monday.zedbackup.redacted'])
  expect(statSync(join(cwd, 'monday.zedbackup')).mode & 0o077).toBe(0)
})

test('a redacted backup hides every name and answers as the original does', async () => {
  const [{ cwd, path }, target] = [await backupOf(SAMPLES), await serverWith()]
  const { stdout } = await run(['backup', 'redact', 'b', '--print-redacted-object-ids'], { cwd })
  const names = Object.fromEntries(stdout.split('\n').map((line) => line.split('\t')))
  await restoreTo(target, `${path}.redacted`)
  const everything = `${await target.db.readSchema()} ${await target.contents()}`
  expect(everything).not.toMatch(/doc|user|team|view|member|parent|on_site|secret|plan|eve/)
  const can = (user) => target.db.can(`${names.doc}:${names.plan}`, names.view, `${names.user}:${names[user]}`)
  expect([await can('dee'), await can('eve')]).toEqual([true, false])
  expect((await run(['backup', 'redact', 'b'], { cwd })).stderr).toContain('never overwritten')
  expect(existsSync(`${path}.redacted`)).toBe(true)
})

describe('create', () => {
  test('names the file by default, and never overwrites it', async () => {
    const [source, cwd] = [await serverWith(SAMPLES), tempFolder()]
    expect((await run(['backup', ...source.flags], { cwd })).code).toBe(0)
    const path = join(cwd, 'clove.zedbackup')
    const before = readFileSync(path)
    await expect(create(source, path)).rejects.toThrow('never overwritten')
    expect(readFileSync(path)).toEqual(before)
    await expect(create(await serverWith(), join(cwd, 'none'))).rejects.toThrow('has no schema')
    expect(readdirSync(cwd)).toEqual(['clove.zedbackup'])
  })

  test('resumes its snapshot after SIGKILL', async () => {
    const [source, target, cwd] = [await serverWith(many(3000)), await serverWith(), tempFolder()]
    const path = join(cwd, 'b')
    const running = launch(['backup', 'create', 'b', '--page-limit', '1', ...source.flags], { cwd })
    const written = () => JSON.parse(readFileSync(`${path}.lock`, 'utf8')).relationships
    await vi.waitFor(() => expect(written()).toBeGreaterThan(3), { timeout: 60_000, interval: 2 })
    running.child.kill('SIGSTOP')
    await expect(create(source, path)).rejects.toThrow(`process ${running.child.pid} is still using it`)
    await running.stop('SIGKILL')
    await expect(restoreTo(target, path)).rejects.toThrow('never finished')

    await source.db.write({ touch: ['doc:zzz#viewer@user:late'], delete: ['doc:d999#viewer@user:u999'] })
    appendFileSync(path, 'half a block')
    expect(await create(source, path, { pageLimit: 0 })).toMatchObject({ relationships: 3000, resumed: true })
    expect(existsSync(`${path}.lock`)).toBe(false)
    await restoreTo(target, path, { perTransaction: 5000 })
    expect(await target.contents()).toEqual(many(3000).sort())
  })

  test('resumes only the backup that the lock describes', async () => {
    const { source, cwd, path: other } = await backupOf(many(25))
    const path = join(cwd, 'cut')
    const pages = source.remote.exportPages.bind(source.remote)
    vi.spyOn(source.remote, 'exportPages').mockImplementationOnce(async function* (...given) {
      for await (const page of pages(...given)) {
        yield page
        throw new CloveError('unavailable', 'gone')
      }
    })
    await expect(create(source, path)).rejects.toThrow('run the same command again')
    await expect(create(await serverWith([]), path)).rejects.toThrow(`was begun from \`${source.endpoint}\``)
    await expect(create(source, path, { prefixes: new PrefixRules('', ['=app']) })).rejects.toThrow(
      'other prefix flags',
    )

    const [lock, whole] = [readFileSync(`${path}.lock`), readFileSync(other)]
    writeFileSync(`${other}.lock`, lock)
    await expect(create(source, other)).rejects.toThrow('belongs to another backup')
    writeFileSync(`${other}.lock`, 'a cursor of zed')
    await expect(create(source, other)).rejects.toThrow('was not written by `clove backup create`')
    expect(readFileSync(other)).toEqual(whole)

    await create(source, path)
    const finished = readFileSync(path)
    writeFileSync(`${path}.lock`, lock)
    await create(source, path)
    expect(readFileSync(path)).toEqual(finished)
  })
})

describe('restore', () => {
  test('writes nothing from a damaged backup, in a file or on standard input', async () => {
    const [{ cwd, path }, target] = [await backupOf(many(50)), await serverWith()]
    truncateSync(path, statSync(path).size - 5)
    const results = [
      await run(['backup', 'restore', 'b', ...target.flags], { cwd }),
      await run(['restore', ...target.flags], { input: readFileSync(path) }),
    ]
    for (const result of results)
      expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/truncated.*block 6/) })
    expect(await target.remote.headIfAny()).toBeUndefined()
  })

  const existing = 'doc:d30#viewer@user:u30[on_site]'
  const withExisting = [...many(50).filter((line) => !existing.startsWith(`${line}[`)), existing].sort()

  test('fails on a conflict, skips only what exists, or replaces it', async () => {
    const [{ path }, target] = [await backupOf(many(50)), await serverWith([existing])]
    await expect(restoreTo(target, path)).rejects.toThrow(/already exists.*the first 20 relationships are stored/s)
    expect(await restoreTo(target, path, { onConflict: 'skip' })).toEqual({ written: 29, skipped: 21 })
    expect(await target.contents()).toEqual(withExisting)
    await restoreTo(target, path, { onConflict: 'touch' })
    expect(await target.contents()).toEqual(many(50).sort())
  })

  test.each([true, false])('survives a lost reply to an import (stored: %s)', async (stored) => {
    const [{ path }, target] = [await backupOf(many(50)), await serverWith()]
    const original = target.remote.import.bind(target.remote)
    const lose = async (...given) => {
      if (stored) await original(...given)
      throw new CloveError('unavailable', 'the connection was cut')
    }
    const spy = vi.spyOn(target.remote, 'import').mockImplementationOnce(lose)
    await restoreTo(target, path)
    expect(await target.contents()).toEqual(many(50).sort())
    spy.mockRejectedValueOnce(new CloveError('unavailable', 'the connection was cut'))
    await expect(restoreTo(target, path, { retry: false })).rejects.toThrow('the connection was cut')
  })
})
