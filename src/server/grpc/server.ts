// The gRPC server, built directly on `node:http2`. It creates a `GrpcConnection` (connection.ts) for each socket, which
// creates a `GrpcCall` (call.ts) for each stream.

import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import { SocketServer, type SocketServerOptions } from '../net/socket-server.js'
import type { CallRouter } from '../transport/handler.js'
import { GrpcConnection } from './connection.js'

export interface GrpcServerOptions extends CallRouter, SocketServerOptions {}

/** Serves gRPC, treating messages as opaque bytes. It knows no methods: its `CallRouter` supplies each handler. */
export class GrpcServer extends SocketServer<GrpcConnection> {
  constructor(private readonly options: GrpcServerOptions) {
    super(options, ['h2'])
  }

  protected createConnection(socket: Socket): GrpcConnection | undefined {
    if (socket instanceof TLSSocket && socket.alpnProtocol !== 'h2') return undefined
    return new GrpcConnection(socket, this.options, this.limits)
  }
}
