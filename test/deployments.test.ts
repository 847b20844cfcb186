// What runs around SpiceDB: its operator's job, compose files, test harnesses and load balancers.
import { once } from 'node:events'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { v1 } from '@authzed/authzed-node'
import { expect, onTestFinished, test, vi } from 'vitest'
import { open } from '../src/client/index.js'
import { connect } from './support/client.js'
import { ANY_PORT, KEY, QUIET, run, serve, start } from './support/clove.js'
import { all } from './support/engine.js'
import { FIRST_CERTIFICATE } from './support/grpc-certificates.js'
import { times } from './support/seeded.js'
import { tempFolder } from './support/temp.js'

const SCHEMA =
  'definition user {} definition team { relation member: user } definition doc { relation viewer: user | user:* | team | team#member }'
const HTTP = ['--http-enabled', '--http-addr', ANY_PORT]

test('the steps that run before `serve` succeed, in each of their spellings', async () => {
  const options = {
    cwd: tempFolder(),
    env: { SPICEDB_DATASTORE_ENGINE: 'sqlite', SPICEDB_DATASTORE_CONN_URI: 'shop.db' },
  }
  const head = (await run(['datastore', 'head'], options)).stdout.trim()
  expect([head, readdirSync(options.cwd)]).toEqual(['clove-format-1', []])
  for (const line of [
    'migrate add-index-for-transaction-gc',
    'migrate --datastore-engine sqlite --migration-timeout 1h head',
    `--skip-release-check=true datastore migrate ${head}`,
    'datastore repair transaction-ids --datastore-gc-interval 3m',
    '--log-level warn head',
  ])
    expect(await run(line.split(' '), options), line).toMatchObject({ code: 0 })
  expect(readdirSync(options.cwd)).toContain('shop.db')
  expect((await run(['datastore', 'repair', 'everything'], options)).stderr).toContain('transaction-ids')
})

test.each([
  [
    ['serve', '--grpc-preshared-key', KEY, ...QUIET, ...HTTP],
    ['http', 'grpc'],
  ],
  [
    ['serve-testing', '--grpc-addr', ANY_PORT, '--readonly-grpc-addr', ANY_PORT],
    ['readonly-grpc', 'grpc'],
  ],
])('%j logs the words for which Testcontainers waits', async (args, services) => {
  const server = await start(args)
  const lines = server.log().filter(({ message }) => message.endsWith(' server started serving'))
  expect(lines.map(({ service }) => service)).toEqual(services)
  expect(lines.at(-1)).toMatchObject({ message: 'grpc server started serving', addr: server.endpoint, insecure: true })
})

test('the older TLS flags mean what they meant', async () => {
  const cwd = tempFolder()
  for (const [name, text] of Object.entries(FIRST_CERTIFICATE)) writeFileSync(join(cwd, name), text)
  const usesTls = async (args, env?) =>
    (await serve(['--datastore-engine=memory', ...args], { cwd, env })).log().find(({ tls }) => tls !== undefined).tls
  expect(await usesTls(['--grpc-no-tls'])).toBe(false)
  expect(await usesTls(['--grpc-cert-path', 'cert'], { SPICEDB_GRPC_KEY_PATH: 'key' })).toBe(true)
  await expect(usesTls(['--grpc-no-tls', '--grpc-tls-cert-path=cert', '--grpc-tls-key-path=key'])).rejects.toThrow(
    '--grpc-no-tls contradicts --grpc-tls-cert-path',
  )
})

test('a flag or variable that would change what is served gets a warning, without its value', async () => {
  const env = { SPICEDB_DATASTORE_CON_URI: 'private', SPICEDB_GRPC_TLS_CERT: 'private', SPICEDB_GRPC_PORT: 'private' }
  const server = await serve(['--http-upstream-override-addr=private:1', '--grpc-log-requests-enabled=false'], { env })
  expect(server.log().filter(({ level }) => level === 'warn')).toMatchObject([
    { message: expect.stringContaining('--http-upstream-override-addr has no effect') },
    { variable: 'SPICEDB_DATASTORE_CON_URI', message: expect.stringContaining('`datastore-conn-uri`') },
    { variable: 'SPICEDB_GRPC_TLS_CERT' },
  ])
  expect(server.output.stderr).not.toContain('private')
})

test.each([
  [['--datastore-engine=postgres'], 'needs --datastore-conn-uri'],
  [['--datastore-engine=sqlite', '--datastore-conn-uri=host=db dbname=shop'], 'must be the path of a SQLite file'],
  [['--datastore-credentials-provider-name=aws-iam'], 'needs --datastore-engine postgres'],
  [['--datastore-credentials-provider-name=vault'], '`vault` is not one of `aws-iam`'],
  [['--datastore-conn-uri=dbname=shop gssencmode=require'], '`gssencmode` is not supported'],
])('%j stops the start', async (args, cause) => {
  const { code, stderr } = await run(['serve', '--grpc-preshared-key', KEY, ...QUIET, ...args], { env: { PGHOST: '' } })
  expect([code, stderr]).toEqual([1, expect.stringContaining(cause)])
})

