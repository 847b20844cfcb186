import { expect, onTestFinished, test } from 'vitest'
import { createCertificateAuthority } from '../support/certificate-authority.js'
import { IDENTITY_CASES } from '../support/certificates.js'
import { PASSWORD } from '../support/mysql.js'
import { relayTo } from '../support/relay.js'
import { times } from '../support/seeded.js'
import { networkContract } from './network-contract.js'
import { readingContract } from './reading-contract.js'
import { readMembers } from './support.js'

const ANN = ['ann']
const loginIs = (value) => ({ query: `SELECT ${value} AS login` })

/** Declares the tests that MySQL and MariaDB must both pass. `getServer` returns the test file's `MysqlServer`. */
export function mysqlContract(getServer) {
  const newSource = () => getServer().newSource()
  networkContract(newSource, { plainText: 'tls=false', longLogin: 'timeout=1h' })
  readingContract(newSource, {
    flags: ['TINYINT(1)', 'BIT(1)', 'DECIMAL(3, 2)', "ENUM('0', '1')", 'BINARY(1)', 'FLOAT', 'JSON'],
    keys: [
      ['BIGINT UNSIGNED', '0', '9223372036854775808', '18446744073709551614', '18446744073709551615'],
      ['DECIMAL(30, 2)', '-1', '0', '9007199254740992.01', '9007199254740992.02'],
      ['BINARY(2)', "x'0000'", "x'0001'", "x'80ff'", "x'ffff'"],
      ['BIT(8)', '0', '1', '49', '255'],
      ['VARCHAR(9) COLLATE utf8mb4_general_ci', "'a'", "'B'", "'c'", "'É'"],
    ],
    tiedKeys: [
      ['VARCHAR(9) COLLATE utf8mb4_general_ci', "'a'", "'b'", "'B'", "'c'"],
      ['VARCHAR(9) COLLATE utf8mb4_bin', "'a'", "'b'", "'b '", "'c'"],
      // An ENUM is ordered by position, but compared as text.
      ["ENUM('a', 'c', 'd', 'b')", "'a'", "'c'", "'d'", "'b'"],
    ],
    values: [
      ['BIGINT UNSIGNED', '18446744073709551615', ".it == 18446744073709551615u && string(.it).endsWith('615')"],
      ['DECIMAL(30, 2)', '9007199254740993', '.it == 9007199254740993 && .it != 9007199254740992'],
      ['FLOAT', '0.1', '.it == 0.1'],
      ['BIT(12)', '2049', '.it == 2049'],
      ['BINARY(2)', "x'00ff'", ".it == b'\\x00\\xff'"],
      ['YEAR', '2030', '.it == 2030'],
      ['DATE', "'2030-01-02'", ".it == timestamp('2030-01-02T00:00:00Z')"],
      ['DATETIME(6)', "'2030-01-01 00:00:00.000001'", ".it == timestamp('2030-01-01T00:00:00.000001Z')"],
      // The server is in New York, where summer time begins at 7:00 UTC on that day.
      ['TIMESTAMP(6) NULL', "'2030-03-10 01:59:59.999999'", ".it == timestamp('2030-03-10T06:59:59.999999Z')"],
      ['TIMESTAMP NULL', "'2030-03-10 03:00:00'", ".it == timestamp('2030-03-10T07:00:00Z')"],
    ],
    json: (text) => `JSON_EXTRACT('[${text}]', '$[0]')`,
    parameters: [
      ['9', "JSON_CONTAINS('[9]', JSON_ARRAY(?<it>)) AND JSON_CONTAINS('[9]', ?<it>) AND ?<it> < ?<ten>"],
      ['7', "JSON_EXTRACT('[7]', '$[0]') = ?<it> AND '07' <> ?<it> AND '7abc' NOT IN (?<it>)"],
      ['-7', '1-?<it> = 8'],
      ['18446744073709551615u', '?<it> - 1 = 18446744073709551614'],
      ['true', "JSON_CONTAINS('[true]', JSON_ARRAY(?<it>))"],
      ['1.5', "JSON_CONTAINS('[1.5]', JSON_ARRAY(?<it>))"],
      ["b'\\xff'", "HEX(?<it>) = 'FF'"],
    ],
  })

  test('a BIT that is computed keeps its value, or fails the run', async () => {
    const { dsn, exec } = await newSource()
    await exec('CREATE TABLE staff (one BIT(1), many BIT(8)); INSERT INTO staff VALUES (1, 7)')
    const selecting = (value) => readMembers(dsn, { query: `SELECT ${value} AS login FROM staff` })
    for (const value of ['IFNULL(one, one)', 'MAX(one)', '(SELECT one FROM staff)'])
      expect(await selecting(value), value).toEqual(['1'])
    await expect(selecting('IFNULL(many, many)')).rejects.toThrow('add `+ 0`')
    expect(await selecting('IFNULL(many, many) + 0')).toEqual(['7'])
  })

  test('an integer variable finds the row that holds it, through an index on any type of column', async () => {
    const { dsn, exec } = await newSource()
    for (const [type, one, other] of [
      ['BIT(8)', 1, 49],
      ["ENUM('0', '1')", "'1'", "'0'"],
      ['VARCHAR(9)', "'1'", "'01'"],
    ]) {
      await exec(`DROP TABLE IF EXISTS staff; CREATE TABLE staff (login TEXT, site ${type}, KEY (site));
        INSERT INTO staff VALUES ('ann', ${one}), ('eve', ${other})`)
      for (const condition of ['site = ?<n>', 'site IN (?<n>, ?<n>)', '?<n> = site']) {
        const query = `SELECT login FROM staff WHERE ${condition}`
        expect(await readMembers(dsn, { vars: { n: 1 }, query }), `${type}: ${condition}`).toEqual(ANN)
      }
    }
  })

  test('times follow `loc` and `time_zone`', async () => {
    const { dsn } = await newSource()
    const noon = "CAST('2030-07-01 12:00:00.000001' AS DATETIME(6))"
    const inParis = "timestamp('2030-07-01T10:00:00.000001Z')"
    expect(
      await readMembers(`${dsn}&loc=Europe%2FParis`, {
        query: `SELECT 'ann' AS login, ${noon} AS at`,
        skip_if: `.at != ${inParis}`,
      }),
    ).toEqual(ANN)
    expect(await readMembers(`${dsn}&parseTime=false`, loginIs("DATE('2030-07-01')"))).toEqual(['2030-07-01'])
    const bound = { vars: { at: inParis }, ...loginIs(`?<at> = ${noon}`) }
    await expect(readMembers(dsn, bound)).rejects.toThrow('set `loc` or `time_zone`')
    expect(await readMembers(`${dsn}&loc=Europe/Paris&time_zone=%27%2B02:00%27`, bound)).toEqual(['1'])
  })

  test('comparing NOW() with a TIMESTAMP fails while they are read in different zones', async () => {
    const { dsn, exec } = await newSource()
    await exec(`CREATE TABLE staff (login TEXT, until TIMESTAMP NULL, local DATETIME);
      INSERT INTO staff SELECT login, NOW() + INTERVAL hours HOUR, NOW() + INTERVAL hours HOUR
      FROM (SELECT 'ann' AS login, 2 AS hours UNION SELECT 'bob', -2) each_one`)
    const expired = { query: 'SELECT *, NOW() AS now FROM staff', skip_if: '.until < .now' }
    await exec(`CREATE VIEW dated AS ${expired.query}`)
    for (const query of [expired.query, 'SELECT * FROM dated', `SELECT * FROM (${expired.query}) dated`])
      await expect(readMembers(dsn, { ...expired, query }), query).rejects.toThrow('`time_zone=%2B00:00`')
    expect(await readMembers(dsn, { ...expired, query: expired.query.replace('NOW', 'UTC_TIMESTAMP') })).toEqual(ANN)
    for (const setting of ['time_zone=%2B00:00', 'loc=America/New_York'])
      expect(await readMembers(`${dsn}&${setting}`, expired), setting).toEqual(ANN)
    expect(await readMembers(dsn, { ...expired, skip_if: '.local < .now' })).toEqual(ANN)
  })

  test('an inner limit in the form `LIMIT 0, N` loses no rows', async () => {
    const { dsn, exec } = await newSource()
    await exec(`CREATE TABLE staff (login INT); INSERT INTO staff VALUES ${times(20, (n) => `(${n})`)}`)
    const inner = 'SELECT * FROM staff WHERE login > ?<cursor> ORDER BY login LIMIT 0, 15'
    const query = `SELECT * FROM (${inner}) page ORDER BY login LIMIT ?<limit>`
    expect(await readMembers(dsn, { query, pagination: { primary_key: 'login' } })).toHaveLength(20)
  })

  test('other warnings cannot hide that a result is incomplete', async () => {
    const { dsn, exec } = await newSource()
    await exec(`CREATE TABLE staff (login VARCHAR(9)); INSERT INTO staff VALUES ${times(1100, (n) => `('u${n}')`)}`)
    // Each row's text is compared with a number, which gives a warning.
    const joined = {
      query: "SELECT LENGTH(GROUP_CONCAT(login ORDER BY login SEPARATOR '')) AS login FROM staff WHERE login = 0",
    }
    expect(await readMembers(dsn, joined)).toEqual(['4390'])
    await expect(readMembers(`${dsn}&group_concat_max_len=4`, joined)).rejects.toThrow('the result is incomplete')
    const fewWarningsDsn = `${dsn}&max_error_count=5`
    await expect(readMembers(fewWarningsDsn, joined)).rejects.toThrow('kept only 5 of its 1100 warnings')
    expect(await readMembers(fewWarningsDsn)).toEqual(ANN)
  })

  test("the server's defaults cut no result short", async () => {
    const { dsn, exec } = await newSource()
    await exec("CREATE TABLE staff (login TEXT); INSERT INTO staff VALUES ('ann'), ('bob')")
    await exec('SET GLOBAL sql_select_limit = 1, GLOBAL group_concat_max_len = 4')
    onTestFinished(() => exec('SET GLOBAL sql_select_limit = DEFAULT, GLOBAL group_concat_max_len = DEFAULT'))
    expect(await readMembers(dsn, { query: 'SELECT * FROM staff' })).toEqual(['ann', 'bob'])
    const joined = { query: "SELECT GROUP_CONCAT(login ORDER BY login SEPARATOR '') AS login FROM staff" }
    expect(await readMembers(dsn, joined)).toEqual(['annbob'])
    await expect(readMembers(`${dsn}&group_concat_max_len=4`, joined)).rejects.toThrow('the result is incomplete')
  })

  test('an error after some rows fails the read', async () => {
    const { dsn, exec } = await newSource()
    await exec('CREATE TABLE staff (id INT PRIMARY KEY); INSERT INTO staff VALUES (1), (2), (3)')
    const query = 'SELECT id AS login, (SELECT id FROM staff WHERE id < s.id) FROM staff s'
    await expect(readMembers(dsn, { query })).rejects.toThrow('more than 1 row')
  })

  test('each form and setting of a DSN is honoured, or refused by name', async () => {
    const server = getServer()
    const { dsn } = await newSource()
    const login = `app:${PASSWORD}`
    for (const form of [
      `${login}@tcp(127.0.0.1:${server.port})/?tls=preferred&charset=utf8mb4&parseTime=True&loc=Local`,
      `${login}@unix(${server.socketPath})/`,
      `mysql://${login}@/?socket=${server.socketPath}`,
      `${dsn}&compress=true&connectionAttributes=team:ops&multiStatements=true`,
    ])
      expect(await readMembers(form), form).toEqual(ANN)
    const settings = `${dsn}&sql_mode=%27ANSI_QUOTES%27&wait_timeout=77&collation=utf8mb4_bin`
    expect(await readMembers(settings, loginIs("CONCAT(@@sql_mode, @@wait_timeout, 'a' = 'A')"))).toEqual([
      'ANSI_QUOTES770',
    ])
    await expect(readMembers(`${dsn}&no_such_setting=1`)).rejects.toThrow('refuses `no_such_setting` in the DSN')
    await expect(readMembers(`${dsn}&readTimeout=200ms`, loginIs('SLEEP(600)'))).rejects.toThrow('`readTimeout`')
    const relay = Object.assign(await relayTo(server.port), { mode: 'silent' })
    await expect(readMembers({ dsn: `${dsn}&timeout=50ms`, port: relay.ownPort })).rejects.toThrow(
      '`timeout` in the DSN',
    )
  })

  test.for(IDENTITY_CASES)(
    'with `tls=true`, a certificate for $certified, at $host',
    async ({ certified, host, accepted }) => {
      const server = getServer()
      await server.certify(certified)
      onTestFinished(() => server.certify('127.0.0.1'))
      const at = (mode) => readMembers(server.dsn(`${mode}&ssl-ca=${server.authority.path}`, { host }))
      if (accepted) expect(await at('tls=true')).toEqual(ANN)
      else await expect(at('tls=true')).rejects.toThrow(/does not match certificate.*`ssl-mode=VERIFY_CA`/)
      expect(await at('ssl-mode=VERIFY_CA')).toEqual(ANN)
    },
  )

  test('a certificate from another authority is refused, and a client certificate is sent', async () => {
    const server = getServer()
    const otherAuthority = await createCertificateAuthority(server.folder)
    for (const params of [
      'tls=true',
      `ssl-ca=${otherAuthority.path}`,
      `ssl-mode=VERIFY_CA&ssl-ca=${otherAuthority.path}`,
    ])
      await expect(readMembers(server.dsn(params))).rejects.toThrow(/not signed by a trusted authority.*`ssl-ca=PATH`/)
    await expect(readMembers(server.dsn('ssl-ca=absent.pem'))).rejects.toThrow(/`ssl-ca`.*no such file/)

    await server.root.query(`CREATE USER carded IDENTIFIED BY '${PASSWORD}' REQUIRE X509`)
    const readWithCertificate = (params) =>
      readMembers(server.dsn(`ssl-ca=${server.authority.path}&${params}`, { user: 'carded' }))
    const { certPath, keyPath } = await server.authority.issue('carded')
    await expect(readWithCertificate('')).rejects.toThrow(/Access denied.*`ssl-cert=PATH`/)
    expect(await readWithCertificate(`ssl-cert=${certPath}&ssl-key=${keyPath}`)).toEqual(ANN)
  })

  test('a server that requires TLS says how to ask for it', async () => {
    const { dsn, exec } = await newSource()
    await exec('SET GLOBAL require_secure_transport = ON')
    onTestFinished(() => exec('SET GLOBAL require_secure_transport = OFF'))
    await expect(readMembers(dsn)).rejects.toThrow('add `tls=true`')
    for (const mode of ['tls=skip-verify', 'tls=preferred', 'ssl-mode=REQUIRED'])
      expect(await readMembers(`${dsn}&${mode}`)).toEqual(ANN)
  })
}
