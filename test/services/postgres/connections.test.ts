// Connection strings, on real servers. libpq, through psql, is the reference for what each one means.
import { execFile } from 'node:child_process'
import { chownSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { Signer } from '@aws-sdk/rds-signer'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { open } from '../../../src/client/index.js'
import { awsIamPasswordProvider } from '../../../src/store/postgres/connection/aws-iam.js'
import { Connector } from '../../../src/store/postgres/connection/connector.js'
import { connect } from '../../support/client.js'
import { run, serve } from '../../support/clove.js'
import { dedicatedPostgres, removeAfterTest } from '../../support/databases.js'
import { FIRST_CERTIFICATE, SECOND_CERTIFICATE } from '../../support/grpc-certificates.js'
import { ACCOUNT, freePort, PostgresServer, query } from '../../support/postgres.js'
import { relayTo } from '../../support/relay.js'

const WHERE_AM_I = `SELECT concat_ws(' ', current_user, current_database(), current_setting('search_path'),
  (SELECT CASE WHEN ssl THEN 'tls' ELSE 'plain' END FROM pg_stat_ssl WHERE pid = pg_backend_pid()),
  CASE WHEN pg_is_in_recovery() THEN 'standby' END) AS answer`
const RULES = `local all all trust
host all postgres 127.0.0.1/32 trust
host all scram 127.0.0.1/32 scram-sha-256
host all clear,iam 127.0.0.1/32 password
host all kerberos 127.0.0.1/32 gss
hostssl all only_tls 127.0.0.1/32 trust
hostnossl all only_plain 127.0.0.1/32 trust
hostssl all localhost 127.0.0.1/32 cert`

let primary
let standby
let placeholders

function ownedFile(name, text) {
  const path = join(primary.folder, name)
  writeFileSync(path, text, { mode: 0o600 })
  if (ACCOUNT.uid) chownSync(path, ACCOUNT.uid, ACCOUNT.gid)
  return path
}

beforeAll(async () => {
  primary = await PostgresServer.create()
  const [cert, key] = [ownedFile('cert.pem', FIRST_CERTIFICATE.cert), ownedFile('key.pem', FIRST_CERTIFICATE.key)]
  for (const role of ['scram', 'clear', 'iam', 'only_tls', 'only_plain', 'localhost'])
    await query(primary.url, `CREATE ROLE ${role} LOGIN SUPERUSER PASSWORD 'p w/@'`)
  await query(primary.url, 'CREATE DATABASE other')
  const settings = {
    ssl: 'on',
    ssl_cert_file: cert,
    ssl_key_file: key,
    ssl_ca_file: cert,
    ssl_max_protocol_version: 'TLSv1.2',
    unix_socket_directories: primary.folder,
    hba_file: ownedFile('rules', `${RULES}\nhost replication all 127.0.0.1/32 trust`),
  }
  for (const [name, value] of Object.entries(settings))
    await query(primary.url, `ALTER SYSTEM SET ${name} = '${value}'`)
  standby = await primary.standby()
  const own = (name, text) => {
    writeFileSync(join(primary.folder, name), text, { mode: 0o600 })
    return join(primary.folder, name)
  }
  placeholders = {
    PRIMARY: primary.port,
    STANDBY: standby.port,
    CLOSED: await freePort(),
    SOCKETS: primary.folder,
    CERT: cert,
    KEY: own('client.key', FIRST_CERTIFICATE.key),
    STRANGER: own('stranger.pem', SECOND_CERTIFICATE.cert),
    PASSFILE: own('pgpass', '127.0.0.1:*:other:scram:wrong\n*:*:*:scram:p w/@\n'),
  }
})

afterAll(() => Promise.all([primary, standby].map((server) => server?.remove())))

const fillPlaceholders = (text) => text.replace(/\b[A-Z]{3,}\b/g, (name) => placeholders[name] ?? name)
const PRIMARY_LOGIN = 'host=127.0.0.1 port=PRIMARY dbname=postgres user=postgres'
const SCRAM = `${PRIMARY_LOGIN} user=scram password='p w/@'`
const ALL_HOSTS = 'postgres://postgres@127.0.0.1:CLOSED,127.0.0.1:STANDBY,localhost:PRIMARY/postgres'
const session = (user, rest) => `${user} postgres "$user", public ${rest}`

async function throughClove(text, options = {}) {
  const client = await new Connector(text, { timeoutMs: 60_000, ...options }).connect()
  return (await client.query(WHERE_AM_I).finally(() => client.end())).rows[0].answer
}

async function throughLibpq(text) {
  const env = { PATH: process.env.PATH, HOME: '/nowhere' }
  return (await promisify(execFile)('psql', ['-XwAt', '-c', WHERE_AM_I, text], { env })).stdout.trim()
}

test.each([
  [PRIMARY_LOGIN, session('postgres', 'tls')],
  [`${PRIMARY_LOGIN} sslmode=disable`, session('postgres', 'plain')],
  [`${PRIMARY_LOGIN} sslmode=allow`, session('postgres', 'plain')],
  [`${PRIMARY_LOGIN} sslmode=allow user=only_tls`, session('only_tls', 'tls')],
  [`${PRIMARY_LOGIN} sslmode=prefer user=only_plain`, session('only_plain', 'plain')],
  [`${PRIMARY_LOGIN} sslmode=verify-full sslrootcert=CERT`, session('postgres', 'tls')],
  [`${PRIMARY_LOGIN} sslmode=verify-full sslrootcert=CERT host=localhost`, session('postgres', 'tls')],
  [
    `${PRIMARY_LOGIN} sslmode=verify-ca sslrootcert=CERT host=db.invalid hostaddr=127.0.0.1`,
    session('postgres', 'tls'),
  ],
  [`${PRIMARY_LOGIN} user=localhost sslcert=CERT sslkey=KEY`, session('localhost', 'tls')],
  [`${PRIMARY_LOGIN} host=SOCKETS sslmode=require`, session('postgres', 'plain')],
  [`${SCRAM} channel_binding=require`, session('scram', 'tls')],
  [`${SCRAM} sslmode=disable`, session('scram', 'plain')],
  [`${PRIMARY_LOGIN} user=scram passfile=PASSFILE`, session('scram', 'tls')],
  ['postgres://clear:p%20w%2F%40@127.0.0.1:PRIMARY/postgres', session('clear', 'tls')],
  ['postgres://postgres@127.0.0.1:PRIMARY/postgres?dbname=other&options=-csearch_path%3Down', 'postgres other own tls'],
  [ALL_HOSTS, session('postgres', 'tls standby')],
  ...['read-write', 'primary'].map((kind) => [`${ALL_HOSTS}?target_session_attrs=${kind}`, session('postgres', 'tls')]),
  ...['read-only', 'standby', 'prefer-standby'].map((kind) => [
    `${PRIMARY_LOGIN} host=127.0.0.1,127.0.0.1 port=PRIMARY,STANDBY target_session_attrs=${kind}`,
    session('postgres', 'tls standby'),
  ]),
  [`${PRIMARY_LOGIN} target_session_attrs=prefer-standby`, session('postgres', 'tls')],
])('%s leads where it does with libpq', async (text, expected) => {
  expect([await throughClove(fillPlaceholders(text)), await throughLibpq(fillPlaceholders(text))]).toEqual([
    expected,
    expected,
  ])
})

test.each([
  [`${PRIMARY_LOGIN} sslmode=require user=only_plain`, 'pg_hba.conf'],
  [`${PRIMARY_LOGIN} sslmode=require sslrootcert=STRANGER`, 'certificate'],
  [`${PRIMARY_LOGIN} sslmode=verify-full sslrootcert=CERT host=db.invalid hostaddr=127.0.0.1`, 'db.invalid'],
  [`${PRIMARY_LOGIN} sslmode=verify-full sslrootcert=/nowhere/ca.pem`, '`sslrootcert`: cannot read'],
  [`${PRIMARY_LOGIN} sslmode=require ssl_min_protocol_version=TLSv1.3`, 'protocol version'],
  [`${PRIMARY_LOGIN} channel_binding=require`, 'asked for no authentication'],
  [`${SCRAM} channel_binding=require sslmode=disable`, '`channel_binding=require`'],
  [`${SCRAM} channel_binding=require user=clear`, 'asked for `password` authentication'],
  [`${PRIMARY_LOGIN} user=scram`, 'the server wants a password'],
  [`${PRIMARY_LOGIN} user=scram password=wrong`, 'password authentication failed'],
  [`${PRIMARY_LOGIN} user=scram passfile=PASSFILE dbname=other`, 'password authentication failed'],
  ['postgres://postgres@127.0.0.1:PRIMARY/postgres?dbname=absent', '"absent" does not exist'],
  ['postgres://postgres@127.0.0.1:PRIMARY/postgres?schema=own', 'unrecognized configuration parameter "schema"'],
  [`${PRIMARY_LOGIN} target_session_attrs=standby`, 'is not a standby'],
  [
    `${PRIMARY_LOGIN} host=127.0.0.1,127.0.0.1 port=CLOSED,STANDBY target_session_attrs=read-write`,
    /ECONNREFUSED.*; .*not read-write/,
  ],
])('%s fails, as it does with libpq', async (text, cause) => {
  await expect(throughClove(fillPlaceholders(text))).rejects.toThrow(cause)
  await expect(throughLibpq(fillPlaceholders(text))).rejects.toThrow('psql: error')
})

test('require_auth ends a login before the password is sent', async () => {
  const relay = await relayTo(primary.port)
  const sent = []
  relay.cutOn = (chunk) => void sent.push(chunk)
  const plain = `${fillPlaceholders(SCRAM)} port=${relay.ownPort} sslmode=disable`
  expect(await throughClove(`${plain} require_auth=scram-sha-256`)).toBe(session('scram', 'plain'))
  for (const more of [
    'user=clear require_auth=scram-sha-256',
    'user=clear require_auth=!password',
    'user=postgres require_auth=!none',
  ])
    await expect(throughClove(`${plain} ${more}`)).rejects.toThrow('which `require_auth` forbids')
  expect(sent.join('')).not.toContain('p w/@')
})

test('a server that asks for Kerberos gets a refusal, with or without TLS', async () => {
  for (const mode of ['disable', 'require'])
    await expect(throughClove(fillPlaceholders(`${PRIMARY_LOGIN} user=kerberos sslmode=${mode}`))).rejects.toThrow(
      'such as GSSAPI',
    )
})

test('a missing password stops the start, and leaves no connection open', async () => {
  const datastore = fillPlaceholders(`${PRIMARY_LOGIN} user=scram`)
  const before = process.getActiveResourcesInfo().filter((name) => name === 'TCPSocketWrap').length
  await expect(open({ datastore })).rejects.toThrow('the server wants a password')
  await expect
    .poll(() => process.getActiveResourcesInfo().filter((name) => name === 'TCPSocketWrap').length, { timeout: 30_000 })
    .toBeLessThanOrEqual(before)
  expect(await run(['migrate', 'head', '--datastore-conn-uri', datastore])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the server wants a password'),
  })
})

