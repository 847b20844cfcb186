import { execFile } from 'node:child_process'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { migrate } from '../../src/migrate/migrate.js'
import { verifySnapshots } from '../../src/migrate/verify.js'
import { parseRelationship } from '../../src/model/relationship-text.js'
import { COMMAND, KEY, launch, run, serve } from '../support/clove.js'
import { blocksIn } from '../support/docs.js'
import { relayTo } from '../support/relay.js'
import { tempFolder } from '../support/temp.js'
import { connectTo, many, recordWrites, SAMPLES, SCHEMA, serverWith } from './backup-fixtures.js'

const LONG_WAIT = { timeout: 60_000, interval: 2 }
const NO_DIFFERENCES = { differences: 0, examples: [] }

async function setUpMigration(relationships, given = {}) {
  const [source, target] = [await serverWith(relationships), given.target ?? (await serverWith())]
  const cwd = tempFolder()
  const statePath = join(cwd, 'clove-migrate.json')
  const defaults = {
    statePath,
    verify: true,
    pageLimit: 0,
    shouldFinish: () => true,
    onLag() {},
    logger: { info() {} },
  }
  return {
    source,
    target,
    cwd,
    statePath,
    state: () => JSON.parse(readFileSync(statePath, 'utf8')),
    go: (more = {}) => migrate({ ...defaults, source: source.remote, target: target.remote, ...more }),
    args: ['migrate', '--from', source.endpoint, '--to', target.endpoint, '--from-insecure', '--to-insecure'],
    env: { CLOVE_FROM_TOKEN: source.token, ZED_TO_TOKEN: target.token },
  }
}

/** Grants, changes and revokes until it is stopped. */
function keepWriting(db) {
  let stopped = false
  const done = (async () => {
    for (let n = 0; !stopped; n++) {
      const touch = [`doc:w${n}#viewer@user:ann`, `doc:hot#viewer@user:bob[on_site:{"floor":${n}}]`]
      await db.write({ touch, delete: [`doc:d${n}#viewer@user:u${n}`, `doc:w${n >> 1}#viewer@user:cal`] })
      if (n % 3 === 0) await db.write({ delete: [touch[0]] })
    }
  })()
  return () => {
    stopped = true
    return done
  }
}

test('the examples of the guide run', async () => {
  const { source, target, cwd } = await setUpMigration(SAMPLES)
  const spare = await serverWith()
  const [contexts, byBackup, live, back] = blocksIn('docs/moving-from-spicedb.md', 'sh')
  const shell = (script, { endpoint, token }, old = source) => {
    const plain = contexts.replaceAll('\n', ' --insecure\n')
    const ends = { OLD: old.endpoint, OLD_KEY: old.token, NEW: endpoint, NEW_KEY: token }
    const env = {
      ...ends,
      NODE: process.execPath,
      NODE_OPTIONS: process.env.NODE_OPTIONS,
      COMMAND,
      XDG_CONFIG_HOME: cwd,
    }
    return promisify(execFile)('/bin/sh', ['-ec', `clove() { "$NODE" "$COMMAND" "$@"; }\n${plain}${script}`], {
      cwd,
      env,
    })
  }
  await shell(byBackup, spare)
  expect((await shell(live, target)).stdout).toContain(
    'Verified: both servers hold the same schema and 8 relationships.',
  )
  const anew = await serverWith()
  await shell(back, target, anew)
  for (const server of [spare, target, anew]) expect(await server.contents()).toEqual(SAMPLES)
})

test('under writes it survives SIGKILL while copying and while following, and ends on SIGTERM', async () => {
  const { source, target, cwd, args, env, state, statePath } = await setUpMigration([...SAMPLES, ...many(2000)])
  const stopWriting = keepWriting(source.db)

  const copying = launch([...args, '--page-limit', '2'], { cwd, env })
  await vi.waitFor(() => expect(state().copied).toBeGreaterThan(10), LONG_WAIT)
  await copying.stop('SIGKILL')
  expect(state().phase).toBe('copying')

  await source.db.writeSchema(`${SCHEMA}\ndefinition folder { relation owner: user }`)
  await source.db.write({ touch: ['folder:new#owner@user:ann'] })
  const following = launch([...args, '--follow'], { cwd, env })
  await vi.waitFor(
    () => expect(state()).toMatchObject({ phase: 'following', inDoubt: expect.toSatisfy(Boolean) }),
    LONG_WAIT,
  )
  await following.stop('SIGKILL')

  const last = launch([...args, '--follow'], { cwd, env })
  await vi.waitFor(() => expect(last.log().some(({ lagMs }) => lagMs >= 0)).toBe(true), LONG_WAIT)
  await stopWriting()
  const { code, stdout, stderr } = await last.stop('SIGTERM')
  const contents = await source.contents()
  expect({ code, stdout }, stderr).toEqual({
    code: 0,
    stdout: expect.stringContaining(` ${contents.length} relationships`),
  })
  expect(await target.contents()).toEqual(contents)
  expect(await target.db.readSchema()).toBe(await source.db.readSchema())
  expect(readFileSync(statePath, 'utf8') + stderr).not.toMatch(new RegExp(`${source.token}|${target.token}`))
})

