// A real etcd and kube-apiserver on free loopback ports. There are no nodes, so pods stay Pending.
import { spawn } from 'node:child_process'
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { Agent, request } from 'node:https'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { generate } from 'selfsigned'
import { installedProgram } from './installed.js'
import { freePort } from './postgres.js'

const START_MS = 100_000

/** A certificate for 127.0.0.1. It is signed by `ca`, or else is an authority itself. */
export async function createCertificate(name, { ca = undefined, groups = [], isAuthority = !ca } = {}) {
  const subject = [{ name: 'commonName', value: name }, ...groups.map((value) => ({ name: 'organizationName', value }))]
  const extensions = [
    { name: 'basicConstraints', cA: isAuthority },
    { name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] },
  ]
  const generated = await generate(subject, { keyType: 'ec', algorithm: 'sha256', ca, extensions })
  return { key: generated.private, cert: `${generated.cert}\n` }
}

export const buildKubeconfig = (server, ca, user, more = {}) =>
  JSON.stringify({
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': 'it',
    contexts: [{ name: 'it', context: { cluster: 'it', user: 'it' } }],
    clusters: [{ name: 'it', cluster: { server, 'certificate-authority-data': btoa(ca), ...more } }],
    users: [{ name: 'it', user }],
  })

/** Sends requests as one user. A `line` is a method and a path, and a `body` that is an object goes as JSON. */
export function createClient(url, ca, token) {
  const agent = new Agent({ ca, keepAlive: true })
  async function open(line, body, headers) {
    const [method, path] = line.split(' ')
    const bytes = body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body)
    const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json'
    const content = bytes && { 'content-type': type, 'content-length': Buffer.byteLength(bytes) }
    const all = { authorization: `Bearer ${token}`, 'user-agent': 'test', ...content, ...headers }
    const outgoing = request(url, { method, path, agent, headers: all }).on('error', () => {})
    return (await once(outgoing.end(bytes), 'response'))[0]
  }
  async function call(line, body, headers) {
    const reply = await open(line, body, headers)
    const bytes = await buffer(reply)
    return {
      status: reply.statusCode,
      headers: reply.headersDistinct,
      bytes,
      get body() {
        return JSON.parse(bytes)
      },
    }
  }
  return { url, token, open, call, close: () => agent.destroy() }
}

export class KubeCluster {
  running = new Map()
  folder = mkdtempSync(join(tmpdir(), 'clove-kube-'))
  token = randomUUID()

  /**
   * With this etcd, the API server's watch cache and its streamed lists do not work together, so `watchCache` chooses
   * one of them. `controllers` adds those that delete namespaces, collect garbage and make a deployment's pods.
   */
  static async start({ watchCache = false, controllers = false, flags = [] } = {}) {
    const cluster = new KubeCluster()
    process.on('exit', cluster.killAll)
    try {
      await cluster.prepare([watchCache ? '--feature-gates=WatchList=false' : '--watch-cache=false', ...flags])
      await cluster.startApiServer()
      if (controllers)
        cluster.launch('kube-controller-manager', [
          ...[`--kubeconfig=${cluster.kubeconfig}`, '--secure-port=0', '--leader-elect=false'],
          ...['--controllers=namespace,garbagecollector,deployment,replicaset', '--kube-api-qps=200'],
        ])
      return cluster
    } catch (error) {
      await cluster.stop()
      throw error
    }
  }

  write(name, content) {
    writeFileSync(join(this.folder, name), content)
    return join(this.folder, name)
  }

  kubeconfigFor(user, more) {
    return buildKubeconfig(this.url, this.ca, user, more)
  }

