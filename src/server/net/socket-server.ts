import { once } from 'node:events'
import { type AddressInfo, createServer, type Server, type ServerOpts, type Socket } from 'node:net'
import { createSecureContext, type TLSSocket, Server as TlsServer } from 'node:tls'
import { assert, CloveError } from '../../model/errors.js'
import type { Address, Listener } from './address.js'
import { ignoreError } from '../grpc/connection.js'
import { type GrpcLimits, sweepIntervalMs, withDefaultLimits } from '../transport/limits.js'

export interface Certificate {
  readonly cert: string | Buffer
  readonly key: string | Buffer
}

export interface SocketServerOptions {
  readonly tls?: Certificate
  readonly limits?: Partial<GrpcLimits>
}

interface ServedConnection {
  readonly closed: Promise<unknown>
  sweep(): void
  drain(): void
  interruptCalls(error: CloveError): void
}

// TCP keepalive finds the clients that vanished during a silent stream.
const SOCKET_OPTIONS: ServerOpts = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }
/** How long the last statuses get to reach their clients before the sockets are cut. */
const LAST_FLUSH_MS = 500
const LONGEST_TIMER_MS = 2 ** 31 - 1

/** Accepts sockets, with or without TLS, and sees their connections through time limits and shutdown. */
export abstract class SocketServer<C extends ServedConnection> implements Listener {
  protected readonly limits: GrpcLimits
  private readonly listener: Server
  /** Every TCP socket, including those whose TLS handshake has not yet made them a connection. */
  private readonly sockets = new Set<Socket>()
  protected readonly connections = new Map<Socket, C>()
  private sweeper: NodeJS.Timeout | undefined
  private closed: Promise<void> | undefined

  constructor(
    options: SocketServerOptions,
    private readonly protocols: string[],
  ) {
    this.limits = withDefaultLimits(options.limits)
    this.listener = options.tls
      ? this.createTlsListener(options.tls)
      : createServer(SOCKET_OPTIONS, (socket) => this.serve(socket))
    this.listener.maxConnections = this.limits.maxConnections
    // A failed accept, as when file descriptors run out, leaves the listener working.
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
    this.sweeper = setInterval(() => {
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
        timer = setTimeout(() => this.destroySockets(), LAST_FLUSH_MS)
      },
      Math.min(graceMs, LONGEST_TIMER_MS),
    )
    await this.closed
    // The listener counts a socket as closed just before its calls hear of it.
    await Promise.all([...this.connections.values()].map((connection) => connection.closed))
    clearTimeout(timer)
    clearInterval(this.sweeper)
  }

  /** Undefined refuses the socket. */
  protected abstract connect(socket: Socket): C | undefined

  private createTlsListener({ cert, key }: Certificate): TlsServer {
    const handshakeTimeout = Math.min(this.limits.handshakeTimeoutMs, LONGEST_TIMER_MS)
    const listener = new TlsServer({ ...SOCKET_OPTIONS, cert, key, ALPNProtocols: this.protocols, handshakeTimeout })
    listener.on('tlsClientError', (_error: Error, socket: TLSSocket) => socket.destroy())
    listener.on('secureConnection', (socket: TLSSocket) => {
      socket.on('error', ignoreError)
      socket.disableRenegotiation()
      this.serve(socket)
    })
    return listener
  }

  private serve(socket: Socket): void {
    const connection = this.closed || socket.destroyed ? undefined : this.connect(socket)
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
