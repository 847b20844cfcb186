// Stands between the proxy and a real API server, so that a test can lose a request or its reply, or act just before it.
import { once } from 'node:events'
import { createServer, request as send } from 'node:https'
import { buffer } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'

/** Returns a cluster for `proxyFor`. Its `admin` client goes straight to the API server. */
export async function startRelay({ url, ca, token, admin, kubeconfig, tls }) {
  const relay = {
    ...{ ca, token, admin, kubeconfig },
    /** The method and URL of what callers have sent. The proxy's own requests are left out. */
    requests: [],
    /**
     * May return `drop` to hang up without forwarding the request, `mute` to lose its reply, or `[status, body,
     * headers]` to answer in the cluster's place.
     */
    intercept: async (_request) => undefined,
    /**
     * Applies `action` to the next request with this method only. If `action` is a function, it is called at that
     * moment.
     */
    next(method, action) {
      relay.intercept = (request) => {
        if (request.method !== method) return undefined
        relay.intercept = () => undefined
        return typeof action === 'function' ? action(request) : action
      }
    },
  }
  const server = createServer(tls, async (request, response) => {
    const { method, url: path, headers, socket } = request
    const bytes = await buffer(request).catch(() => undefined)
    if (!bytes) return
    if (headers['user-agent'] !== 'clove-kube-proxy') relay.requests.push(`${method} ${path}`)
    const action = await relay.intercept(request)
    if (action === 'drop') return socket.destroy()
    if (Array.isArray(action)) {
      const [status, body, more] = action
      return response.writeHead(status, { 'content-type': 'application/json', ...more }).end(JSON.stringify(body))
    }
    const outgoing = send(url, { method, path, headers, ca }, (reply) => {
      reply.on('error', () => socket.destroy())
      if (action === 'mute') return reply.resume().on('end', () => socket.destroy())
      response.writeHead(reply.statusCode, reply.headers).flushHeaders()
      reply.pipe(response)
      response.on('close', () => reply.complete || reply.destroy())
    })
    outgoing.on('error', () => socket.destroy()).end(bytes)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return Object.assign(relay, {
    dropConnections: () => server.closeAllConnections(),
    url: `https://127.0.0.1:${server.address().port}`,
  })
}
