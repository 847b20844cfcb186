// Sets up the files, the database and the cluster for a test of the Kubernetes proxy, and starts the proxy as a
// process.

import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { request } from 'node:https'
import { join, resolve } from 'node:path'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { connect } from '../../src/client/index.js'
import { withMarkerSchema } from '../../src/integrations/kube/write/markers.js'
import { compileSchema } from '../../src/schema/compile.js'
import { formatSchema } from '../../src/schema/print/format.js'
import { startTestServer } from '../../src/testing/index.js'
import { closedAtEnd, textOf } from '../library/clients.js'
import { start } from '../support/clove.js'
import { all } from '../support/engine.js'
import { FIRST_CERTIFICATE } from '../support/grpc-certificates.js'
import { buildKubeconfig } from '../support/kube-cluster.js'
import { tempFolder } from '../support/temp.js'
import { CLUSTER_TOKEN, startApiServer } from './api-server.js'

export const RULES = readFileSync('examples/kube/rules.yaml', 'utf8')
export const SCHEMA_PATH = resolve('examples/kube/schema.zed')
export const SCHEMA = formatSchema(withMarkerSchema(compileSchema(readFileSync(SCHEMA_PATH, 'utf8'))))
export const SOON = { timeout: 30_000, interval: 20 }
export const NAMESPACES = '/api/v1/namespaces'
export const named = (name, more = {}) => ({ metadata: { name, ...more } })
export const everythingIn = async (db) => (await all(db.export({ consistency: 'fully_consistent' }))).map(textOf).sort()
/** All relationships except the proxy's uid records. */
export const storedIn = async (db) => (await everythingIn(db)).filter((line) => !line.startsWith('workflow:object/'))

/**
 * Prepares a folder with everything that a proxy needs. The cluster is `real`, or else a new fake API server.
 *
 * Unless it is `embedded`, the proxy keeps its relationships in `server`, or else in a new test server. `db` is a
 * client of that server.
 */
export async function prepare({
  rules = RULES,
  schema = SCHEMA,
  embedded = false,
  real = undefined,
  server = undefined,
} = {}) {
  const [cwd, cluster] = [tempFolder(), real ?? (await startApiServer())]
  const write = (name, content) => writeFileSync(join(cwd, name), content)
  write('rules.yaml', rules)
  write(
    'backend',
    buildKubeconfig(cluster.url, real?.ca ?? FIRST_CERTIFICATE.cert, { token: real?.token ?? CLUSTER_TOKEN }),
  )
  write('tokens.csv', '\ufeffann-token,ann,1,"ops,dev"\r\n\r\nbob-token, bob@example.com ,2\r\ncy-token,cy,3\r\n')
  server ??= embedded ? undefined : closedAtEnd(await startTestServer({ schema }))
  const database = server
    ? ['--spicedb-endpoint', server.endpoint, '--spicedb-token', server.token, '--spicedb-insecure']
    : [`--spicedb-endpoint=embedded://${SCHEMA_PATH}`]
  const files = ['--rule-config=rules.yaml', '--backend-kubeconfig=backend', '--token-auth-file=tokens.csv']
  const args = [
    'kube-proxy',
    ...files,
    '--bind-address=127.0.0.1',
    '--secure-port=0',
    '--metrics-addr=127.0.0.1:0',
    ...database,
  ]
  // If the tests run in a pod, the proxy must not use that pod's cluster.
  const options = { cwd, env: { KUBERNETES_SERVICE_HOST: '' } }

  async function startProxy(...more) {
    const proxy = await start([...args, ...more], options)
    const [url, ca] = [
      `https://${proxy.addressOf('HTTPS')}`,
      readFileSync(join(cwd, 'clove-kube-certs/apiserver.crt'), 'utf8'),
    ]
    function begin(user, line, { headers = {}, ...rest } = {}) {
      const [method, path] = line.split(' ')
      const authorization = user && { authorization: `Bearer ${user}-token` }
      const outgoing = request(url, {
        method,
        path,
        ca,
        agent: false,
        ...rest,
        headers: { ...authorization, ...headers },
      })
      onTestFinished(() => outgoing.on('error', () => {}).destroy())
      return outgoing
    }
    async function call(user, line, body?, settings?) {
      const bytes =
        body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body)
      const outgoing = begin(user, line, settings)
      if (bytes) outgoing.setHeader('content-length', Buffer.byteLength(bytes))
      const [reply] = await once(outgoing.end(bytes), 'response')
      const content = await text(reply)
      return {
        status: reply.statusCode,
        text: content,
        body: content.startsWith('{') ? JSON.parse(content) : undefined,
      }
    }
    return {
      ...proxy,
      url,
      ca,
      begin,
      call,
      kubeconfig: (user) => buildKubeconfig(url, ca, { token: `${user}-token` }),
    }
  }
  return { cwd, cluster, write, args, options, startProxy, db: server && closedAtEnd(connect(server)) }
}
