// A general HTTP/1.1 listener, with timeouts, TLS and graceful shutdown. It serves metrics, the playground, the policy
// API and the Kubernetes proxy. The database's own HTTP API does not use it: see ../http/server.ts.

import { constants } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type IncomingMessage, type RequestListener } from 'node:http'
import { createServer as createSecureServer, Server as SecureServer } from 'node:https'
import type { AddressInfo, Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import type { Listener } from './address.js'
import type { Certificate } from './socket-server.js'

const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 30_000, connectionsCheckingInterval: 1000 }

export interface WebListenerOptions {
  readonly tls?: Certificate
  /** Asks each client for a certificate from one of these authorities. A client without one can still connect. */
  readonly clientAuthorities?: readonly string[]
  readonly maxConnections?: number
  /** How long a connection may be silent. 0 means no limit. */
  readonly idleTimeoutMs?: number
  readonly onUpgrade?: (request: IncomingMessage, socket: Duplex, head: Buffer) => void
}

export type WebListener = Listener & { replaceCertificate(tls: Certificate): void }

export function createWebListener(handleRequest: RequestListener, options: WebListenerOptions = {}): WebListener {
  const { tls, clientAuthorities = [], maxConnections = 10_000, idleTimeoutMs = 120_000, onUpgrade } = options
  const clientCertOptions = clientAuthorities.length > 0 && {
    ca: [...clientAuthorities],
    requestCert: true,
    rejectUnauthorized: false,
    allowPartialTrustChain: true,
    // Turn off session tickets, because a resumed session would not present the client's certificate chain again.
    secureOptions: constants.SSL_OP_NO_TICKET,
  }
  const settings = { ...TIMEOUTS, keepAlive: true, keepAliveInitialDelay: 60_000 }
  const server = tls
    ? createSecureServer({ ...settings, ...tls, ...clientCertOptions, handshakeTimeout: 10_000 }, handleRequest)
    : createServer(settings, handleRequest)
  server.maxConnections = maxConnections
  server.setTimeout(idleTimeoutMs)
  if (onUpgrade) server.on('upgrade', onUpgrade)
  // Node's own list leaves out upgraded connections and unfinished handshakes.
  const sockets = new Set<Socket>()
  server.on('connection', (socket: Socket) => sockets.add(socket.on('close', () => sockets.delete(socket))))
  return {
    async listen(address) {
      await once(server.listen(address), 'listening')
      // A failed accept, for example when file descriptors run out, leaves the listener working.
      server.on('error', () => {})
      return server.address() as AddressInfo
    },
    replaceCertificate(certificate) {
      if (server instanceof SecureServer) server.setSecureContext({ ...certificate, ...clientCertOptions })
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

/** Reads a whole request body. If it is longer than `maxBytes`, discards the rest and returns undefined. */
export async function readBody(request: IncomingMessage, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = []
  let bytes = 0
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    bytes += chunk.length
    if (bytes > maxBytes) break
    chunks.push(chunk)
  }
  request.resume()
  return bytes > maxBytes ? undefined : Buffer.concat(chunks)
}
