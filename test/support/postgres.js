// Starts real PostgreSQL servers from the installed programs. It is plain JavaScript, because the benchmarks use it
// too.

import { execFile, execFileSync, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { appendFileSync, chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import pg from 'pg'

/** PostgreSQL refuses to run as root, so root runs it as `nobody`. */
export const ACCOUNT = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {}
const DEBIAN_VERSIONS = '/usr/lib/postgresql'

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await promisify(server.close.bind(server))()
  return port
}

export function serverFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'clove-postgres-'))
  if (ACCOUNT.uid) chownSync(folder, ACCOUNT.uid, ACCOUNT.gid)
  return folder
}

/**
 * Returns the folder of the server's programs: the first on the PATH, or else the newest that Debian has installed off
 * the PATH.
 */
function findPrograms() {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS).sort((a, b) => b - a) : []
  const folders = [...process.env.PATH.split(delimiter), ...versions.map((each) => join(DEBIAN_VERSIONS, each, 'bin'))]
  const found = folders.find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))))
  if (!found) throw new Error('PostgreSQL is not installed; run scripts/install-test-programs.sh')
  return found
}

/** Runs one statement on a new connection, and returns its rows. */
export async function query(url, text, values) {
  const client = new pg.Client(url).on('error', () => {})
  try {
    await client.connect()
    return (await client.query(text, values)).rows
  } finally {
    await client.end()
  }
}

/**
 * Creates an empty database on the server at `url`, and returns its URL. Unless `plainOrder` is set, it sorts text by
 * English rules, which exposes any query that assumes the C collation.
 */
export async function newDatabase(url, { plainOrder = false } = {}) {
  const name = `test_${randomUUID().replaceAll('-', '')}`
  await query(
    url,
    `CREATE DATABASE ${name} ${plainOrder ? '' : "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'"}`,
  )
  return url.replace(/\/\w+$/, `/${name}`)
}

/** A PostgreSQL server in a temporary folder, listening on a free loopback port. */
export class PostgresServer {
  programs = findPrograms()
  folder = serverFolder()
  data = join(this.folder, 'data')

  /** Without `durable`, commits do not wait for the disk. `settings` are more lines for `postgresql.conf`. */
  static async create({ durable = false, settings = [] } = {}) {
    const server = new PostgresServer()
    const flags = ['-D', server.data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync']
    await promisify(execFile)(join(server.programs, 'initdb'), flags, { ...ACCOUNT, cwd: server.folder })
    const lines = [
      "listen_addresses = '127.0.0.1'",
      "unix_socket_directories = ''",
      'max_connections = 200',
      `fsync = ${durable}`,
      ...settings,
    ]
    appendFileSync(join(server.data, 'postgresql.conf'), `${lines.join('\n')}\n`)
    return server.start()
  }

  get url() {
    return `postgres://postgres@127.0.0.1:${this.port}/postgres`
  }

  async start() {
    this.port ??= await freePort()
    const options = { ...ACCOUNT, cwd: this.folder, stdio: ['ignore', 'ignore', 'pipe'] }
    this.child = spawn(join(this.programs, 'postgres'), ['-D', this.data, '-p', this.port], options)
    this.exited = once(this.child, 'exit')
    this.log = ''
    this.child.stderr.on('data', (text) => (this.log = (this.log + text).slice(-4000)))
    while (!(await query(this.url, 'SELECT 1').catch(() => false))) {
      if (this.child.exitCode !== null) throw new Error(`PostgreSQL did not start: ${this.log}`)
      await sleep(20)
    }
    return this
  }

  /** A crash ends every process at once, so that the next start must recover. */
  async stop({ crash = false } = {}) {
    this.child.kill(crash ? 'SIGQUIT' : 'SIGINT')
    await this.exited
  }

  /** Starts a streaming standby. This server is stopped briefly while its files are copied. */
  async standby() {
    const standby = new PostgresServer()
    await this.stop()
    execFileSync('cp', ['-a', this.data, standby.data])
    await this.start()
    writeFileSync(join(standby.data, 'standby.signal'), '')
    appendFileSync(
      join(standby.data, 'postgresql.conf'),
      `primary_conninfo = 'host=127.0.0.1 port=${this.port} user=postgres'\n`,
    )
    return standby.start()
  }

  async remove() {
    await this.stop({ crash: true })
    rmSync(this.folder, { recursive: true, force: true })
  }
}