test('a failed start writes the termination log that the operator reads', async () => {
  const database = createServer((socket) => socket.destroy())
  await once(database.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => database.close())
  const cwd = tempFolder()
  const env = {
    SPICEDB_TERMINATION_LOG_PATH: 'why',
    SPICEDB_DATASTORE_CONN_URI: `postgres://shop:private@127.0.0.1:${database.address().port}/shop`,
  }
  expect((await run(['migrate', 'head'], { cwd, env })).code).toBe(1)
  const text = readFileSync(join(cwd, 'why'), 'utf8')
  expect(JSON.parse(text)).toMatchObject({ component: 'datastore', error: expect.stringContaining('cannot open') })
  expect(text).not.toContain('private')
})

test('during the drain delay, health says NOT_SERVING and everything is still served', async () => {
  const server = await serve([...HTTP, '--grpc-shutdown-drain-delay=1h'])
  const { client, call, write } = connect(server.endpoint)
  const { writtenAt } = await call('WriteSchema', { schema: SCHEMA })
  const watch = client.watch(v1.WatchRequest.create({ optionalStartCursor: writtenAt })).on('error', () => {})
  const health = async () => (await fetch(`http://${server.addressOf('HTTP')}/healthz`)).status
  expect(await health()).toBe(200)
  server.child.kill('SIGTERM')
  await vi.waitUntil(() => server.log().some(({ message }) => message === 'shutting down'), 60_000)
  expect(await health()).toBe(503)
  await write('doc:a#viewer@user:ann')
  expect((await once(watch, 'data'))[0].updates).toHaveLength(1)
  expect(await connect(server.endpoint).check('doc:a#viewer@user:ann')).toBe('yes')
})

test('after the drain delay the server stops', async () => {
  expect((await (await serve(['--grpc-shutdown-drain-delay=50ms'])).stop()).code).toBe(0)
})

test('a watch ends once its connection has passed its age and the grace', async () => {
  const server = await serve(['--grpc-max-conn-age=2s', '--grpc-max-conn-age-grace=1s'])
  const { client, call } = connect(server.endpoint)
  await call('WriteSchema', { schema: SCHEMA })
  const [error] = await once(client.watch(v1.WatchRequest.create()).resume(), 'error')
  expect(error.message).toMatch(/UNAVAILABLE: .*maximum age/)
  expect((await call('ReadSchema')).schemaText).toContain('definition doc')
})

test('`man` has every command', async () => {
  const { stdout } = await run(['man'])
  expect(stdout).toMatch(/^\.TH CLOVE 1 /)
  expect(stdout).toContain('.SS clove datastore delete\\-relationships')
  expect(stdout.split('\n').filter((line) => /^[.'](?!TH|SH|SS|TP)/.test(line))).toEqual([])
})

test('`datastore delete-relationships` deletes in batches, and resumes', async () => {
  const cwd = tempFolder()
  async function withDatabase(use) {
    const db = await open({ datastore: `sqlite:${join(cwd, 'clove.db')}` })
    return use(db).finally(() => db.close())
  }
  const kept = ['doc:a#viewer@team:x#member', 'doc:a#viewer@user:ann']
  const touch = [
    ...kept,
    'doc:a#viewer@team:x',
    'doc:a#viewer@user:*',
    ...times(5, (n) => `doc:old${n}#viewer@user:ann`),
  ]
  await withDatabase((db) => db.writeSchema(SCHEMA).then(() => db.write({ touch })))
  const names = 'resource-type resource-id resource-id-prefix relation subject-type subject-id subject-relation'.split(
    ' ',
  )
  const remove = (filter, ...more) =>
    run(
      ['datastore', 'delete-relationships', ...names.map((name) => `--${name}=${filter[name] ?? '<any>'}`), ...more],
      { cwd },
    )

  const old = { 'resource-id-prefix': 'old' }
  for (const [filter, more, cause] of [
    [old, [], 'pass --yes'],
    [{ ...old, relation: '' }, ['--yes'], 'give --relation'],
    [{ ...old, 'resource-id': 'a' }, ['--yes'], 'both a resource id and a resource id prefix'],
    [{ 'subject-id': 'ann' }, ['--yes'], 'subject type'],
    [{}, ['--yes'], 'at least one field'],
    [{ 'resource-type': 'docs' }, ['--yes'], '`docs` not found'],
    [old, ['--yes', '--resume-cursor=doc:a#viewer@user:ann'], 'does not match the filter'],
  ])
    expect(await remove(filter, ...more)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) })

  const resumed = await remove(old, '--yes', '--batch-size=2', '--resume-cursor=doc:old1#viewer@user:ann')
  expect(resumed).toMatchObject({
    stdout: 'Deleted 3 relationships.\n',
    stderr: expect.stringContaining('"cursor":"doc:old3#viewer@user:ann"'),
  })
  expect((await remove(old, '--yes')).stdout).toBe('Deleted 2 relationships.\n')
  await remove({ 'subject-type': 'user', 'subject-id': '*' }, '--yes')
  await remove({ 'subject-type': 'team', 'subject-relation': '...' }, '--yes')
  const left = await withDatabase((db) => all(db.export()))
  expect(left.map(({ resource, relation, subject }) => `${resource}#${relation}@${subject}`)).toEqual(kept)
})
