// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the file's own syntax
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { userInfo } from 'node:os'
import { promisify } from 'node:util'
import { createConnection } from 'mysql2/promise'
import { expect, onTestFinished, test } from 'vitest'
import { parseSyncFile } from '../../src/integrations/sync/file/sync-file.js'
import { openSources } from '../../src/integrations/sync/sources/open.js'
import { closedAtEnd } from '../library/clients.js'
import { certificateFor, IDENTITY_CASES } from '../support/certificates.js'
import { freePort } from '../support/postgres.js'
import { times } from '../support/seeded.js'
import { tempFolder } from '../support/temp.js'
import { syncing } from '../sync/support.js'

const PASSWORD = 'p@ss/w:rd'
const OWN_FILE = readFileSync('examples/sync/wordpress.yaml', 'utf8')
/** baton-sql's own file is run too, where it lies beside the project. */
const FILES = [
  OWN_FILE,
  ...['../shared/samples/sql-sync/wordpress.yml'].filter(existsSync).map((path) => readFileSync(path, 'utf8')),
]

async function startMariaDb(...flags) {
  const [folder, port] = [tempFolder(), await freePort()]
  const options = { env: { PATH: `${process.env.PATH}:/usr/sbin` } }
  const common = ['--no-defaults', `--datadir=${folder}`, `--user=${userInfo().username}`, '--innodb-log-file-size=4M']
  await promisify(execFile)(
    'mariadb-install-db',
    [...common, '--auth-root-authentication-method=normal', '--skip-test-db'],
    options,
  )
  const child = spawn(
    'mariadbd',
    [...common, `--port=${port}`, '--bind-address=127.0.0.1', `--socket=${folder}/socket`, ...flags],
    options,
  )
  const exited = once(child, 'exit')
  onTestFinished(() => child.kill('SIGKILL') && exited)
  await Promise.race([
    exited,
    new Promise((resolve) =>
      child.stderr.on('data', (text) => String(text).includes('ready for connections') && resolve()),
    ),
  ])
  const root = await createConnection({ socketPath: `${folder}/socket`, user: 'root', multipleStatements: true })
  onTestFinished(() => root.destroy())
  await root.query(`CREATE DATABASE wp CHARACTER SET utf8mb4; USE wp; GRANT ALL ON wp.* TO 'app'@'127.0.0.1' IDENTIFIED BY '${PASSWORD}';
    CREATE TABLE wp_users (ID BIGINT UNSIGNED PRIMARY KEY, user_login VARCHAR(60), user_email VARCHAR(100), user_registered DATETIME);
    CREATE TABLE wp_usermeta (umeta_id BIGINT UNSIGNED PRIMARY KEY AUTO_INCREMENT, user_id BIGINT UNSIGNED, meta_key VARCHAR(255), meta_value LONGTEXT, KEY (user_id))`)
  return {
    root,
    child,
    env: { DB_USERNAME: 'app', DB_PASSWORD: PASSWORD, DB_HOST: '127.0.0.1', DB_PORT: String(port), DB_NAME: 'wp' },
  }
}

test("WordPress's roles are synced from MariaDB, read-only and at one snapshot", async () => {
  const { root, env, child } = await startMariaDb()
  const users = times(350, (n) => ({
    id: 9007199254740990n + BigInt(n),
    role: ['administrator', 'editor', 'shop manager', ''][n % 4],
  }))
  const capabilities = ({ role }) => (role ? `a:1:{s:${role.length}:"${role}";b:1;}` : 'a:0:{}')
  await root.query(`INSERT INTO wp_users VALUES ${users.map(({ id }, n) => `(${id}, 'zoë${n}', 'u${n}@example.com', '${n ? '2020-01-02 03:04:05' : '0000-00-00'}')`)};
    INSERT INTO wp_usermeta (user_id, meta_key, meta_value) VALUES ${users.map((user) => `(${user.id}, 'wp_capabilities', '${capabilities(user)}'), (${user.id}, 'nickname', 'x')`)}`)
  const expected = () =>
    users
      .filter(({ role }) => role)
      .map(({ id, role }) => `role:${role.replace(' ', '=20')}#member@user:${id}`)
      .sort()

  for (const [index, file] of FILES.entries()) {
    const { sync, stored } = await syncing(file, { env })
    expect(await sync()).toMatchObject({ code: 0, stderr: '' })
    expect(await stored()).toEqual(expected())
    users[index].role = 'author'
    await root.query(
      `UPDATE wp_usermeta SET meta_value = '${capabilities(users[index])}' WHERE user_id = ${users[index].id} AND meta_key = 'wp_capabilities'`,
    )
    expect((await sync('--page-size=7')).stdout).toContain('1 relationships written, 1 deleted')
    expect(await stored()).toEqual(expected())
  }
  const wrong = await (await syncing(OWN_FILE, { env: { ...env, DB_PASSWORD: 'hunter2' } })).sync()
  expect(wrong.stderr).toMatch(/^(?!.*hunter2).*Access denied/s)

  const { cluster } = closedAtEnd(await openSources(parseSyncFile('f', OWN_FILE, () => {}).connection, env, 0))
  const rowsOf = async (sql, onRow = () => {}) => {
    let count = 0
    await cluster.query({ sql, parameters: [] }, () => onRow(count++))
    return count
  }
  await root.query('DELETE FROM wp_users')
  expect(await rowsOf('SELECT * FROM wp_users')).toBe(350)
  await expect(rowsOf('DELETE FROM wp_usermeta')).rejects.toThrow('READ ONLY')
  await expect(rowsOf('SELECT seq FROM seq_1_to_100000000', () => child.kill('SIGKILL'))).rejects.toThrow()
})

test.for(IDENTITY_CASES)(
  'with `tls=true`, a certificate for $certified, at $host',
  async ({ certified, host, accepted }) => {
    const { certPath, keyPath } = await certificateFor(certified)
    const { env } = await startMariaDb(`--ssl-cert=${certPath}`, `--ssl-key=${keyPath}`)
    const file = {
      connect: { dsn: 'mysql://app:${DB_PASSWORD}@${DB_HOST}:${DB_PORT}/wp?tls=true' },
      resource_types: { user: { list: { query: 'SELECT 1 AS id', map: { id: '.id', display_name: 'x' } } } },
    }
    const { sync } = await syncing(file, { env: { ...env, DB_HOST: host, NODE_EXTRA_CA_CERTS: certPath } })
    expect(await sync()).toMatchObject(
      accepted ? { code: 0, stderr: '' } : { code: 1, stderr: expect.stringContaining('does not match certificate') },
    )
  },
)
