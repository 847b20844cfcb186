// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the file's own syntax
import { existsSync, readFileSync } from 'node:fs'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { parseSyncFile } from '../../src/integrations/sync/file/sync-file.js'
import { openSources } from '../../src/integrations/sync/sources/open.js'
import { plainStatement } from '../../src/integrations/sync/sources/source.js'
import { closedAtEnd } from '../library/clients.js'
import { MysqlServer, PASSWORD } from '../support/mysql.js'
import { times } from '../support/seeded.js'
import { mysqlContract } from '../sync/mysql-contract.js'
import { readMembers, setUpSync } from '../sync/support.js'

const OWN_FILE = readFileSync('examples/sync/wordpress.yaml', 'utf8')
/** baton-sql's own file is run too, where it lies beside the project. */
const FILES = [
  OWN_FILE,
  ...['../shared/samples/sql-sync/wordpress.yml'].filter(existsSync).map((path) => readFileSync(path, 'utf8')),
]

let server
beforeAll(async () => {
  server = await MysqlServer.start('MariaDB')
})
afterAll(() => server?.remove())

mysqlContract(() => server)

test('a result that MariaDB cuts short with only a warning fails the run', async () => {
  const { dsn } = await server.newSource()
  const query = 'WITH RECURSIVE n(login) AS (SELECT 1 UNION SELECT login + 1 FROM n WHERE login < 2000) SELECT * FROM n'
  await expect(readMembers(dsn, { query })).rejects.toThrow(/incomplete.*`max_recursive_iterations`/)
  expect(await readMembers(`${dsn}&max_recursive_iterations=5000`, { query })).toHaveLength(2000)
  await expect(readMembers(`${dsn}&max_error_count=0`, { query })).rejects.toThrow('may be incomplete')
})

// The server is killed at the end, so this comes last.
test("WordPress's roles are synced from MariaDB, read-only and at one snapshot", async () => {
  const { root, child, port } = server
  const env = { DB_USERNAME: 'app', DB_PASSWORD: PASSWORD, DB_HOST: '127.0.0.1', DB_PORT: String(port), DB_NAME: 'wp' }
  await root.query(`CREATE DATABASE wp CHARACTER SET utf8mb4; USE wp;
    CREATE TABLE wp_users (ID BIGINT UNSIGNED PRIMARY KEY, user_login VARCHAR(60), user_email VARCHAR(100), user_registered DATETIME);
    CREATE TABLE wp_usermeta (umeta_id BIGINT UNSIGNED PRIMARY KEY AUTO_INCREMENT, user_id BIGINT UNSIGNED, meta_key VARCHAR(255), meta_value LONGTEXT, KEY (user_id))`)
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
    const { sync, stored } = await setUpSync(file, { env })
    expect(await sync()).toMatchObject({ code: 0, stderr: '' })
    expect(await stored()).toEqual(expected())
    users[index].role = 'author'
    await root.query(
      `UPDATE wp_usermeta SET meta_value = '${capabilities(users[index])}' WHERE user_id = ${users[index].id} AND meta_key = 'wp_capabilities'`,
    )
    expect((await sync('--page-size=7')).stdout).toContain('1 relationships written, 1 deleted')
    expect(await stored()).toEqual(expected())
  }
  const wrong = await (await setUpSync(OWN_FILE, { env: { ...env, DB_PASSWORD: 'hunter2' } })).sync()
  expect(wrong.stderr).toMatch(/^(?!.*hunter2).*Access denied/s)

  const { cluster } = closedAtEnd(await openSources(parseSyncFile('f', OWN_FILE, () => {}).connection, env, 0))
  const rowsOf = async (sql, onRow = () => {}) => {
    let count = 0
    await cluster.query(plainStatement(sql), () => onRow(count++))
    return count
  }
  await root.query('DELETE FROM wp_users')
  expect(await rowsOf('SELECT * FROM wp_users')).toBe(350)
  await expect(rowsOf('DELETE FROM wp_usermeta')).rejects.toThrow('READ ONLY')
  await expect(rowsOf('SELECT seq FROM seq_1_to_100000000', () => child.kill('SIGKILL'))).rejects.toThrow()
})
