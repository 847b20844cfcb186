import { constants } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage, type RequestListener } from 'node:http'
import { createServer as createSecureServer, Server as SecureServer } from 'node:https'
import type { AddressInfo, Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Listener } from './address.js'
import type { Certificate } from './socket-server.js'

const TIME_LIMITS = { headersTimeout: 10_000, requestTimeout: 30_000, connectionsCheckingInterval: 1000 }

export interface WebOptions {
  readonly tls?: Certificate
  /** Asks each client for a certificate from one of these authorities. One without still gets through. */
  readonly clientAuthorities?: readonly string[]
  readonly maxConnections?: number
  /** How long a connection may be silent; 0 for ever. */
  readonly idleMs?: number
  readonly onUpgrade?: (request: IncomingMessage, socket: Duplex, head: Buffer) => void
}

export type WebListener = Listener & { replaceCertificate(tls: Certificate): void }

/** An HTTP/1.1 listener for what is not the database's own API. */
export function webListener(answer: RequestListener, options: WebOptions = {}): WebListener {
  const { tls, clientAuthorities = [], maxConnections = 10_000, idleMs = 120_000, onUpgrade } = options
  const clients = clientAuthorities.length > 0 && {
    ca: [...clientAuthorities],
    requestCert: true,
    rejectUnauthorized: false,
    allowPartialTrustChain: true,
    // A resumed session would not show the client's chain again.
    secureOptions: constants.SSL_OP_NO_TICKET,
  }
  const settings = { ...TIME_LIMITS, keepAlive: true, keepAliveInitialDelay: 60_000 }
  const server = tls
    ? createSecureServer({ ...settings, ...tls, ...clients, handshakeTimeout: 10_000 }, answer)
    : createServer(settings, answer)
  server.maxConnections = maxConnections
  server.setTimeout(idleMs)
  if (onUpgrade) server.on('upgrade', onUpgrade)
  // Node's own list leaves out upgraded connections and unfinished handshakes.
  const sockets = new Set<Socket>()
  server.on('connection', (socket: Socket) => sockets.add(socket.on('close', () => sockets.delete(socket))))
  return {
    async listen(address) {
      await once(server.listen(address), 'listening')
      // A failed accept, as when file descriptors run out, leaves the listener working.
      server.on('error', () => {})
      return server.address() as AddressInfo
    },
    replaceCertificate(certificate) {
      if (server instanceof SecureServer) server.setSecureContext({ ...certificate, ...clients })
    },
    async close(graceMs) {
      const deadline = performance.now() + graceMs
      const sweeper = setInterval(() => {
        server.closeIdleConnections()
        if (performance.now() >= deadline) for (const socket of sockets) socket.destroy()
      }, 20)
      await new Promise((resolve) => server.close(resolve))
      clearInterval(sweeper)
    },
  }
}

/** Undefined for a body of more than `mostBytes`, the rest of which is thrown away. */
export async function readBody(request: IncomingMessage, mostBytes: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = []
  let bytes = 0
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    bytes += chunk.length
    if (bytes > mostBytes) break
    chunks.push(chunk)
  }
  request.resume()
  return bytes > mostBytes ? undefined : Buffer.concat(chunks)
}
