import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { tempFolder } from '../../../../test/support/temp.js'
import { findPasswordInFile } from './defaults.js'
import { isConnectionString } from './parse.js'
import { parseConnectionSettings } from './settings.js'

const read = (text, env = {}) => parseConnectionSettings(text, { HOME: '/nowhere', USER: 'me', ...env })
const at = (host, port = 5432) => ({ host, port })

test.each([
  ['postgres://db', { servers: [at('db')], user: 'me', database: 'me', password: undefined }],
  ['postgresql://ann:p%40ss:w%2F#rd@db:6/shop\n', { servers: [at('db', 6)], user: 'ann', password: 'p@ss:w/#rd' }],
  ['postgres://ann@corp:100%sure@a@db/a%20b', { user: 'ann@corp', password: '100%sure@a', database: 'a b' }],
  ['postgres://a,[::1]:7,c:8/x', { servers: [at('a'), at('::1', 7), at('c', 8)] }],
  ['postgres://%2Frun%2Fpg/x', { servers: [at('/run/pg')] }],
  [
    'postgres://ann:one@db:1/first?host=a,b&port=2&user=bob&password=two&dbname=second',
    { servers: [at('a', 2), at('b', 2)], user: 'bob', password: 'two', database: 'second' },
  ],
  ['postgres://db/first?database=second', { database: 'second' }],
  [
    "host = a,b port=1,2 dbname='my shop' password='it\\'s \\\\' user=a\\ b",
    { servers: [at('a', 1), at('b', 2)], database: 'my shop', password: "it's \\", user: 'a b' },
  ],
  ['host=db hostaddr=127.0.0.2', { servers: [{ ...at('db'), address: '127.0.0.2' }] }],
  ['host=a host=b', { servers: [at('b')] }],
  ['host=db target_session_attrs=read-write load_balance_hosts=random', { sessionKind: 'read-write', shuffle: true }],
  ['host=db connect_timeout=3 keepalives_idle=2', { connectTimeoutMs: 3000, keepAliveIdleMs: 2000 }],
  ['host=db require_auth=md5,none', { authMethods: ['md5', 'none'] }],
  ['host=db require_auth=!password,!md5,!none', { authMethods: ['scram-sha-256', 'gss', 'sspi', 'oauth'] }],
])('reads %j', (text, settings) => {
  expect(isConnectionString(text)).toBe(true)
  expect(read(text)).toMatchObject(settings)
})

test('what is not a parameter of the driver goes to the server', () => {
  expect(read('postgres://db?options=-c+work_mem%3D8MB&search_path=own&role=shop&pool_max_conns=4').runtime).toEqual({
    application_name: 'clove',
    options: '-c work_mem=8MB',
    search_path: 'own',
    role: 'shop',
  })
})

test.each([
  ['', 'prefer'],
  ['sslmode=allow', 'allow'],
  ['requiressl=1', 'require'],
  ['sslmode=require sslrootcert=ca.pem', 'verify-ca'],
  ['sslrootcert=ca.pem', 'verify-full'],
  ['sslrootcert=system', 'verify-full'],
  ['ssl=true', 'verify-full'],
])('%j asks for the TLS mode %s', (text, mode) => {
  expect(read(`host=db ${text}`).tls.mode).toBe(mode)
})

test.each([
  ['mysql://ann:hunter2@db/x', 'write it as postgres://'],
  ['postgres://ann:hunter2/x@db/x', 'percent-encode'],
  ['postgres://ann:12/hunter2@db/x', 'percent-encode'],
  ['postgres://ann:12?hunter2@db/x', 'percent-encode'],
  ['postgres://ann:hunter2%ff@db/x', 'percent-encode'],
  ['postgres://::1/x', 'brackets'],
  ['postgres://db?sslmode=require&sslmode=disable', '`sslmode` has two different values'],
  ['postgres://db?password=hunter2%00user', 'NUL'],
  ['host=db password=my hunter2', 'at character 21'],
  ["host=db password='hunter2", 'at character 9'],
  ['host=db port=hunter2', '`port` is a number'],
  ['host=a,b,c port=1,2', 'one for each host'],
  ['host=a,b hostaddr=127.0.0.1', 'same length'],
  ['hostaddr=db', 'must be an IP address'],
  ['sslmode=hunter2', '`sslmode` is one of'],
  ['sslmod=require', 'unknown parameter `sslmod`; did you mean `sslmode`?'],
  ['sslmode=verify-ca', 'needs `sslrootcert`'],
  ['sslrootcert=system sslmode=require', 'needs `sslmode=verify-full`'],
  ['sslnegotiation=direct', 'needs `sslmode=require`'],
  ['require_auth=md5,!none', '`require_auth` is a list'],
  ['service=absent', 'no service file defines `absent`'],
  ...[
    'gssencmode=require',
    'requirepeer=postgres',
    'sslcrldir=/crl',
    'replication=database',
    'client_encoding=LATIN1',
  ].map((text) => [text, `\`${text.split('=')[0]}\` is not supported`]),
  ['sslcertmode=require', '`sslcertmode=require` is not supported'],
])('refuses %j, and shows no secret', (text, cause) => {
  expect(() => read(text)).toThrow(cause)
  expect(() => read(text)).not.toThrow('hunter2')
})

test('the string comes before its service, and that before the variables', () => {
  const HOME = tempFolder()
  const services =
    '\ufeff[other]\r\nport=9\r\n\r\n[shop]\r\n# ours\r\nhost=from-service\r\ndbname=from-service\r\n[last]\r\nuser=x'
  writeFileSync(join(HOME, '.pg_service.conf'), services)
  const env = {
    HOME,
    PGSERVICE: 'shop',
    PGHOST: 'from-variable',
    PGPORT: '7',
    PGCHANNELBINDING: 'require',
    PGAPPNAME: 'app',
  }
  expect(read('postgres:///own', env)).toMatchObject({
    servers: [at('from-service', 7)],
    database: 'own',
    user: 'me',
    channelBinding: 'require',
    runtime: { application_name: 'app' },
  })
  expect(() => read('host=db', { PGGSSENCMODE: 'require' })).toThrow('`gssencmode` is not supported')
})

test("libpq's usual certificate files are used", () => {
  const HOME = tempFolder()
  const file = (name) => join(HOME, '.postgresql', name)
  mkdirSync(file(''))
  for (const name of ['root.crt', 'postgresql.crt']) writeFileSync(file(name), '')
  expect(read('sslmode=require', { HOME }).tls).toMatchObject({
    mode: 'verify-ca',
    files: { sslrootcert: file('root.crt'), sslcert: file('postgresql.crt'), sslkey: file('postgresql.key') },
  })
  expect(read('sslcertmode=disable', { HOME }).tls).toMatchObject({ mode: 'prefer', files: { sslcert: undefined } })
})

test('the first matching line of a password file counts', () => {
  const path = join(tempFolder(), 'pgpass')
  writeFileSync(path, '# db:*:*:*:no\ndb:1:shop:bob:no\n\\:\\:1:*:*:*:six\ndb:*:shop:*:a\\:b\\\\\n*:*:*:*:last')
  const passwords = ['db', '::1', 'other'].map((host) => findPasswordInFile(path, [host, '1', 'shop', 'ann']))
  expect(passwords).toEqual(['a:b\\', 'six', 'last'])
})

test.each(['./clove.db', 'data/host=a.db', 'a=b.db', 'sqlite:host=a'])('%j is no connection string', (text) => {
  expect(isConnectionString(text)).toBe(false)
})
