// The main job on real parts: an application keeps running while `clove migrate --follow` moves its data.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { connectTo, serverWith } from '../cli/backup-fixtures.js'
import { KEY, launch, run, start } from '../support/clove.js'
import { freePort } from '../support/postgres.js'
import { tempFolder } from '../support/temp.js'
import { startApplication } from './migrate/application.js'
import { SCHEMA } from './support/documents.js'
import { startSpiceDB } from './support/spicedb.js'

const LONG_MS = 900_000
const PER_IMPORT = 50_000
const WITH_REVIEWER = SCHEMA.replace('relation author: user', '$&\n\trelation reviewer: user')
const WITH_PROJECT = `${SCHEMA}\n\ndefinition project {\n\trelation lead: user\n}`

const endpointFlags = (from, to) => ['--from', from.endpoint, '--from-insecure', '--to', to.endpoint, '--to-insecure']

/** Ten for each document: plain, caveated, expiring, banned, and through a team and a folder. */
function relationshipNumber(n) {
  const [doc, user] = [`doc:d${Math.floor(n / 10)}`, `user:u${n % 50_021}`]
  return [
    `${doc}#viewer@${user}`,
    `${doc}#viewer@${user}[on_site:{"floor":${n % 3}}]`,
    `${doc}#viewer@${user}[expiration:2999-01-02T03:04:05.678Z]`,
    `${doc}#viewer@${user}[on_site:{"floor":1}][expiration:2999-01-02T03:04:05Z]`,
    `${doc}#author@${user}`,
    `${doc}#banned@user:u${(n - 1) % 50_021}`,
    `${doc}#viewer@team:t${n}#member`,
    `team:t${n - 1}#member@${user}`,
    `${doc}#folder@folder:f${n}`,
    `folder:f${n - 1}#viewer@${user}[tagged:{"allowed":["a","é"]}]`,
  ][n % 10]
}

/** Clove on its default store and a port of its own, with the same `start` and `stop` as the real SpiceDB has. */
async function startClove() {
  const [cwd, endpoint] = [tempFolder(), `127.0.0.1:${await freePort()}`]
  const args = ['serve', '--grpc-preshared-key', KEY, '--grpc-addr', endpoint, '--metrics-enabled=false']
  let running = await start(args, { cwd })
  return { endpoint, stop: (signal) => running.stop(signal), start: async () => (running = await start(args, { cwd })) }
}

/** Moves `count` relationships from `source` to `target`, through restarts and kills of each process, and cuts over. */
async function move(source, target, count) {
  const [from, to] = [source, target].map(({ endpoint }) => connectTo({ endpoint, token: KEY }))
  const permanent = Array.from({ length: count }, (_, n) => relationshipNumber(n))
  await from.db.writeSchema(WITH_REVIEWER)
  for (let next = 0; next < count; next += PER_IMPORT) await from.db.import(permanent.slice(next, next + PER_IMPORT))
  await from.db.write({ touch: ['doc:old#reviewer@user:ann'] })
  const application = await startApplication(source)
  const answersBefore = await application.answers()

  const cwd = tempFolder()
  const state = () => JSON.parse(readFileSync(join(cwd, 'clove-migrate.json'), 'utf8'))
  const env = { CLOVE_FROM_TOKEN: KEY, CLOVE_TO_TOKEN: KEY }
  let command
  const migrate = () =>
    (command = launch(['migrate', '--follow', '--max-retries=60', ...endpointFlags(source, target)], { cwd, env }))
  const until = async (condition) => {
    const over = () => command.child.exitCode !== null || application.errors.length > 0
    await vi.waitFor(() => expect(over() || condition()).toBeTruthy(), { timeout: LONG_MS, interval: 10 })
    expect(application.errors).toEqual([])
    expect(condition(), command.output.stderr).toBeTruthy()
  }
  const followsMore = async () => {
    const { changes } = state()
    await application.write(100)
    await until(() => state().changes >= changes + 50)
  }
  const restart = async (server, signal) => {
    await server.stop(signal)
    await server.start()
  }

  // While the snapshot is copied: some relationships expire, and each of the three processes is interrupted.
  const expiry = new Date(Date.now() + 5000)
  await from.db.write({ touch: [`doc:brief#viewer@user:ann[expiration:${expiry.toISOString()}]`] })
  migrate()
  await until(() => state().copied >= count * 0.1)
  await command.stop('SIGKILL')
  expect(state().phase).toBe('copying')
  migrate()
  await until(() => state().copied >= count * 0.3)
  await restart(source, 'SIGTERM')
  await until(() => state().copied >= count * 0.6)
  await restart(target, 'SIGKILL')

  // While it follows: the schema loses a relation and gains a type, and each process is interrupted again.
  await until(() => state().phase === 'following')
  await followsMore()
  await from.db.write({ delete: ['doc:old#reviewer@user:ann'] })
  await from.db.writeSchema(WITH_PROJECT)
  await from.db.write({ touch: ['project:new#lead@user:ann'] })
  await followsMore()
  await command.stop('SIGKILL')
  migrate()
  await followsMore()
  await restart(source, 'SIGKILL')
  await followsMore()
  await restart(target, 'SIGTERM')
  await followsMore()
  await until(() => command.log().some(({ lagMs }) => lagMs >= 0) && Date.now() > expiry)

  // The cut-over, as the guide describes it.
  await application.pauseWrites()
  command.child.kill('SIGINT')
  await until(() => command.log().some(({ message }) => message === 'caught up'))
  const atCutOver = count + 1 + application.relationships().length
  application.pointAt(target)
  await application.answers()
  application.resumeWrites()
  await application.write(200)
  const { code, stdout, stderr } = await command.exited
  expect({ code, stdout }, stderr).toEqual({
    code: 0,
    stdout: `Verified: both servers hold the same schema and ${atCutOver} relationships.\n`,
  })

  await source.stop('SIGKILL')
  expect(await application.answers()).toEqual(answersBefore)
  expect(new Set(answersBefore.flatMap(({ checks }) => checks)).size).toBe(3)
  await application.stop()
  expect(application.errors).toEqual([])
  expect(await to.db.readSchema()).toContain('definition project')
  const expected = new Set([...permanent, 'project:new#lead@user:ann', ...application.relationships()])
  const leftOver = (await to.contents()).filter((line) => !expected.delete(line))
  expect({ leftOver: leftOver.slice(0, 10), lost: [...expected].slice(0, 10) }).toEqual({ leftOver: [], lost: [] })
}

test('a million relationships move from a live SpiceDB to Clove', { timeout: LONG_MS }, async () => {
  await move(await startSpiceDB(), await startClove(), 1_000_000)
})

test('the way back leads from a live Clove to SpiceDB', { timeout: LONG_MS }, async () => {
  await move(await startClove(), await startSpiceDB(), 50_000)
})

test('the way back takes a layout and a precision that SpiceDB itself lacks', async () => {
  const precise = 'doc:precise#viewer@user:ann[expiration:2999-01-02T03:04:05.123456789Z]'
  const source = await serverWith([precise], `${SCHEMA} definition project { relation lead: user }`)
  const target = connectTo({ endpoint: (await startSpiceDB()).endpoint, token: KEY })
  const env = { CLOVE_FROM_TOKEN: source.token, CLOVE_TO_TOKEN: KEY }
  const { code, stderr } = await run(['migrate', ...endpointFlags(source, target)], { env })
  expect(code, stderr).toBe(0)
  expect(await target.contents()).toEqual([precise.replace('789Z', 'Z')])
})
