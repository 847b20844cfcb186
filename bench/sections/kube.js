// Requests through `clove kube-proxy`, beside the same requests straight to a real API server.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { createClient, KubeCluster } from '../../test/support/kube-cluster.js'
import { freePort } from '../../test/support/postgres.js'
import { elapsedMs, formatDuration, formatNumber, quantile } from '../measure.js'

const fileAt = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url))
const PODS = 5000
const TARGET = 1.5
const FORMATS = { JSON: 'application/json', protobuf: 'application/vnd.kubernetes.protobuf' }

/** Ann may see every other pod. */
const namespaceOf = (index) => (index % 2 === 0 ? 'anns' : 'others')

async function fill({ admin }) {
  for (const name of ['anns', 'others']) await admin.call('POST /api/v1/namespaces', { metadata: { name } })
  const spec = { containers: [{ name: 'web', image: 'web:1', ports: [{ containerPort: 80 }] }] }
  let next = 0
  async function makePods() {
    for (let index = next++; index < PODS; index = next++) {
      const metadata = { name: `pod-${index}`, labels: { app: 'web' } }
      await admin.call(`POST /api/v1/namespaces/${namespaceOf(index)}/pods`, { metadata, spec })
    }
  }
  await Promise.all(Array.from({ length: 16 }, makePods))
}

/** Under the example rules, with an embedded Clove. */
async function startProxy(cluster) {
  const links = Array.from(
    { length: PODS },
    (_, at) => `pod:${namespaceOf(at)}/pod-${at}#namespace@namespace:${namespaceOf(at)}`,
  )
  const owners = ['anns#creator@user:ann', 'anns#viewer@user:all', 'others#viewer@user:all'].map(
    (each) => `namespace:${each}`,
  )
  const seed = {
    schema: readFileSync(fileAt('examples/kube/schema.zed'), 'utf8'),
    relationships: [...owners, ...links].join('\n'),
  }
  const port = await freePort()
  const flags = [
    ...[
      `--rule-config=${fileAt('examples/kube/rules.yaml')}`,
      `--bootstrap-file=${cluster.write('seed.yaml', JSON.stringify(seed))}`,
    ],
    ...[`--backend-kubeconfig=${cluster.kubeconfig}`, '--override-upstream=false', '--metrics-enabled=false'],
    ...[
      `--token-auth-file=${cluster.write('users.csv', 'ann,ann,1\nall,all,2')}`,
      '--bind-address=127.0.0.1',
      `--secure-port=${port}`,
    ],
    ...[`--tls-cert-file=${cluster.certPath}`, `--tls-private-key-file=${cluster.keyPath}`],
  ]
  const child = spawn(process.execPath, [fileAt('dist/cli/main.js'), 'kube-proxy', ...flags], { cwd: cluster.folder })
  await new Promise((resolve, reject) => {
    child.stderr.on('data', (text) => String(text).includes('"ready"') && resolve())
    child.on('exit', () => reject(new Error('the proxy did not start')))
  })
  const [ann, all] = ['ann', 'all'].map((user) => createClient(`https://127.0.0.1:${port}`, cluster.ca, user))
  return { ann, all, stop: () => child.kill('SIGKILL') && once(child, 'exit') }
}

/** Returns the median time for each client. The clients alternate, and the first third of the rounds is a warm-up. */
async function medians(clients, rounds, path, accept) {
  const times = clients.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const [at, client] of clients.entries()) {
      const ms = await elapsedMs(async () => {
        const { status } = await client.call(`GET ${path}`, undefined, { accept })
        if (status !== 200) throw new Error(`${path} gave ${status}`)
      })
      if (round >= rounds / 3) times[at].push(ms)
    }
  }
  return times.map((each) => quantile(each, 0.5))
}

export async function kube(report) {
  const cluster = await KubeCluster.start({ watchCache: true })
  let proxy
  try {
    await fill(cluster)
    proxy = await startProxy(cluster)
    const counts = await Promise.all(
      [proxy.ann, proxy.all].map(async (user) => (await user.call('GET /api/v1/pods')).body.items.length),
    )
    if (String(counts) !== String([PODS / 2, PODS])) throw new Error(`the lists had ${counts} pods`)
    const cases = [
      ['get of a pod', proxy.ann, 9000, '/api/v1/namespaces/anns/pods/pod-0'],
      [`list of ${formatNumber(PODS)} pods, half allowed`, proxy.ann, 30, '/api/v1/pods'],
      [`list of ${formatNumber(PODS)} pods, all allowed`, proxy.all, 30, '/api/v1/pods'],
    ]
    for (const [name, user, rounds, path] of cases) {
      for (const [format, accept] of Object.entries(FORMATS)) {
        const [proxied, direct] = await medians([user, cluster.admin], rounds, path, accept)
        report({
          name: `Kubernetes ${name}, in ${format}: through the proxy, beside directly`,
          clove: formatDuration(proxied),
          other: formatDuration(direct),
          result: `${(proxied / direct).toFixed(2)}×`,
          target: `${TARGET}×`,
          met: proxied / direct <= TARGET,
        })
      }
    }
  } finally {
    await proxy?.stop()
    await cluster.stop()
  }
}
