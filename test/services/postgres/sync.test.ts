import { chownSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { createCertificateAuthority } from '../../support/certificate-authority.js'
import { dedicatedPostgres } from '../../support/databases.js'
import { ACCOUNT, query } from '../../support/postgres.js'
import { times } from '../../support/seeded.js'
import { tempFolder } from '../../support/temp.js'
import { networkContract } from '../../sync/network-contract.js'
import { readingContract } from '../../sync/reading-contract.js'
import { EXAMPLE, sourceContract } from '../../sync/source-contract.js'
import { membersFile, readMembers, SOURCES, setUpSync } from '../../sync/support.js'

describe('from PostgreSQL', () => {
  sourceContract(SOURCES.PostgreSQL)
  networkContract(SOURCES.PostgreSQL, { plainText: 'sslmode=disable', longLogin: 'connect_timeout=3600' })
  readingContract(SOURCES.PostgreSQL, {
    flags: ['BOOLEAN', 'SMALLINT', 'BIT(1)', 'NUMERIC(3, 2)', 'REAL', 'TEXT', 'JSONB'],
    keys: [
      ['SMALLINT', '-32768', '0', '1', '32767'],
      ['NUMERIC', '-1e30', '0.1', '1e30', '1e30 + 0.1'],
      ['UUID', ...['0', '1', 'a', 'f'].map((digit) => `'${digit.repeat(32)}'`)],
      ['BYTEA', "''", "'\\x00'", "'\\x7f'", "'\\xff'"],
      ['CHAR(5)', "''", "'a'", "'B'", "'c'"],
    ],
    tiedKeys: [['NUMERIC', '1', '2', '2.0', '3']],
    values: [
      ['TIMESTAMPTZ', "'2030-01-01 05:30:00.000001+05:30'", ".it == timestamp('2030-01-01T00:00:00.000001Z')"],
      ['TIMESTAMP', "'infinity'", ".it == 'infinity'"],
      ['DATE', "'2030-01-02'", ".it == timestamp('2030-01-02T00:00:00Z')"],
      ['REAL', '0.1', '.it == 0.1'],
      ['NUMERIC', '9007199254740993', '.it == 9007199254740993 && .it != 9007199254740992'],
    ],
    json: (text) => `'${text}'::jsonb`,
    pairs: [
      ["'locked'::char(9)", "'locked'::char(7)", ".a == 'locked' && .a == .b && .a <= 'locked' && size(.a) == 9"],
      ["'NaN'::numeric", "' 1e2 '::json", ".a == 'NaN' && .b == 100"],
    ],
    parameters: [
      ['1', `'["a", "b"]'::jsonb ->> ?<it> = 'b' AND '1'::text = ?<it> AND '[1]'::jsonb @> ?<it>`],
      ['9', "?<it> < ?<ten> AND to_jsonb(?<it>) = '9'"],
      ['18446744073709551615u', '?<it> > ?<ten> AND ?<it> = 18446744073709551615'],
      ['true', "jsonb_build_array(?<it>) = '[true]'"],
      ['0.1', '0.1::real = ?<it> AND ?<it> < ?<ten>'],
      ["b'\\xff'", "?<it> = '\\xff'::bytea"],
      ["timestamp('2030-01-01T00:00:00.000001Z')", "?<it> = timestamptz '2030-01-01 00:00:00.000001+00'"],
    ],
  })
})

test('a comparison that cannot be made rightly stops the run', async () => {
  const { dsn } = await SOURCES.PostgreSQL()
  for (const [a, b, skip_if, message] of [
    ["interval '10 days'", "interval '9 days'", '.a > .b', '`a` is text here, and its type has another order'],
    ['9007199254740992.01', '9007199254740992.02', '.a < .b', '`a` has too many digits'],
    ['100.0', "'20'", '.a > .b', 'overload'],
    ["'x'", `'["x"]'::jsonb`, '.a in .b', 'overload'],
  ]) {
    const query = `SELECT 'ann' AS login, ${a} AS a, ${b} AS b`
    await expect(readMembers(dsn, { query, skip_if }), query).rejects.toThrow(message)
  }
})

test('with `row_security=off`, rows that a policy would hide stop the run', async () => {
  const { dsn, exec } = await SOURCES.PostgreSQL()
  await exec(`CREATE TABLE staff AS SELECT 'ann' AS login; ALTER TABLE staff ENABLE ROW LEVEL SECURITY`)
  const [asReader, everyone] = [`${dsn}?role=pg_read_all_data`, { query: 'SELECT * FROM staff' }]
  expect(await readMembers(asReader, everyone)).toEqual([])
  await expect(readMembers(`${asReader}&row_security=off`, everyone)).rejects.toThrow('row-level security')
})

test("each setting of PostgreSQL's DSN is honoured or refused by name", async () => {
  const [one, two] = await Promise.all(times(2, SOURCES.PostgreSQL))
  const { port, pathname } = new URL(one.dsn)
  const [first, second] = [pathname.slice(1), new URL(two.dsn).pathname.slice(1)]
  const loginIs = (value) => ({ query: `SELECT ${value} AS login` })
  const database = loginIs('current_database()')
  const services = join(tempFolder(), 'services')
  writeFileSync(services, `[app]\nhost=127.0.0.1\nport=${port}\nuser=postgres\ndbname=${first}`)
  for (const dsn of [
    `host=127.0.0.1 port=${port} user=postgres dbname=${first}`,
    `postgres://postgres@127.0.0.1:${port},localhost:${port}/${first}`,
    `postgres://?service=app&servicefile=${services}`,
  ])
    expect(await readMembers(dsn, database), dsn).toEqual([first])
  const several = { dsn: `${one.dsn}?dbname=${first}`, databases: { static: [first, second] } }
  expect(await readMembers(several, database)).toEqual([first, second].sort())
  const timeout = loginIs("current_setting('statement_timeout')")
  expect(await readMembers(`${one.dsn}?statement_timeout=50s`, timeout)).toEqual(['50s'])
  await expect(readMembers(`${one.dsn}?tls=true`)).rejects.toThrow('unknown parameter `tls`')
  await expect(readMembers(`${one.dsn}?no_such_setting=1`)).rejects.toThrow('no_such_setting')
  await expect(readMembers(`${one.dsn}?sslmode=require`)).rejects.toThrow('`sslmode=disable`')
})

test('TLS to PostgreSQL, with a private authority and a client certificate', async () => {
  const server = await dedicatedPostgres()
  const [authority, stranger] = await Promise.all(times(2, () => createCertificateAuthority(server.folder)))
  const [own, client] = [await authority.issue('127.0.0.1'), await authority.issue('postgres')]
  if (ACCOUNT.uid) chownSync(own.keyPath, ACCOUNT.uid, ACCOUNT.gid)
  const settings = { ssl: 'on', ssl_cert_file: own.certPath, ssl_key_file: own.keyPath, ssl_ca_file: authority.path }
  for (const [name, value] of Object.entries(settings)) await query(server.url, `ALTER SYSTEM SET ${name} = '${value}'`)
  writeFileSync(join(server.data, 'pg_hba.conf'), 'host postgres all all trust\nhostssl template1 all all cert\n')
  await server.stop()
  await server.start()

  const at = (host, params) => readMembers(`postgres://postgres@${host}:${server.port}/template1?${params}`)
  const trusting = `sslrootcert=${authority.path}`
  const both = `${trusting}&sslcert=${client.certPath}&sslkey=${client.keyPath}`
  expect(await at('127.0.0.1', both)).toEqual(['ann'])
  await expect(at('localhost', both)).rejects.toThrow(/does not match.*`sslmode=verify-ca`/)
  expect(await at('localhost', `${both}&sslmode=verify-ca`)).toEqual(['ann'])
  await expect(at('127.0.0.1', trusting)).rejects.toThrow('`sslcert=PATH`')
  await expect(at('127.0.0.1', 'sslmode=disable')).rejects.toThrow('`sslmode=verify-full`')
  const { sync } = await setUpSync(membersFile(`${server.url}?sslrootcert=${stranger.path}`, { query: 'SELECT 1' }))
  expect((await sync()).stderr).toMatch(/^(?!.*--certificate-path).*`sslrootcert=PATH`/s)
})

test('each of several databases is read, and a cluster query once', async () => {
  const [main, one, two] = await Promise.all(times(3, SOURCES.PostgreSQL))
  const names = [one, two].map(({ dsn }) => new URL(dsn).pathname.slice(1))
  for (const [index, { exec }] of [one, two].entries())
    await exec(`CREATE TABLE owners AS SELECT 'u${index}' AS who, timestamptz '2030-01-01 01:00+01' AS until`)
  const query = `SELECT unnest(ARRAY['${names.join("','")}']) AS name`
  const grant = {
    skip_if: ".database != resource.ID || .until != timestamp('2030-01-01T00:00:00Z')",
    principal_type: 'base',
    principal_id: '.who',
    entitlement_id: 'owner',
  }
  const { sync } = await setUpSync({
    connect: { dsn: main.dsn, databases: { discovery_query: query } },
    resource_types: {
      base: {
        list: { query, scope: 'cluster', map: { id: '.name', display_name: '.name' } },
        grants: [{ query: 'SELECT * FROM owners', map: [grant] }],
      },
    },
  })
  expect((await sync('--print')).stdout.trim().split('\n')).toEqual(
    names.map((name, index) => `base:${name}#owner@base:u${index}`).sort(),
  )
})

test('a wrong password is not printed', async () => {
  const { dsn } = await SOURCES.PostgreSQL()
  const { sync } = await setUpSync(EXAMPLE, {
    env: { DSN: Object.assign(new URL(dsn), { username: 'nobody', password: 'hunter2' }).href },
  })
  expect(await sync('--log-level=debug')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^(?!.*hunter2).*line 3: the source failed/s),
  })
})

test('a signal ends --interval in the middle of a query', async () => {
  const { dsn, exec } = await SOURCES.PostgreSQL()
  const { begin } = await setUpSync(EXAMPLE.replace('SELECT email FROM users', 'SELECT pg_sleep(500)'), {
    env: { DSN: dsn },
  })
  const running = begin('--interval=1s')
  await expect
    .poll(() => exec("SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()"), {
      timeout: 30_000,
    })
    .toHaveLength(1)
  expect((await running.stop()).code).toBe(0)
})