test('a server that is given several hosts follows a failover, and takes several for a replica too', async () => {
  const first = await dedicatedPostgres()
  const second = removeAfterTest(await first.standby())
  const url = `postgres://postgres@127.0.0.1:${second.port},127.0.0.1:${first.port}/postgres`
  const replica = `--datastore-read-replica-conn-uri=${url}?target_session_attrs=prefer-standby`
  const { call, write, check } = connect((await serve([`--datastore-conn-uri=${url}`, replica])).endpoint)
  await call('WriteSchema', { schema: 'definition user {} definition doc { relation viewer: user }' })
  await write('doc:a#viewer@user:ann')
  // A clean stop sends the standby everything.
  await expect.poll(async () => (await query(first.url, 'SELECT FROM pg_stat_replication')).length).toBe(1)
  await first.stop()
  await query(second.url, 'SELECT pg_promote()')
  await expect.poll(() => write('doc:a#viewer@user:bob').catch(() => undefined)).toBeDefined()
  expect([await check('doc:a#viewer@user:ann'), await check('doc:a#viewer@user:bob')]).toEqual(['yes', 'yes'])
})

describe('RDS IAM login', () => {
  const AWS = {
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_REGION: 'nowhere-1',
    AWS_ACCESS_KEY_ID: 'made-up',
    AWS_SECRET_ACCESS_KEY: 'made-up-too',
    AWS_CONFIG_FILE: '/nowhere',
    AWS_SHARED_CREDENTIALS_FILE: '/nowhere',
  }

  test('gives each login a token of its own time, which the server accepts', async () => {
    for (const [name, value] of Object.entries(AWS)) vi.stubEnv(name, value)
    vi.useFakeTimers({ toFake: ['Date'] })
    onTestFinished(() => vi.useRealTimers().unstubAllEnvs())
    const options = { passwordProvider: awsIamPasswordProvider(Signer) }
    const logIn = () => throughClove(fillPlaceholders(`${PRIMARY_LOGIN} user=iam password=unused`), options)
    for (const _ of ['now', 'an hour later']) {
      await expect(logIn()).rejects.toThrow('password authentication failed')
      // RDS verifies a token's signature. A local server can only compare it with the one that it was told to expect.
      const token = await new Signer({ hostname: '127.0.0.1', port: primary.port, username: 'iam' }).getAuthToken()
      await query(primary.url, `ALTER ROLE iam PASSWORD '${token}'`)
      expect(await logIn()).toBe(session('iam', 'tls'))
      vi.advanceTimersByTime(3_600_000)
    }
  })

  test('is what the flag sends, and no token reaches the log', async () => {
    const relay = await relayTo(primary.port)
    const sent = []
    relay.cutOn = (chunk) => void sent.push(chunk)
    const uri = `postgres://iam@127.0.0.1:${relay.ownPort}/postgres?sslmode=disable`
    const args = ['migrate', 'head', '--datastore-conn-uri', uri, '--datastore-credentials-provider-name=aws-iam']
    const { stderr } = await run(args, { env: AWS })
    expect(sent.join('')).toMatch(
      new RegExp(`${relay.endpoint}/\\?Action=connect&DBUser=iam&.*made-up%2F\\d+%2Fnowhere-1%2Frds-db`),
    )
    expect([stderr.includes('password authentication failed'), stderr.includes('X-Amz')]).toEqual([true, false])
    const env = { ...AWS, AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '' }
    expect((await run(args, { env })).stderr).toContain('`aws-iam` could not make a token')
  })
})
