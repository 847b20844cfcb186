import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { onTestFinished } from 'vitest'
import { KEY } from '../../support/clove.js'
import { testDatabase } from '../../support/databases.js'
import { freePort } from '../../support/postgres.js'
import { goProgram } from './programs.js'

/** No variable of the developer's reaches the server, and it looks up no cloud metadata. */
const ENV = { AWS_EC2_METADATA_DISABLED: 'true', SPICEDB_SKIP_RELEASE_CHECK: 'true' }

/** Runs one of the real server's commands to its end. */
export const runSpiceDB = (args) => promisify(execFile)(goProgram('spicedb'), args, { env: ENV })

function isListening(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())))
    socket.on('error', () => resolve(false))
  })
}

/**
 * Starts the real SpiceDB on a new PostgreSQL database, with its default caches and the key `KEY`, until the test ends.
 * `stop` and `start` keep the database and the ports. A test that shares a server passes its own `atEnd`.
 */
export async function startSpiceDB(args = [], { atEnd = onTestFinished } = {}) {
  const url = `${await testDatabase()}?sslmode=disable`
  const datastore = ['--datastore-engine=postgres', `--datastore-conn-uri=${url}`]
  await runSpiceDB(['datastore', 'migrate', 'head', ...datastore])
  const [port, httpPort] = [await freePort(), await freePort()]
  const [endpoint, httpEndpoint] = [`127.0.0.1:${port}`, `127.0.0.1:${httpPort}`]
  const flags = [
    ...datastore,
    `--grpc-preshared-key=${KEY}`,
    `--grpc-addr=${endpoint}`,
    `--http-addr=${httpEndpoint}`,
    '--metrics-enabled=false',
    '--telemetry-endpoint=',
    // By default it holds 30 connections open, and several servers share the one PostgreSQL.
    '--datastore-conn-pool-read-min-open=1',
    '--datastore-conn-pool-write-min-open=1',
    ...args,
  ]
  let child
  let exited
  const server = {
    url,
    endpoint,
    /** It listens only with `--http-enabled`. */
    httpEndpoint,
    /** The end of what it has logged. */
    log: '',
    async start() {
      child = spawn(goProgram('spicedb'), ['serve', ...flags], { env: ENV })
      exited = once(child, 'close')
      for (const stream of [child.stdout, child.stderr])
        stream.on('data', (text) => (server.log = (server.log + text).slice(-20_000)))
      for (const each of args.includes('--http-enabled') ? [port, httpPort] : [port]) {
        while (!(await isListening(each))) {
          if (child.exitCode !== null) throw new Error(`SpiceDB did not start: ${server.log}`)
          await sleep(50)
        }
      }
      return server
    },
    async stop(signal = 'SIGTERM') {
      child.kill(signal)
      await exited
    },
  }
  atEnd(() => server.stop('SIGKILL'))
  return server.start()
}
