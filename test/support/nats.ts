// Real NATS servers for tests, and the certificates and credentials to secure them with.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { rmSync, writeFileSync } from 'node:fs'
import { isIP } from 'node:net'
import { join } from 'node:path'
import { connect, nkeys } from '@nats-io/transport-node'
import { generate } from 'selfsigned'
import { onTestFinished } from 'vitest'
import { closedAtEnd } from '../library/clients.js'
import { freePort } from './postgres.js'
import { tempFolder } from './temp.js'

function writeTempFile(name, text) {
  const path = join(tempFolder(), name)
  writeFileSync(path, text)
  return path
}

/** Runs a real `nats-server` with JetStream until the test ends. `stop` and `start` keep its port and its store. */
export async function startNats(config = '') {
  const [port, store] = [await freePort(), join(tempFolder(), 'store')]
  let child
  let exited
  const server = {
    port,
    url: `nats://127.0.0.1:${port}`,
    async start(newConfig = config) {
      const flags = ['-a', '127.0.0.1', '-p', port, '-js', '-sd', store, '-c', writeTempFile('nats.conf', newConfig)]
      child = spawn('nats-server', flags, { env: { PATH: `${process.env.PATH}:/usr/sbin` } })
      exited = once(child, 'close')
      let log = ''
      await new Promise((resolve, reject) => {
        child.stderr.on('data', (text) => {
          log += text
          if (log.includes('Server is ready')) resolve()
        })
        exited.then(() => reject(new Error(`nats-server did not start: ${log}`)), reject)
      })
    },
    signal: (name) => child.kill(name),
    async stop() {
      child.kill('SIGKILL')
      await exited
    },
    loseStore: () => rmSync(store, { recursive: true }),
    /** Connects a client for the test. Its `ask` sends a request, as text or as JSON, and returns the reply. */
    async connect(options = {}) {
      const retries = { reconnectTimeWait: 100, reconnectJitterTLS: 0, maxReconnectAttempts: -1 }
      const client = closedAtEnd(await connect({ servers: `127.0.0.1:${port}`, ...retries, ...options }))
      const serialize = (request) => (typeof request === 'string' ? request : JSON.stringify(request))
      const ask = async (subject, request, timeout = 20_000) =>
        (await client.request(subject, serialize(request), { timeout })).json()
      return { client, ask }
    },
  }
  onTestFinished(server.stop)
  await server.start()
  return server
}

/** A worker's request that adds users to `grp-crew`, or takes them out. */
export const membership = (action, ...users) => ({
  action,
  objectID: 'grp-crew',
  relations: users.map((subjectID) => ({ relation: 'member', subjectID })),
})

/**
 * Creates a private certificate authority. `tlsFor` returns a server's TLS settings with a certificate for these hosts.
 */
export async function certificateAuthority() {
  const options = { keyType: 'ec', algorithm: 'sha256' }
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'clove-test-ca' }], {
    ...options,
    extensions: [{ name: 'basicConstraints', cA: true }],
  })
  async function tlsFor(...hosts) {
    const leaf = await generate([{ name: 'commonName', value: 'clove-test' }], {
      ...options,
      ca: { cert, key },
      extensions: [
        {
          name: 'subjectAltName',
          altNames: hosts.map((host) => (isIP(host) ? { type: 7, ip: host } : { type: 2, value: host })),
        },
      ],
    })
    const [certPath, keyPath] = [writeTempFile('cert.pem', leaf.cert), writeTempFile('key.pem', leaf.private)]
    return `tls { cert_file: "${certPath}", key_file: "${keyPath}", timeout: 60 }\n`
  }
  return { ca: cert, caPath: writeTempFile('ca.pem', cert), tlsFor }
}

const base64url = (data) => Buffer.from(data).toString('base64url')

function signedJwt(issuer, subject, nats, claims = {}) {
  const payload = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), iat: 1, nats: { ...nats, version: 2 } }
  const parts = [
    { typ: 'JWT', alg: 'ed25519-nkey' },
    { ...payload, ...claims },
  ]
  const signed = parts.map((part) => base64url(JSON.stringify(part))).join('.')
  return `${signed}.${base64url(issuer.sign(Buffer.from(signed)))}`
}

/** An operator with one account that may use JetStream. `config` makes a server trust it, and `user` makes a `.creds` file. */
export function natsOperator() {
  const [operator, system, account] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createAccount()]
  const unlimited = { subs: -1, data: -1, payload: -1 }
  const preload = (key, more = {}) => {
    const limits = { ...unlimited, conn: -1, imports: -1, exports: -1, wildcards: true, ...more }
    return `${key.getPublicKey()}: "${signedJwt(operator, key, { type: 'account', limits })}"`
  }
  const config = `
    operator: "${signedJwt(operator, operator, { type: 'operator' })}"
    system_account: ${system.getPublicKey()}
    authorization { timeout: 60 }
    resolver: MEMORY
    resolver_preload {
      ${preload(system)}
      ${preload(account, { mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 })}
    }
  `
  function user({ claims = {}, permissions = {} } = {}) {
    const key = nkeys.createUser()
    const jwt = signedJwt(account, key, { type: 'user', ...unlimited, ...permissions }, claims)
    const seed = Buffer.from(key.getSeed()).toString()
    const block = (name, line) => `-----BEGIN ${name}-----\n${line}\n------END ${name}------\n`
    const text = `${block('NATS USER JWT', jwt)}\n${block('USER NKEY SEED', seed)}`
    return { jwt, seed, text, path: writeTempFile('user.creds', text) }
  }
  return { config, user }
}
