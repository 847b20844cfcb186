// Provides a `fetch` that sends HTTP requests to a handler in the same process, over in-memory streams and with no
// listener. `createKubeProxy` returns it as the proxy's `fetch`.

import { once } from 'node:events'
import { createServer, request as httpRequest, type IncomingMessage, type RequestListener } from 'node:http'
import { type Duplex, duplexPair, pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'

/** Statuses whose reply cannot have a body. */
const NO_BODY_STATUSES = [204, 205, 304]

export interface InProcessClient {
  readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>
  /** Whether a request that the handler received came through this client's `fetch`. */
  isOwn(request: IncomingMessage): boolean
  /** Aborts the requests that are still open. */
  close(): void
}

export function inProcessClient(handler: RequestListener): InProcessClient {
  const server = createServer(handler)
  const connections = new Set<Duplex>()
  function connect(): Duplex {
    const [clientEnd, serverEnd] = duplexPair()
    clientEnd.on('close', () => serverEnd.destroy())
    // The client can still read what was already written, and then it sees the end of the stream.
    serverEnd.on('close', () => clientEnd.push(null))
    connections.add(serverEnd.on('close', () => connections.delete(serverEnd)))
    server.emit('connection', serverEnd)
    return clientEnd
  }

  async function fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const request = new Request(typeof input === 'string' ? new URL(input, 'http://kube-proxy') : input, init)
    const { pathname, search } = new URL(request.url)
    const body = Buffer.from(await request.arrayBuffer())
    const headers = { ...Object.fromEntries(request.headers), 'content-length': body.length }
    const { method, signal } = request
    const outgoing = httpRequest({ method, path: pathname + search, headers, signal, createConnection: connect })
    const [reply] = (await once(outgoing.end(body), 'response')) as [IncomingMessage]
    // The `close` listener keeps `request` from being garbage collected. Its signal follows the caller's only while it
    // is alive.
    outgoing.on('error', () => {}).on('close', () => request)
    const status = reply.statusCode ?? 502
    const pairs = Object.entries(reply.headersDistinct).flatMap(([name, values = []]) =>
      values.map((value) => [name, value]),
    )
    const content = reply.headers['content-encoding'] === 'gzip' ? pipeline(reply, createGunzip(), () => {}) : reply
    if (NO_BODY_STATUSES.includes(status)) content.resume()
    return new Response(NO_BODY_STATUSES.includes(status) ? null : (Readable.toWeb(content) as ReadableStream), {
      status,
      headers: pairs,
    })
  }

  return {
    fetch,
    isOwn: ({ socket }) => connections.has(socket),
    close() {
      for (const connection of connections) connection.destroy()
    },
  }
}