  async prepare(flags) {
    const ports = new Set()
    while (ports.size < 3) ports.add(await freePort())
    const [port, etcdPort, peerPort] = ports
    const [peer, signingKey] = [`http://127.0.0.1:${peerPort}`, generateKeyPairSync('ec', { namedCurve: 'P-256' })]
    this.etcd = `http://127.0.0.1:${etcdPort}`
    this.url = `https://127.0.0.1:${port}`
    /** Signs the server's certificate, and any client certificate that it is to accept. */
    this.authority = await createCertificate('cluster')
    this.ca = this.authority.cert
    const { cert, key } = await createCertificate('server', { ca: this.authority })
    /** The API server's certificate and key, which a test's own server on 127.0.0.1 can use too. */
    this.tls = { cert, key }
    ;[this.certPath, this.keyPath] = [this.write('tls.crt', cert), this.write('tls.key', key)]
    this.kubeconfig = this.write('kubeconfig', this.kubeconfigFor({ token: this.token }))
    this.admin = createClient(this.url, this.ca, this.token)
    const signing = this.write('signing.key', signingKey.privateKey.export({ type: 'sec1', format: 'pem' }))
    this.flags = [
      ...[`--etcd-servers=${this.etcd}`, '--bind-address=127.0.0.1', `--secure-port=${port}`],
      // A loopback address may be advertised only if it is not published as the `kubernetes` service.
      ...['--advertise-address=127.0.0.1', '--endpoint-reconciler-type=none', '--service-cluster-ip-range=10.0.0.0/24'],
      ...[`--tls-cert-file=${this.certPath}`, `--tls-private-key-file=${this.keyPath}`],
      `--client-ca-file=${this.write('ca.crt', this.ca)}`,
      `--token-auth-file=${this.write('tokens.csv', `${this.token},admin,admin,system:masters\n`)}`,
      ...[`--service-account-key-file=${signing}`, `--service-account-signing-key-file=${signing}`],
      ...[`--service-account-issuer=${this.url}`, '--authorization-mode=RBAC'],
      // Otherwise a pod is refused until a controller has made its namespace's service account.
      '--disable-admission-plugins=ServiceAccount',
      ...flags,
    ]
    this.launch('etcd', [
      ...[`--data-dir=${join(this.folder, 'etcd')}`, `--initial-cluster=default=${peer}`],
      ...[`--listen-client-urls=${this.etcd}`, `--advertise-client-urls=${this.etcd}`],
      ...[`--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`],
    ])
  }

  launch(name, args) {
    const child = spawn(installedProgram('kubernetes', name), args, { stdio: ['ignore', 'ignore', 'pipe'], env: {} })
    const program = { child, log: '', exited: once(child, 'close') }
    child.stderr.on('data', (text) => (program.log = (program.log + text).slice(-2000)))
    this.running.set(name, program)
  }

  async startApiServer() {
    this.launch('kube-apiserver', this.flags)
    const answers = async (path) => (await this.admin.call(`GET ${path}`).catch(() => {}))?.status === 200
    const deadline = Date.now() + START_MS
    while (!(await answers('/readyz')) || !(await answers('/api/v1/namespaces/kube-system'))) {
      const [name, ended] = [...this.running].find(([, { child }]) => child.exitCode !== null) ?? []
      if (ended) throw new Error(`${name} has ended:\n${ended.log}`)
      if (Date.now() > deadline) throw new Error(`no API server:\n${this.running.get('kube-apiserver').log}`)
      await sleep(100)
    }
  }

  async stopApiServer() {
    const { child, exited } = this.running.get('kube-apiserver')
    child.kill('SIGKILL')
    await exited
  }

  /** Drops all history, so that every earlier resource version has expired. */
  async compact() {
    const post = async (path, body) =>
      (await fetch(this.etcd + path, { method: 'POST', body: JSON.stringify(body) })).json()
    const { header } = await post('/v3/kv/put', { key: btoa('compacted') })
    await post('/v3/kv/compaction', { revision: header.revision, physical: true })
  }

  killAll = () => {
    for (const { child } of this.running.values()) child.kill('SIGKILL')
  }

  async stop() {
    process.off('exit', this.killAll)
    this.killAll()
    await Promise.all([...this.running.values()].map(({ exited }) => exited))
    this.admin?.close()
    rmSync(this.folder, { recursive: true, force: true })
  }
}