test('it catches up and verifies while the source never stops writing, and a later run resumes from there', async () => {
  const { source, target, go, cwd } = await setUpMigration([...SAMPLES, ...many(500)])
  const stopWriting = keepWriting(source.db)
  expect(await go({ pageLimit: 50 })).toMatchObject(NO_DIFFERENCES)
  await stopWriting()
  expect(await go()).toMatchObject(NO_DIFFERENCES)
  expect(await target.contents()).toEqual(await source.contents())
  expect(readdirSync(cwd)).toEqual(['clove-migrate.json'])
})

describe('replay', () => {
  test('takes each schema in its place, though the source has moved on', async () => {
    const { source, target, go } = await setUpMigration(SAMPLES)
    await go()
    const withFolder = (type) => `${SCHEMA}\ndefinition folder { relation owner: ${type} }`
    await source.db.writeSchema(withFolder('user'))
    await source.db.write({ touch: ['folder:one#owner@user:ann'] })
    await source.db.writeSchema(withFolder('user | team'))
    await source.db.write({ delete: ['folder:one#owner@user:ann'], touch: ['folder:two#owner@team:eng'] })
    await source.db.writeSchema(withFolder('team'))
    const writes = recordWrites(target)
    expect(await go()).toMatchObject(NO_DIFFERENCES)
    expect(writes).toEqual(['schema', ['+one'], 'schema', ['-one', '+two'], 'schema'])
  })

  test('passes through a schema without relations', async () => {
    const { source, target, go } = await setUpMigration([])
    await go()
    await source.db.writeSchema('caveat low(n list<int>) { n[0] < 3 } /** Anyone. */ definition user {}')
    expect(await go()).toMatchObject(NO_DIFFERENCES)
    expect(await target.db.readSchema()).toBe(await source.db.readSchema())
  })

  test("splits transactions that pass the target's limit, deletions first", async () => {
    const limited = await serve(['--datastore-engine', 'memory', '--write-relationships-max-updates-per-call', '400'])
    const { source, target, go } = await setUpMigration(many(500), {
      target: connectTo({ endpoint: limited.endpoint, token: KEY }),
    })
    await go()
    await source.db.write({ touch: many(500, 'e'), delete: many(500) })
    await source.db.import(many(6000, 'f'))
    const writes = recordWrites(target)
    expect(await go()).toEqual({ ...NO_DIFFERENCES, relationships: 6500 })
    const signs = writes.flat().map((each) => each[0])
    expect(signs.join('')).toBe('-'.repeat(500) + '+'.repeat(6500))
  })

  test('does not bring a revoked grant back when it repeats a write that was in doubt', async () => {
    const { source, target, go, state, statePath } = await setUpMigration(SAMPLES)
    await go()
    const before = state()
    await source.db.write({ touch: ['doc:brief#viewer@user:ann'] })
    await source.db.write({ delete: ['doc:brief#viewer@user:ann'] })
    writeFileSync(statePath, JSON.stringify({ ...before, inDoubt: 2 }))
    const watch = source.remote.channel.watch.bind(source.remote.channel)
    vi.spyOn(source.remote.channel, 'watch').mockImplementation(async function* (...given) {
      for await (const messages of watch(...given)) for (const message of messages) yield [message]
    })
    const writes = recordWrites(target)
    expect(await go()).toMatchObject(NO_DIFFERENCES)
    expect(writes).toEqual([['-brief']])
  })

  test('applies a change once, though the source sends it again after a later one', async () => {
    const { source, target, go } = await setUpMigration(SAMPLES)
    await go()
    await source.db.write({ touch: ['doc:brief#viewer@user:ann'] })
    await source.db.write({ delete: ['doc:brief#viewer@user:ann'] })
    const watch = source.remote.channel.watch.bind(source.remote.channel)
    let grant
    vi.spyOn(source.remote.channel, 'watch').mockImplementation(async function* (...given) {
      for await (const messages of watch(...given)) {
        grant ??= messages[0]
        for (const message of messages) yield message.isCheckpoint ? [message] : [message, grant]
      }
    })
    const writes = recordWrites(target)
    expect(await go()).toMatchObject(NO_DIFFERENCES)
    await source.db.write({ touch: ['doc:later#viewer@user:ann'] })
    expect(await go()).toMatchObject(NO_DIFFERENCES)
    expect(writes).toEqual([['+brief'], ['-brief'], ['+later']])
  })

  test('settles on a source whose watch has no checkpoints and never names the head', async () => {
    const { source, go } = await setUpMigration(SAMPLES)
    await go()
    await source.db.write({ touch: many(3) })
    await source.db.write({ delete: ['doc:absent#viewer@user:ann'] })
    const watch = source.remote.channel.watch.bind(source.remote.channel)
    vi.spyOn(source.remote.channel, 'watch').mockImplementation(async function* (...given) {
      for await (const messages of watch(...given)) yield messages.filter(({ isCheckpoint }) => !isCheckpoint)
    })
    expect(await go({ quietMs: 500 })).toEqual({ ...NO_DIFFERENCES, relationships: 11 })
  })
})

