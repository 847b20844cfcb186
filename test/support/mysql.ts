// Real MySQL and MariaDB servers, from the programs installed on this machine.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir, userInfo } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { createConnection } from 'mysql2/promise'
import { createCertificateAuthority } from './certificate-authority.js'
import { installedProgram } from './installed.js'
import { freePort } from './postgres.js'

/** The password of the user `app`, who has every privilege. */
export const PASSWORD = 'p@ss/w:rd'

const PRODUCTS = {
  MySQL: () => ({
    install: [installedProgram('mysql', 'mysqld'), '--initialize-insecure', '--innodb-flush-method=nosync'],
    run: [installedProgram('mysql', 'mysqld'), '--mysqlx=OFF', '--skip-log-bin', '--performance-schema=OFF'],
    reloadTls: 'ALTER INSTANCE RELOAD TLS',
  }),
  MariaDB: () => ({
    install: ['mariadb-install-db', '--auth-root-authentication-method=normal', '--innodb-log-file-size=4M'],
    run: ['mariadbd', '--innodb-log-file-size=4M'],
    reloadTls: 'FLUSH SSL',
  }),
}

/**
 * A running server. It offers TLS with a certificate from its own private authority, and its system time zone is New
 * York's.
 */
export class MysqlServer {
  folder = mkdtempSync(join(tmpdir(), 'clove-mysql-'))
  socketPath = join(this.folder, 'socket')
  certPath = join(this.folder, 'cert.pem')
  keyPath = join(this.folder, 'key.pem')
  databases = 0

  static async start(product: keyof typeof PRODUCTS) {
    const server = Object.assign(new MysqlServer(), PRODUCTS[product]())
    await server.launch().catch(async (error) => {
      await server.remove()
      throw error
    })
    return server
  }

  async launch() {
    const { folder, socketPath, install, run } = this
    const options = { env: { PATH: `${process.env.PATH}:/usr/sbin`, TZ: 'EST5EDT,M3.2.0,M11.1.0' } }
    const common = ['--no-defaults', `--datadir=${folder}/data`, `--user=${userInfo().username}`]
    await promisify(execFile)(install[0], [...common, ...install.slice(1)], options)
    this.authority = await createCertificateAuthority(folder)
    await this.certify('127.0.0.1')
    this.port = await freePort()
    const place = [`--port=${this.port}`, '--bind-address=127.0.0.1', `--socket=${socketPath}`, '--skip-name-resolve']
    const tls = [`--ssl-ca=${this.authority.path}`, `--ssl-cert=${this.certPath}`, `--ssl-key=${this.keyPath}`]
    const flags = [...common, ...run.slice(1), ...place, ...tls, '--innodb-flush-log-at-trx-commit=0']
    this.child = spawn(run[0], flags, { ...options, stdio: ['ignore', 'ignore', 'pipe'] })
    this.exited = once(this.child, 'exit')
    let log = ''
    this.child.stderr.on('data', (text) => (log = (log + text).slice(-4000)))
    while (!this.root) {
      if (this.child.exitCode !== null) throw new Error(`the server did not start: ${log}`)
      this.root = await createConnection({ socketPath, user: 'root', multipleStatements: true }).catch(() => sleep(50))
    }
    this.root.on('error', () => {})
    // MariaDB makes anonymous users, who would outrank `app` on the socket.
    await this.root.query(
      `DROP USER IF EXISTS ''@localhost; CREATE USER app IDENTIFIED BY '${PASSWORD}'; GRANT ALL ON *.* TO app`,
    )
  }

  /** Gives the server a new certificate, which is valid for one host name or IP address. */
  async certify(host) {
    const { certPath, keyPath } = await this.authority.issue(host)
    copyFileSync(certPath, this.certPath)
    copyFileSync(keyPath, this.keyPath)
    await this.root?.query(this.reloadTls)
  }

  dsn(params, { user = 'app', host = '127.0.0.1', database = '' } = {}) {
    return `mysql://${user}:${encodeURIComponent(PASSWORD)}@${host}:${this.port}/${database}?${params}`
  }

  /** Creates an empty database. Returns its `dsn`, which already has a parameter, and `exec`, which runs SQL in it. */
  async newSource() {
    const database = `test_${++this.databases}`
    await this.root.query(`CREATE DATABASE ${database} CHARACTER SET utf8mb4`)
    return {
      dsn: this.dsn('allowPublicKeyRetrieval=true', { database }),
      exec: (sql) => this.root.query(`USE ${database}; ${sql}`),
    }
  }

  async remove() {
    this.root?.destroy()
    this.child?.kill('SIGKILL')
    await this.exited
    rmSync(this.folder, { recursive: true, force: true })
  }
}
