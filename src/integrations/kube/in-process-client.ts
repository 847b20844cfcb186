// Carries HTTP requests to a handler in the same process, over streams in memory and with no listener.
import { once } from 'node:events'
import { createServer, request as httpRequest, type IncomingMessage, type RequestListener } from 'node:http'
import { type Duplex, duplexPair, pipeline, Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'

/** Statuses whose reply cannot have a body. */
const EMPTY = [204, 205, 304]

export interface InProcessClient {
  readonly fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>
  /** Whether a request that the handler has got came through `fetch`. */
  isOwn(request: IncomingMessage): boolean
  /** Cuts the requests that are still open. */
  close(): void
}

export function inProcessClient(handler: RequestListener): InProcessClient {
  const server = createServer(handler)
  const connections = new Set<Duplex>()
  function connect(): Duplex {
    const [near, far] = duplexPair()
    near.on('close', () => far.destroy())
    // What has been written is still read, and then the reader finds the end.
    far.on('close', () => near.push(null))
    connections.add(far.on('close', () => connections.delete(far)))
    server.emit('connection', far)
    return near
  }

  async function fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const request = new Request(typeof input === 'string' ? new URL(input, 'http://kube-proxy') : input, init)
    const { pathname, search } = new URL(request.url)
    const body = Buffer.from(await request.arrayBuffer())
    const headers = { ...Object.fromEntries(request.headers), 'content-length': body.length }
    const { method, signal } = request
    const outgoing = httpRequest({ method, path: pathname + search, headers, signal, createConnection: connect })
    const [reply] = (await once(outgoing.end(body), 'response')) as [IncomingMessage]
    // The request's signal follows the caller's only for as long as the request is kept.
    outgoing.on('error', () => {}).on('close', () => request)
    const status = reply.statusCode ?? 502
    const pairs = Object.entries(reply.headersDistinct).flatMap(([name, values = []]) =>
      values.map((value) => [name, value]),
    )
    const content = reply.headers['content-encoding'] === 'gzip' ? pipeline(reply, createGunzip(), () => {}) : reply
    if (EMPTY.includes(status)) content.resume()
    return new Response(EMPTY.includes(status) ? null : (Readable.toWeb(content) as ReadableStream), {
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
