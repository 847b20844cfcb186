// The first stop of every HTTP request to the proxy. It answers health probes, authenticates the caller, parses the
// URL, and passes the request to the `Dispatcher`.

import { type IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import { Histogram, type Registry } from 'prom-client'
import { CloveError } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import type { Tracing } from '../../server/telemetry/tracing.js'
import type { Authenticator } from './authentication/authenticator.js'
import type { Dispatcher } from './dispatcher.js'
import { Exchange } from './exchange.js'
import { isImpersonating } from './request/headers.js'
import { formatMatchKey, parseTarget, type RequestTarget } from './request/target.js'
import type { User } from './rules/inputs.js'
import { ClusterError, type Reply, StatusError, unauthorizedError } from './status.js'

const OK: Reply = { status: 200, headers: { 'content-type': 'text/plain' }, body: Buffer.from('OK') }
/** As a cluster does, the proxy compresses only large replies, and at the fastest level. */
const MIN_COMPRESSED_BYTES = 128 * 1024
const compress = promisify(gzip)
/** Kubernetes puts every authenticated user into this group. */
const AUTHENTICATED = 'system:authenticated'

function withAuthenticatedGroup(user: User): User {
  const keepsGroups =
    user.name === 'system:anonymous' || user.groups.some((group) => /^system:(un)?authenticated$/.test(group))
  return keepsGroups ? user : { ...user, groups: [...user.groups, AUTHENTICATED] }
}

async function respond(
  request: IncomingMessage,
  response: ServerResponse,
  { status, headers, body }: Reply,
): Promise<void> {
  const shouldCompress = body.length > MIN_COMPRESSED_BYTES && /\bgzip\b/.test(request.headers['accept-encoding'] ?? '')
  const bytes = shouldCompress ? await compress(body, { level: 1, chunkSize: 1024 * 1024 }) : body
  const encoding = shouldCompress && { 'content-encoding': 'gzip', vary: 'Accept-Encoding' }
  response.writeHead(status, { ...headers, ...encoding, 'content-length': bytes.length }).end(bytes)
}

export interface RequestHandlerDeps {
  readonly dispatcher: Dispatcher
  /** These are tried in order, and the first that returns a user decides. */
  readonly authenticators: readonly Authenticator[]
  readonly isReady: () => Promise<unknown>
  readonly registry: Registry
  readonly tracing?: Tracing
  readonly logger: Logger
}

/** What is learned about a request while it is served, for its log line, metric and span. */
interface RequestContext {
  user?: User
  target?: RequestTarget
  /** A metric label, so its values must come from a fixed set. */
  route: string
}

/**
 * Provides the listeners for an HTTP server's `request` and `upgrade` events.
 *
 * Only a health probe is answered without authentication. An error becomes a Kubernetes `Status` reply, or closes the
 * connection if the response has begun. Every request other than a health probe is logged, timed and traced.
 */
export class RequestHandler {
  private readonly durationSeconds: Histogram

  constructor(private readonly deps: RequestHandlerDeps) {
    this.durationSeconds = new Histogram({
      name: 'clove_kube_request_seconds',
      help: 'How long requests took, by the rule match that they fell under',
      labelNames: ['route', 'code'],
      registers: [deps.registry],
    })
  }

  readonly onRequest = (request: IncomingMessage, response: ServerResponse): void =>
    void this.handle(request, response, false)

  readonly onUpgrade = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    socket.on('error', () => {}).unshift(head)
    const response = new ServerResponse(request)
    response.shouldKeepAlive = false
    try {
      response.assignSocket(socket as Socket)
    } catch {
      // An earlier request on the connection is still being answered.
      socket.destroy()
      return
    }
    response.on('finish', () => (socket as Socket).destroySoon())
    void this.handle(request, response, true)
  }

  private async handle(request: IncomingMessage, response: ServerResponse, isUpgrade: boolean): Promise<void> {
    const [exchange, startedAt] = [new Exchange(request, response, isUpgrade), performance.now()]
    const context: RequestContext = { route: 'other' }
    let failure: StatusError | undefined
    try {
      const reply = await this.route(exchange, context)
      if (reply) await respond(request, response, reply)
    } catch (error) {
      failure = exchange.signal.aborted || error instanceof ClusterError ? undefined : this.toStatusError(error)
      const reply = error instanceof ClusterError ? error.reply : failure?.reply
      if (reply && !response.headersSent) await respond(request, response, reply)
      else response.destroy()
    }
    if (context.route !== 'health')
      this.recordRequest(request, context, failure, response.statusCode, performance.now() - startedAt)
  }

  private async route(exchange: Exchange, context: RequestContext): Promise<Reply | undefined> {
    const { dispatcher, authenticators, isReady } = this.deps
    const { method = '', url = '' } = exchange.request
    if (/^\/(livez|readyz|healthz)(\?|$)/.test(url)) {
      context.route = 'health'
      return url.startsWith('/livez')
        ? OK
        : isReady().then(
            () => OK,
            () => ({ ...OK, status: 503, body: Buffer.from('not ready') }),
          )
    }
    for (const authenticate of authenticators) context.user ??= await authenticate(exchange.request)
    if (!context.user) throw unauthorizedError('the caller is not known')
    // Kubernetes would authorize the request as the other user. If the header were just dropped, the request would run
    // with the caller's own rights instead.
    if (isImpersonating(exchange.request)) throw new StatusError(403, 'this proxy does not allow impersonation')
    const target = parseTarget(method, url)
    if (typeof target === 'string') {
      context.route = 'discovery'
      return dispatcher.serveDiscovery(exchange, target)
    }
    context.target = target
    if (dispatcher.canServe(target)) context.route = formatMatchKey(target)
    return dispatcher.serve(exchange, withAuthenticatedGroup(context.user), target)
  }

  private toStatusError(error: unknown): StatusError {
    if (error instanceof StatusError) return error
    if (error instanceof CloveError) return new StatusError(502, 'permissions could not be checked', error.message)
    if ((error as Error)?.name === 'AbortError') return new StatusError(502, 'the proxy has been closed')
    if ((error as NodeJS.ErrnoException)?.code === 'ECONNRESET') return new StatusError(502, 'the cluster hung up')
    this.deps.logger.error({ err: error }, 'a request failed')
    return new StatusError(500, 'internal error')
  }

  private recordRequest(
    request: IncomingMessage,
    { user, target, route }: RequestContext,
    failure: StatusError | undefined,
    code: number,
    durationMs: number,
  ): void {
    const { logger, tracing } = this.deps
    this.durationSeconds.observe({ route, code }, durationMs / 1000)
    const fields = { user: user?.name, method: request.method, path: target?.path, code, why: failure?.why }
    if (!failure && code === 401) logger.warn(fields, "the cluster refuses the proxy's own credentials")
    else if (!failure) logger.debug(fields, 'served')
    else logger[failure.code >= 500 ? 'warn' : 'info'](fields, 'refused')
    tracing?.requestObserver({
      name: route,
      carrier: { header: (name) => request.headers[name] as string | undefined },
      attributes: { 'http.request.method': request.method, 'http.response.status_code': code },
      durationMs,
      serverError: code >= 500 ? (failure?.message ?? 'the cluster failed') : undefined,
    })
  }
}
