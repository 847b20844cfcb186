// A client verifies a certificate against exactly the host that it was given, and sends no IP address as SNI.
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createSecureServer } from 'node:http2'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { connect } from '../src/client/index.js'
import { Cluster } from '../src/integrations/kube/cluster.js'
import { closedAtEnd } from './library/clients.js'
import { certificateFor, IDENTITY_CASES } from './support/certificates.js'
import { run } from './support/clove.js'
import { buildKubeconfig } from './support/kube-cluster.js'
import { tempFolder } from './support/temp.js'

/** Answers every request with a schema, and notes the SNI name that each one came under. */
async function serverFor(certified) {
  const { cert, key, certPath } = await certificateFor(certified)
  const names = new Set()
  const server = createSecureServer({ cert, key, allowHTTP1: true }, (request, response) => {
    names.add(request.socket.servername)
    response.end('definition user {}')
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  return { cert, certPath, names, port: server.address().port }
}

async function overGrpc(endpoint, tls) {
  const db = closedAtEnd(connect({ endpoint, token: 'a-key', tls, maxRetries: 0 }))
  return db.readSchema().catch(({ message }) => message)
}

async function toCluster(url, ca, serverName?) {
  const path = join(tempFolder(), 'kubeconfig')
  const config = JSON.parse(buildKubeconfig(url, ca, { token: 'a-token' }))
  config.clusters[0].cluster['tls-server-name'] = serverName
  writeFileSync(path, JSON.stringify(config))
  const cluster = closedAtEnd(await Cluster.open(path, false))
  return cluster.send({ method: 'GET', url: '/', headers: {} }).catch((error) => JSON.stringify(error))
}

/** Each resolves to what went wrong, if anything did. */
const CLIENTS = {
  'the library': (host, { port, cert }) => overGrpc(`${host}:${port}`, { ca: cert }),
  'the library with `serverName`': (host, { port, cert }) =>
    overGrpc(`127.0.0.1:${port}`, { ca: cert, serverName: host }),
  'the Kubernetes proxy': (host, { port, cert }) => toCluster(`https://${host}:${port}`, cert),
  'the Kubernetes proxy with `tls-server-name`': (host, { port, cert }) =>
    toCluster(`https://localhost:${port}`, cert, host),
  'a file that is read from a URL': async (host, { port, certPath }) =>
    (await run(['validate', `https://${host}:${port}/a.zed`], { env: { NODE_EXTRA_CA_CERTS: certPath } })).stderr,
}

describe.for(Object.keys(CLIENTS))('%s', (client) => {
  test.for(IDENTITY_CASES)('a certificate for $certified, at $host', async ({ certified, host, accepted }) => {
    const server = await serverFor(certified)
    const outcome = await CLIENTS[client](host, server)
    expect([...server.names]).toEqual(accepted ? [host === 'localhost' && host] : [])
    if (!accepted) expect(outcome).toMatch(/does not match certificate|ALTNAME/)
  })
})