describe('safety checks', () => {
  test('a target that holds relationships or another schema is left alone', async () => {
    for (const [target, what] of [
      [await serverWith(many(1)), 'relationships'],
      [await serverWith([], 'definition other {}'), 'another schema'],
    ]) {
      const { go, cwd } = await setUpMigration(SAMPLES, { target })
      const before = await target.remote.head()
      await expect(go()).rejects.toThrow(`is not empty: it has ${what}`)
      expect([await target.remote.head(), readdirSync(cwd)]).toEqual([before, []])
    }
    expect(await (await setUpMigration(SAMPLES, { target: await serverWith([]) })).go()).toMatchObject(NO_DIFFERENCES)
  })

  test('the source is not its own target, under any address', async () => {
    const { source, go } = await setUpMigration([])
    const { endpoint } = await relayTo(Number(source.endpoint.split(':')[1]))
    await expect(go({ target: connectTo({ ...source, endpoint }).remote })).rejects.toThrow('the same datastore')
  })

  test('a state file resumes only between the datastores that it began with', async () => {
    const { go, state, statePath } = await setUpMigration(SAMPLES)
    await go()
    const [other, saved] = [await serverWith(), state()]
    await expect(go({ target: other.remote })).rejects.toThrow('this is the state of the migration from')
    for (const [end, option] of [
      ['to', 'target'],
      ['from', 'source'],
    ]) {
      writeFileSync(statePath, JSON.stringify({ ...saved, [end]: other.endpoint }))
      await expect(go({ [option]: other.remote })).rejects.toThrow('no longer serves the datastore')
    }
    writeFileSync(statePath, JSON.stringify({ ...saved, seen: 7 }))
    await expect(go()).rejects.toThrow('damaged')
    writeFileSync(statePath, JSON.stringify({ ...saved, seen: undefined }))
    await go()
    writeFileSync(statePath, '{"from": 1')
    await expect(go()).rejects.toThrow('damaged')
    expect(await other.remote.headIfAny()).toBeUndefined()
  })

  test("--from and --to never use another server's token", async () => {
    const { args, env } = await setUpMigration([])
    const { code, stderr } = await run(args, { env: { ZED_TOKEN: env.CLOVE_FROM_TOKEN } })
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining('needs --from-token') })
  })
})

describe('verification', () => {
  test('names what differs, and the command fails', async () => {
    const { target, go, args, cwd, env } = await setUpMigration(SAMPLES)
    await go()
    await target.db.writeSchema(SCHEMA.replace(' - banned', ''))
    const touch = [
      'doc:extra#viewer@user:eve',
      'doc:plan#viewer@user:bob',
      'doc:plan#viewer@user:ann[on_site:{"floor":1}]',
    ]
    await target.db.write({ touch, delete: ['doc:plan#banned@user:eve'] })
    const { code, stderr } = await run(args, { cwd, env })
    expect(code).toBe(1)
    expect(stderr.trimEnd().split('\n  ').slice(1)).toEqual([
      'the schemas differ in doc#view',
      'only on the target: `doc:extra#viewer@user:eve`',
      'another caveat or expiry: `doc:plan#viewer@user:ann`',
      'another caveat or expiry: `doc:plan#viewer@user:bob`',
      'only on the source: `doc:plan#banned@user:eve`',
    ])
  })

  test('ignores the order of exports, and what expired between them', async () => {
    const side = (lines) => ({
      schema: '',
      revision: '',
      server: { exportPages: () => [{ relationships: lines.map(parseRelationship) }] },
    })
    const lines = [...SAMPLES, ...many(1000)]
    const expired = 'doc:old#viewer@user:ann[expiration:2020-01-01T00:00:00Z]'
    const options = { scratchFolder: join(tempFolder(), 'scratch'), maxRelationships: 500_000 }
    expect(await verifySnapshots(side([...lines, expired]), side(lines.toReversed()), options)).toMatchObject(
      NO_DIFFERENCES,
    )
    const { differences, examples } = await verifySnapshots(side(lines), side(lines.slice(0, 8)), options)
    expect([differences, examples.length]).toEqual([1000, 20])
  })
})
