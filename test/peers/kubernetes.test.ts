// A client-go informer and a controller-runtime reconciler, through the proxy to a real API server.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { describe, expect, onTestFinished, test } from 'vitest'
import { everythingIn, RULES, SCHEMA } from '../kube/support.js'
import {
  BOB,
  configMap,
  createObject,
  newNamespace,
  pod,
  proxyFor,
  statusOf,
  useCluster,
  watch,
} from '../services/kube/support.js'
import { KEY } from '../support/clove.js'
import { relayTo } from '../support/relay.js'
import { goProgram } from './support/programs.js'
import { startServer } from './support/servers.js'

/** A client waits longer after each failure, up to a minute. */
const EVENTUALLY = { timeout: 100_000, interval: 100 }

function startController(cwd, kubeconfig, env) {
  const child = spawn(goProgram('controller'), [kubeconfig], { cwd, env, stdio: ['pipe', 'pipe', 'ignore'] })
  onTestFinished(() => void child.kill('SIGKILL'))
  const lines = createInterface(child.stdout)
  return async () => {
    child.stdin.write('\n')
    return JSON.parse((await once(lines, 'line'))[0])
  }
}

describe.each([
  ['streamed lists', false, 'true'],
  ['a list and then a watch, from the watch cache', true, 'false'],
])('with %s', (_, watchCache, streams) => {
  const shared = useCluster({ watchCache })

  test('the caches hold exactly the allowed objects, whatever happens', { timeout: 400_000 }, async () => {
    const { cluster } = shared
    let { ann, admin, db, proxy, startProxy, cwd, write } = await proxyFor(cluster)
    const portOf = ({ url }) => Number(new URL(url).port)
    const network = await relayTo(portOf(proxy))
    write('controller', proxy.kubeconfig('bob').replace(proxy.url, `https://${network.endpoint}`))
    const [own, first, second] = [await newNamespace(ann), await newNamespace(ann), await newNamespace(ann)]
    for (const { path } of [own, first, second]) {
      await createObject(ann, `${path}/pods`, pod('web'))
      await createObject(ann, `${path}/configmaps`, configMap('settings'))
    }
    const viewer = ({ name }) => `namespace:${name}#viewer@${BOB}`
    await db.write({ touch: [`namespace:${own.name}#creator@${BOB}`] })
    const caches = startController(cwd, 'controller', { KUBE_FEATURE_WatchListClient: streams })

    async function expectCachesOf(step, ...namespaces) {
      const stored = async (resource) =>
        (await admin.call(`GET /api/v1/${resource}`)).body.items
          .filter(({ metadata }) => namespaces.some(({ name }) => name === metadata.namespace))
          .map(({ metadata }) => `${metadata.namespace}/${metadata.name}@${metadata.resourceVersion}`)
      await expect
        .poll(caches, { ...EVENTUALLY, message: step })
        .toEqual({ pods: await stored('pods'), configmaps: await stored('configmaps') })
    }
    async function expectReconciled(wanted) {
      const path = `${own.path}/configmaps`
      await createObject(ann, path, configMap(wanted, { wanted }))
      await expect.poll(async () => (await admin.call(`GET ${path}/${wanted}`)).body.data.done, EVENTUALLY).toBe(wanted)
      await ann.call(`DELETE ${path}/${wanted}`)
      await expect.poll(async () => (await admin.call(`GET ${path}/${wanted}`)).status, EVENTUALLY).toBe(404)
    }
    async function whileDisconnected(work) {
      network.mode = 'refused'
      network.cut()
      await work()
      network.mode = 'open'
    }

    await expectCachesOf('the start', own)
    await expectReconciled('one')
    await db.write({ touch: [viewer(first), viewer(second)] })
    await expectCachesOf('a grant', own, first, second)
    await db.write({ delete: [viewer(first)] })
    await expectCachesOf('a revocation', own, second)

    await whileDisconnected(() => db.write({ touch: [viewer(first)], delete: [viewer(second)] }))
    await expectCachesOf('a lost connection', own, first)

    await proxy.stop('SIGKILL')
    await db.write({ touch: [viewer(second)], delete: [viewer(first)] })
    ;({ ann, proxy } = await startProxy())
    network.port = portOf(proxy)
    await expectCachesOf('a restart of the proxy', own, second)

    await cluster.stopApiServer()
    await db.write({ touch: [viewer(first)], delete: [viewer(second)] })
    await cluster.startApiServer()
    await expectCachesOf('a restart of the API server', own, first)

    await whileDisconnected(async () => {
      await createObject(ann, `${first.path}/pods`, pod('late'))
      await admin.call(`DELETE ${own.path}/pods/web`)
      await db.write({ touch: [viewer(second)] })
      await cluster.compact()
    })
    await expectCachesOf('an expired version', own, first, second)
    await expectReconciled('two')
  })
})

describe('with the relationships in SpiceDB', () => {
  const shared = useCluster()

  test('they follow their objects, and a watch follows them', async () => {
    const spiceDb = await startServer('SpiceDB', { empty: true })
    await spiceDb.db.writeSchema(SCHEMA)
    const server = { endpoint: spiceDb.endpoint, token: KEY }
    const { ann, bob, admin, db, proxy } = await proxyFor(shared.cluster, { rules: RULES, server })
    const { name, path } = await newNamespace(ann)
    for (const each of ['one', 'two']) await createObject(ann, `${path}/pods`, pod(each))
    const { seen } = await watch(bob, `${path}/pods?watch=1`)
    await db.write({ touch: ['one', 'two'].map((each) => `pod:${name}/${each}#creator@${BOB}`) })
    await expect.poll(() => seen, EVENTUALLY).toEqual(['ADDED one', 'ADDED two'])
    expect([await statusOf(bob, `DELETE ${path}/pods/one`), await statusOf(admin, `DELETE ${path}/pods/two`)]).toEqual([
      200, 200,
    ])
    await createObject(admin, `${path}/pods`, pod('two'))
    await expect
      .poll(() => seen.slice(2), EVENTUALLY)
      .toEqual(['MODIFIED one', 'DELETED one', 'MODIFIED two', 'DELETED two'])
    await expect
      .poll(async () => (await everythingIn(db)).filter((line) => line.startsWith('pod:')), EVENTUALLY)
      .toEqual([])
    expect(proxy.log().filter(({ level }) => level !== 'info')).toEqual([])
  })
})
