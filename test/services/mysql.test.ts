import { join } from 'node:path'
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest'
import { MysqlServer } from '../support/mysql.js'
import { mysqlContract } from '../sync/mysql-contract.js'
import { membersFile, readMembers, setUpSync } from '../sync/support.js'

let server
beforeAll(async () => {
  server = await MysqlServer.start('MySQL')
})
afterAll(() => server?.remove())

mysqlContract(() => server)

test('`caching_sha2_password` works by each remedy that its error names', async () => {
  const [[{ plugin }]] = await server.root.query("SELECT plugin FROM mysql.user WHERE user = 'app'")
  expect(plugin).toBe('caching_sha2_password')
  // Flushing makes the server forget earlier logins, after which it needs the password itself.
  const firstLogin = (params) => server.root.query('FLUSH PRIVILEGES').then(() => readMembers(server.dsn(params)))
  await expect(firstLogin('')).rejects.toThrow(
    /`tls=true`.*`server-public-key-path=PATH`.*`allowPublicKeyRetrieval=true`/,
  )
  for (const params of [
    `tls=true&ssl-ca=${server.authority.path}`,
    `server-public-key-path=${join(server.folder, 'data', 'public_key.pem')}`,
    'allowPublicKeyRetrieval=true',
  ])
    expect(await firstLogin(params), params).toEqual(['ann'])
})

test('an integer variable equals the same number in a JSON column', async () => {
  const { dsn, exec } = await server.newSource()
  await exec(`CREATE TABLE staff (login TEXT, sites JSON, home JSON);
    INSERT INTO staff VALUES ('ann', '["7"]', '"7"'), ('eve', '[7]', '7')`)
  for (const condition of ['?<site> MEMBER OF (sites)', 'home = ?<site>', "sites->'$[0]' = ?<site>"]) {
    const query = `SELECT login FROM staff WHERE NOT (${condition})`
    expect(await readMembers(dsn, { vars: { site: 7 }, query }), condition).toEqual(['ann'])
  }
})

test('without TLS on the server, only a DSN that allows that connects', async () => {
  await server.root.query("SET GLOBAL ssl_cert = 'absent'; ALTER INSTANCE RELOAD TLS NO ROLLBACK ON ERROR")
  onTestFinished(() => server.root.query(`SET GLOBAL ssl_cert = '${server.certPath}'; ALTER INSTANCE RELOAD TLS`))
  const { dsn } = await server.newSource()
  await expect(readMembers(`${dsn}&tls=skip-verify`)).rejects.toThrow(/does not offer TLS.*`tls=false`/)
  for (const params of ['tls=preferred', 'tls=true&allowFallbackToPlaintext=true'])
    expect(await readMembers(`${dsn}&${params}`)).toEqual(['ann'])
})

test('the command exits when its session is killed, over TLS with an authority from NODE_EXTRA_CA_CERTS', async () => {
  const file = membersFile(server.dsn('tls=true'), { query: 'SELECT SLEEP(599) AS login' })
  const { sync } = await setUpSync(file, { env: { NODE_EXTRA_CA_CERTS: server.authority.path } })
  const exited = sync()
  const sleeping = async () => {
    const [sessions] = await server.root.query('SHOW PROCESSLIST')
    return sessions.find(({ State, Info }) => State === 'User sleep' && Info.includes('599'))
  }
  await expect.poll(sleeping).toBeDefined()
  await server.root.query(`KILL ${(await sleeping()).Id}`)
  expect(await exited).toMatchObject({ code: 1, stderr: expect.stringContaining('the source failed') })
})
