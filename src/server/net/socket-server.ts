// The base class of the gRPC and HTTP servers, and the place where every API call enters the process.
//
// Idle and stall limits have no timers of their own. One periodic *sweep* visits every connection and its calls, and
// they measure time by counting sweeps. So a call costs no timer, and time during which the event loop was blocked is
// not blamed on the client.

import { once } from 'node:events'
import { type AddressInfo, createServer, type Server, type ServerOpts, type Socket } from 'node:net'
import { createSecureContext, type TLSSocket, Server as TlsServer } from 'node:tls'
import { MAX_TIMER_MS } from '../../model/duration.js'
import { assert, CloveError } from '../../model/errors.js'
import { ignoreError } from '../grpc/connection.js'
import { sweepIntervalMs, type TransportLimits, withDefaultLimits } from '../transport/limits.js'
import type { Address, Listener } from './address.js'

export interface Certificate {
  readonly cert: string | Buffer
  readonly key: string | Buffer
}

export interface SocketServerOptions {
  readonly tls?: Certificate
  readonly limits?: Partial<TransportLimits>
}

interface ServerConnection {
  readonly closed: Promise<unknown>
  /** Enforces the time limits. It is called every `sweepIntervalMs`. */
  sweep(): void
  /** Takes no new calls, and closes the connection when the current ones have ended. */
  drain(): void
  interruptCalls(error: CloveError): void
}

// TCP keepalive detects clients that vanish while a stream is silent.
const SOCKET_OPTIONS: ServerOpts = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }
/** How long the final statuses get to reach their clients before the sockets are destroyed. */
const FINAL_FLUSH_MS = 500

/**
 * Accepts TCP or TLS sockets, up to the connection limit, and has the subclass turn each into a connection. It then
 * sweeps those connections, and drains them on `close`.
 */
export abstract class SocketServer<C extends ServerConnection> implements Listener {
  protected readonly limits: TransportLimits
  private readonly listener: Server
  /** Every TCP socket, including those that are still in their TLS handshake and so have no connection yet. */
  private readonly sockets = new Set<Socket>()
  protected readonly connections = new Map<Socket, C>()
  private sweepTimer: NodeJS.Timeout | undefined
  private closed: Promise<void> | undefined

  constructor(
    options: SocketServerOptions,
    private readonly alpnProtocols: string[],
  ) {
    this.limits = withDefaultLimits(options.limits)
    this.listener = options.tls
      ? this.createTlsListener(options.tls)
      : createServer(SOCKET_OPTIONS, (socket) => this.addConnection(socket))
    this.listener.maxConnections = this.limits.maxConnections
    // A failed accept, for example when file descriptors run out, leaves the listener working.
    this.listener.on('error', ignoreError)
    this.listener.on('connection', (socket: Socket) => {
      this.sockets.add(socket)
      socket.on('error', ignoreError)
      socket.on('close', () => this.sockets.delete(socket))
    })
  }

  async listen(address: Address): Promise<AddressInfo> {
    this.listener.listen({ host: address.host, port: address.port })
    await once(this.listener, 'listening')
    this.sweepTimer = setInterval(() => {
      for (const connection of this.connections.values()) connection.sweep()
    }, sweepIntervalMs(this.limits)).unref()
    return this.listener.address() as AddressInfo
  }

  /** New connections get the new certificate. If it is unusable this throws, and the old one stays. */
  replaceCertificate({ cert, key }: Certificate): void {
    assert(this.listener instanceof TlsServer, 'only a server started with TLS has a certificate to replace')
    createSecureContext({ cert, key })
    this.listener.setSecureContext({ cert, key })
  }

  /**
   * Stops accepting, lets calls finish for `graceMs`, then ends the rest with UNAVAILABLE. Resolves when
   * every socket is closed. A second call can shorten the grace.
   */
  async close(graceMs: number): Promise<void> {
    this.closed ??= new Promise((resolve) => this.listener.close(() => resolve()))
    for (const connection of this.connections.values()) connection.drain()
    this.dropHandshakesIfDrained()
    let timer = setTimeout(
      () => {
        const error = new CloveError('unavailable', 'the server is shutting down')
        for (const connection of this.connections.values()) connection.interruptCalls(error)
        timer = setTimeout(() => this.destroySockets(), FINAL_FLUSH_MS)
      },
      Math.min(graceMs, MAX_TIMER_MS),
    )
    await this.closed
    // The listener counts a socket as closed just before the socket's calls are told.
    await Promise.all([...this.connections.values()].map((connection) => connection.closed))
    clearTimeout(timer)
    clearInterval(this.sweepTimer)
  }

  /** Returns undefined to reject the socket. */
  protected abstract createConnection(socket: Socket): C | undefined

  private createTlsListener({ cert, key }: Certificate): TlsServer {
    const handshakeTimeout = Math.min(this.limits.handshakeTimeoutMs, MAX_TIMER_MS)
    const listener = new TlsServer({
      ...SOCKET_OPTIONS,
      cert,
      key,
      ALPNProtocols: this.alpnProtocols,
      handshakeTimeout,
    })
    listener.on('tlsClientError', (_error: Error, socket: TLSSocket) => socket.destroy())
    listener.on('secureConnection', (socket: TLSSocket) => {
      socket.on('error', ignoreError)
      socket.disableRenegotiation()
      this.addConnection(socket)
    })
    return listener
  }

  private addConnection(socket: Socket): void {
    const connection = this.closed || socket.destroyed ? undefined : this.createConnection(socket)
    if (!connection) {
      socket.destroy()
      return
    }
    this.connections.set(socket, connection)
    void connection.closed.then(() => {
      this.connections.delete(socket)
      this.dropHandshakesIfDrained()
    })
  }

  private dropHandshakesIfDrained(): void {
    if (this.closed && this.connections.size === 0) this.destroySockets()
  }

  private destroySockets(): void {
    for (const socket of this.sockets) socket.destroy()
  }
}
