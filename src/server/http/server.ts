// The HTTP gateway, which serves the API as JSON in the same form as SpiceDB's. A request to a path in routes.ts
// becomes an `HttpCall` (call.ts), and goes through the same router as a gRPC call.

import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { StatusCode } from '../../api/status.js'
import { quote } from '../../model/errors.js'
import type { ConsoleHandler } from '../console-files.js'
import type { Logger } from '../logger.js'
import { SocketServer, type SocketServerOptions } from '../net/socket-server.js'
import type { CallRouter } from '../transport/handler.js'
import { sweepIntervalMs } from '../transport/limits.js'
import { type CallSettings, HttpCall } from './call.js'
import { HttpConnection } from './connection.js'
import { applyCors } from './cors.js'
import { openApiText } from './openapi.js'
import { sendJson } from './response.js'
import { ROUTES } from './routes.js'
import { UnknownFieldLog } from './unknown-fields.js'

export interface HttpServerOptions extends SocketServerOptions {
  readonly router: CallRouter
  /** Decides the answer to `GET /healthz`, which needs no key. */
  readonly isReady: () => boolean
  /** The origins whose pages may call, or `*`. */
  readonly corsOrigins?: readonly string[]
  /** Serves the files under `/console/`, which need no key and contain no data. */
  readonly console?: ConsoleHandler
  /** Gets the warnings about unknown fields in requests. */
  readonly logger?: Logger
}

/** Dispatches HTTP/1.1 requests by path. It answers health, OpenAPI, console and CORS requests itself, with no key. */
export class HttpServer extends SocketServer<HttpConnection> {
  private readonly settings: CallSettings
  /**
   * Node's HTTP server, used only to parse the sockets that we hand it. If it did the listening, closing it would cut
   * off replies that are still being flushed.
   */
  private readonly parser: Server

  constructor(private readonly options: HttpServerOptions) {
    super(options, ['http/1.1', 'http/1.0'])
    const { limits } = this
    const unknownFields = options.logger && new UnknownFieldLog(options.logger)
    this.settings = { router: options.router, limits, sweepIntervalMs: sweepIntervalMs(limits), unknownFields }
    this.parser = createServer({ maxHeaderSize: limits.maxHeaderBytes, keepAliveTimeout: 0 })
    // Listening for 'checkContinue' stops Node from asking for a body before the call has been admitted.
    for (const event of ['request', 'checkContinue']) {
      this.parser.on(event, (request: IncomingMessage, response: ServerResponse) =>
        this.handleRequest(request, response),
      )
    }
  }

  protected createConnection(socket: Socket): HttpConnection {
    const connection = new HttpConnection(socket, this.settings)
    this.parser.emit('connection', socket)
    return connection
  }

  private handleRequest(request: IncomingMessage, response: ServerResponse): void {
    const connection = this.connections.get(request.socket)
    if (!connection?.accept(response)) return
    const { corsOrigins, isReady } = this.options
    response.setHeader('X-Content-Type-Options', 'nosniff')
    if (corsOrigins && applyCors(corsOrigins, response)) return
    const [path] = (request.url ?? '').split('?', 1)
    if (this.tryServeConsole(path, response)) return
    const method = ROUTES.get(path)
    const verbs = method ? ['POST'] : ['GET', 'HEAD']
    if (!method && path !== '/healthz' && path !== '/openapi.json') {
      sendJson(response, 404, errorBody(StatusCode.NOT_FOUND, `no route ${quote(path)}; /openapi.json lists them`))
    } else if (!verbs.includes(request.method ?? '')) {
      const text = errorBody(StatusCode.UNIMPLEMENTED, `${quote(path)} takes ${verbs[0]}, not ${request.method}`)
      sendJson(response, 405, text, { Allow: verbs.join(', ') })
    } else if (method) connection.run(new HttpCall(method, response, this.settings))
    else if (path === '/openapi.json') sendJson(response, 200, openApiText())
    else if (isReady()) sendJson(response, 200, '{"status":"SERVING"}')
    else sendJson(response, 503, '{"status":"NOT_SERVING"}')
  }

  private tryServeConsole(path: string, response: ServerResponse): boolean {
    const { console: serveFile } = this.options
    if (!serveFile) return false
    if (path !== '/' && path !== '/console')
      return path.startsWith('/console/') && serveFile(path.slice('/console/'.length), response)
    // The location is relative, so that it also works behind a proxy that adds a path prefix.
    response.writeHead(302, { Location: 'console/', 'Content-Length': 0 }).end()
    return true
  }
}

function errorBody(code: StatusCode, message: string): string {
  return JSON.stringify({ code, message, details: [] })
}
