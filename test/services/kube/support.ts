// Rules, sample objects and clients for testing the proxy against a real cluster.

import { execFile } from 'node:child_process'
import { createInterface } from 'node:readline'
import { afterAll, beforeAll, expect, onTestFinished, vi } from 'vitest'
import { withMarkerSchema } from '../../../src/integrations/kube/write/markers.js'
import { compileSchema } from '../../../src/schema/compile.js'
import { formatSchema } from '../../../src/schema/print/format.js'
import { RULES as EXAMPLE_RULES, NAMESPACES, named, prepare, SOON } from '../../kube/support.js'
import { closedAtEnd } from '../../library/clients.js'
import { installedProgram } from '../../support/installed.js'
import { createClient, KubeCluster } from '../../support/kube-cluster.js'

export const PROTOBUF = 'application/vnd.kubernetes.protobuf'
export const TABLE = 'application/json;as=Table;v=v1;g=meta.k8s.io'
export const APPLY = { 'content-type': 'application/apply-patch+yaml' }

export const BOB = 'user:bob=40example=2Ecom'
export const statusOf = async (client, ...request) => (await client.call(...request)).status

export const pod = (name, metadata = {}) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { name, ...metadata },
  spec: { containers: [{ name: 'c', image: 'none' }] },
})
export const configMap = (name, data = {}, metadata = {}) => ({
  apiVersion: 'v1',
  kind: 'ConfigMap',
  ...named(name, metadata),
  data,
})
export const namesIn = ({ items }) => items.map(({ metadata }) => metadata.name)

const SCHEMA = formatSchema(
  withMarkerSchema(
    compileSchema(`definition user {}
definition namespace {
  relation creator: user
  relation viewer: user
  permission edit = creator
  permission view = creator + viewer
}
${['pod', 'configmap', 'widget']
  .map(
    (type) => `definition ${type} {
  relation namespace: namespace
  relation viewer: user
  permission view = viewer + namespace->view
}`,
  )
  .join('\n')}`),
  ),
)

const on = (apiVersion, resource, ...verbs) => ({ apiVersion, resource, verbs })
const ofNamespace = (permission) => [{ tpl: `namespace:{{namespace}}#${permission}@user:{{user.name}}` }]
const prefilterOn = (type) => [
  {
    fromObjectIDNameExpr: '{{split_name(resourceId)}}',
    fromObjectIDNamespaceExpr: '{{split_namespace(resourceId)}}',
    lookupMatchingResources: { tpl: `${type}:$#view@user:{{user.name}}` },
  },
]
const READS = ['get', 'list', 'watch']

function rulesForOwned(apiVersion, type) {
  const link = [{ tpl: `${type}:{{namespacedName}}#namespace@namespace:{{namespace}}` }]
  return [
    {
      match: [on(apiVersion, `${type}s`, 'create', 'update', 'patch')],
      check: ofNamespace('edit'),
      update: { touches: link },
    },
    { match: [on(apiVersion, `${type}s`, 'delete')], check: ofNamespace('edit'), update: { deletes: link } },
    { match: [on(apiVersion, `${type}s`, 'deletecollection')], check: ofNamespace('edit') },
    { match: [on(apiVersion, `${type}s`, ...READS)], prefilter: prefilterOn(type) },
  ]
}

/**
 * Each way of guarding a resource. Pods, config maps and widgets have relationships of their own and a prefilter. Secrets
 * have a postfilter, and deployments only checks.
 */
const RULES = [
  {
    match: [on('v1', 'namespaces', 'create')],
    update: { creates: [{ tpl: 'namespace:{{name}}#creator@user:{{user.name}}' }] },
  },
  { match: [on('v1', 'namespaces', 'delete')], check: [{ tpl: 'namespace:{{name}}#edit@user:{{user.name}}' }] },
  { match: [on('v1', 'namespaces', ...READS)], prefilter: prefilterOn('namespace') },
  ...rulesForOwned('v1', 'pod'),
  ...rulesForOwned('v1', 'configmap'),
  ...rulesForOwned('test.example/v1', 'widget'),
  { match: [on('v1', 'secrets', 'create')], check: ofNamespace('edit') },
  {
    match: [on('v1', 'secrets', ...READS, 'patch', 'update', 'delete')],
    postfilter: [
      {
        checkPermissionTemplate: {
          tpl: 'namespace:{{namespace}}#view@user:{{if metadata.labels.hidden == null { user.name } else { null } }}',
        },
      },
    ],
  },
  {
    match: [
      on('apps/v1', 'deployments', ...READS, 'create', 'update', 'patch', 'delete'),
      on('apps/v1', 'deployments/scale', 'get', 'update', 'patch'),
      on('apps/v1', 'replicasets', 'list'),
      on('test.example/v1', 'widgets/status', 'get', 'patch'),
      on('v1', 'events', 'list'),
      on('v1', 'pods/log', 'get'),
      on('v1', 'pods/exec', 'get', 'create'),
      on('v1', 'pods/eviction', 'create'),
    ],
    check: ofNamespace('edit'),
  },
]
export const toRuleFile = (rules) => rules.map((rule) => JSON.stringify(rule)).join('\n---\n')
const ALL_GUARDS = { rules: toRuleFile(RULES), schema: SCHEMA }

