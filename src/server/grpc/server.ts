import type { Socket } from 'node:net'
import { TLSSocket } from 'node:tls'
import { SocketServer, type SocketServerOptions } from '../net/socket-server.js'
import { Connection } from './connection.js'
import type { GrpcRouter } from '../transport/handler.js'

export interface GrpcServerOptions extends GrpcRouter, SocketServerOptions {}

/** A gRPC server at the level of bytes. */
export class GrpcServer extends SocketServer<Connection> {
  constructor(private readonly options: GrpcServerOptions) {
    super(options, ['h2'])
  }

  protected connect(socket: Socket): Connection | undefined {
    if (socket instanceof TLSSocket && socket.alpnProtocol !== 'h2') return undefined
    return new Connection(socket, this.options, this.limits)
  }
}
