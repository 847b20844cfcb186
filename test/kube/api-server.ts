// A fake API server, for what a real one cannot be made to do: answer with nonsense, show exactly what it was sent, run
// `exec` without a node, or reset its state so that a crash can be tried at each step. Everything else is tested
// against a real server, in test/services/kube.

import { randomUUID } from 'node:crypto'
import { EventEmitter, once } from 'node:events'
import { createServer } from 'node:https'
import { buffer } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { FIRST_CERTIFICATE } from '../support/grpc-certificates.js'

export const CLUSTER_TOKEN = 'the-proxys-own-token'
const KINDS = { namespaces: 'Namespace', pods: 'Pod' }

const statusReply = (code, reason, name?) => [
  code,
  { kind: 'Status', apiVersion: 'v1', status: 'Failure', reason, message: reason, details: { name }, code },
]

function merge(base, patch) {
  if (typeof patch !== 'object' || patch === null || Array.isArray(patch)) return patch
  return {
    ...base,
    ...Object.fromEntries(Object.entries(patch).map(([key, value]) => [key, merge(base?.[key], value)])),
  }
}

function applyPatch(object, patch) {
  if (!Array.isArray(patch)) return merge(object, patch)
  const nested = ({ path, value }) =>
    path
      .split('/')
      .slice(1)
      .reduceRight((inner, key) => ({ [key.replace('~1', '/')]: inner }), value)
  return patch.map(nested).reduce(merge, object)
}

export async function startApiServer() {
  const [objects, history, events] = [new Map(), [], new EventEmitter().setMaxListeners(0)]
  const objectKey = (resource, namespace, name) => `${resource}/${namespace ?? ''}/${name}`

  function commit(type, resource, given) {
    const metadata = {
      uid: randomUUID(),
      creationTimestamp: new Date().toISOString(),
      ...given.metadata,
      resourceVersion: String(history.length + 2),
    }
    const object = { ...given, kind: KINDS[resource], apiVersion: 'v1', metadata }
    const key = objectKey(resource, metadata.namespace, metadata.name)
    if (type === 'DELETED') objects.delete(key)
    else objects.set(key, object)
    history.push({ type, object })
    events.emit('event', { type, object })
    return object
  }

  function watch(response, query, matches) {
    const send = (event) => matches(event.object) && response.write(`${JSON.stringify(event)}\n`)
    response.writeHead(200, { 'content-type': 'application/json' }).flushHeaders()
    for (const event of history.slice(Number(query.get('resourceVersion')) - 1)) send(event)
    events.on('event', send)
    response.on('close', () => events.off('event', send))
  }

  function list(resource, matches) {
    const metadata = { resourceVersion: String(history.length + 1) }
    return [
      200,
      { kind: `${KINDS[resource]}List`, apiVersion: 'v1', metadata, items: [...objects.values()].filter(matches) },
    ]
  }

  function handle(request, response, bytes) {
    const { pathname, searchParams: query } = new URL(request.url, 'https://localhost')
    if (request.headers.authorization !== `Bearer ${CLUSTER_TOKEN}`) return statusReply(401, 'Unauthorized')
    const [, namespace, resource, nameInPath] =
      /^\/api\/v1(?:\/namespaces\/([^/]+)(?=\/pods))?\/(namespaces|pods)(?:\/([^/]+))?$/.exec(pathname) ?? []
    if (!resource) return statusReply(404, 'NotFound')
    if (request.method === 'GET' && !nameInPath) {
      const matches = ({ kind, metadata }) =>
        kind === KINDS[resource] && (!namespace || metadata.namespace === namespace)
      return query.has('watch') ? watch(response, query, matches) : list(resource, matches)
    }
    const body = bytes.length > 0 ? JSON.parse(bytes) : {}
    const name = nameInPath ? decodeURIComponent(nameInPath) : body.metadata.name
    const existing = objects.get(objectKey(resource, namespace, name))
    if (!nameInPath) {
      if (existing) return statusReply(409, 'AlreadyExists')
      if (name.startsWith('bad')) return statusReply(422, 'Invalid')
      return [201, commit('ADDED', resource, merge(body, { metadata: { namespace } }))]
    }
    if (!existing) return statusReply(404, 'NotFound', name)
    if (request.method === 'GET') return [200, existing]
    if (request.method === 'DELETE') return [200, commit('DELETED', resource, existing)]
    return [200, commit('MODIFIED', resource, applyPatch(existing, body))]
  }

  const cluster = {
    objects,
    commit,
    /** What callers have sent. The proxy's own reads are left out. */
    requests: [],
    /** May return `[status, body]`, which is then sent in place of the normal reply. */
    intercept: () => undefined,
  }
  const server = createServer(FIRST_CERTIFICATE, async (request, response) => {
    const bytes = await buffer(request).catch(() => undefined)
    if (!bytes) return
    if (request.headers['user-agent'] !== 'clove-kube-proxy')
      cluster.requests.push({ line: `${request.method} ${request.url}`, headers: request.headers, body: String(bytes) })
    const reply = cluster.intercept() ?? handle(request, response, bytes)
    if (!reply) return
    const [status, body] = reply
    response
      .writeHead(status, { 'content-type': 'application/json' })
      .end(typeof body === 'string' ? body : JSON.stringify(body))
  })
  server.on('upgrade', (request, socket) => {
    cluster.requests.push({ line: `${request.method} ${request.url}`, headers: request.headers })
    socket.on('error', () => {})
    if (request.url.includes('refuse')) return socket.write('HTTP/1.1 400 Bad Request\r\ncontent-length: 0\r\n\r\n')
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${request.headers.upgrade}\r\n\r\nhello `,
    )
    socket.pipe(socket)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return Object.assign(cluster, { url: `https://127.0.0.1:${server.address().port}` })
}