/** Starts a real cluster for all the tests of a file or suite. `cluster` is set by the time that they run. */
export function useCluster(options?) {
  const shared = { cluster: undefined }
  beforeAll(async () => {
    shared.cluster = await KubeCluster.start(options)
  })
  afterAll(() => shared.cluster?.stop())
  return shared
}

export async function createObject(client, path, body) {
  const reply = await client.call(`POST ${path}`, body)
  expect(reply.status, String(reply.bytes)).toBe(201)
  return reply.body
}

export async function installWidgets({ admin }) {
  const schema = { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } }
  const versions = [{ name: 'v1', served: true, storage: true, subresources: { status: {} }, schema }]
  const spec = { group: 'test.example', scope: 'Namespaced', names: { plural: 'widgets', kind: 'Widget' }, versions }
  await admin.call('POST /apis/apiextensions.k8s.io/v1/customresourcedefinitions', {
    ...named('widgets.test.example'),
    spec,
  })
  await vi.waitUntil(async () => (await admin.call('GET /apis/test.example/v1/widgets')).status === 200, SOON)
}

/** Watches in JSON. `seen` fills with `TYPE NAME`. */
export async function watch(client, path, headers?) {
  const reply = await client.open(`GET ${path}`, undefined, headers)
  onTestFinished(() => void reply.destroy())
  const [events, seen] = [[], []]
  createInterface(reply)
    .on('error', () => {})
    .on('line', (line) => {
      const event = JSON.parse(line)
      const object = event.object?.rows?.[0]?.object ?? event.object
      events.push(event)
      seen.push(`${event.type} ${object?.metadata?.name ?? object?.code ?? ''}`.trim())
    })
  return { reply, events, seen }
}

/** Starts a proxy for a real cluster. The clients `ann`, `bob` and `cy` go through it, and `admin` bypasses it. */
export async function proxyFor(cluster, options = ALL_GUARDS) {
  const world = await prepare({ ...options, real: cluster })
  async function startProxy(...flags) {
    const proxy = await world.startProxy(...flags)
    const users = ['ann', 'bob', 'cy'].map((user) => [
      user,
      closedAtEnd(createClient(proxy.url, proxy.ca, `${user}-token`)),
    ])
    for (const [user] of users) world.write(user, proxy.kubeconfig(user))
    return { proxy, ...Object.fromEntries(users) }
  }
  function kubectl(user, line, input?) {
    const args = [`--kubeconfig=${user === 'admin' ? cluster.kubeconfig : user}`, ...line.split(' ')]
    const settings = { cwd: world.cwd, env: { PATH: process.env.PATH, HOME: world.cwd } }
    return new Promise((resolve) => {
      const done = (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout: stdout.trim(), stderr: stderr.trim() })
      const { stdin } = execFile(installedProgram('kubernetes', 'kubectl'), args, settings, done)
      stdin.on('error', () => {}).end(typeof input === 'object' ? JSON.stringify(input) : input)
    })
  }
  return { ...world, ...(await startProxy()), admin: cluster.admin, startProxy, kubectl }
}

let namespaces = 0

/** Makes a namespace whose name no other test of the file has. All such names are equally long. */
export async function newNamespace(client) {
  const name = `ns${String(namespaces++).padStart(3, '0')}`
  await createObject(client, NAMESPACES, named(name))
  return { name, path: `${NAMESPACES}/${name}` }
}

/** Under the example rules: ann's namespace with the pod `web`, of which bob has been made a creator. */
export async function withExamplePod(cluster, metadata = {}, rules = EXAMPLE_RULES) {
  const world = await proxyFor(cluster, { rules })
  const namespace = await newNamespace(world.ann)
  await createObject(world.ann, `${namespace.path}/pods`, pod('web', metadata))
  const id = `pod:${namespace.name}/web`
  await world.db.write({ touch: [`${id}#creator@${BOB}`] })
  return { ...world, namespace, id, pods: `${namespace.path}/pods`, web: `${namespace.path}/pods/web` }
}
