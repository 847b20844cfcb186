import { type IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { promisify } from 'node:util'
import { gzip } from 'node:zlib'
import { Histogram, type Registry } from 'prom-client'
import { CloveError } from '../../model/errors.js'
import type { Logger } from '../../server/logger.js'
import type { Tracing } from '../../server/telemetry/tracing.js'
import type { Dispatcher } from './dispatcher.js'
import { Exchange } from './exchange.js'
import type { Identify } from './authentication/certificates.js'
import { isImpersonating } from './request/headers.js'
import { matchOf, type Target, targetOf } from './request/target.js'
import type { User } from './rules/inputs.js'
import { ClusterError, type Reply, refusal, StatusError } from './status.js'

const OK: Reply = { status: 200, headers: { 'content-type': 'text/plain' }, body: Buffer.from('OK') }
/** As a cluster does, the proxy compresses only large replies, and with the least effort. */
const MIN_COMPRESSED_BYTES = 128 * 1024
const compress = promisify(gzip)
/** Kubernetes puts every user who has signed in into this group. */
const AUTHENTICATED = 'system:authenticated'

function withAuthenticatedGroup(user: User): User {
  const isDecided =
    user.name === 'system:anonymous' || user.groups.some((group) => /^system:(un)?authenticated$/.test(group))
  return isDecided ? user : { ...user, groups: [...user.groups, AUTHENTICATED] }
}

async function respond(
  request: IncomingMessage,
  response: ServerResponse,
  { status, headers, body }: Reply,
): Promise<void> {
  const compresses = body.length > MIN_COMPRESSED_BYTES && /\bgzip\b/.test(request.headers['accept-encoding'] ?? '')
  const bytes = compresses ? await compress(body, { level: 1, chunkSize: 1024 * 1024 }) : body
  const encoding = compresses && { 'content-encoding': 'gzip', vary: 'Accept-Encoding' }
  response.writeHead(status, { ...headers, ...encoding, 'content-length': bytes.length }).end(bytes)
}

export interface FrontParts {
  readonly dispatcher: Dispatcher
  /** The first that knows the caller decides. */
  readonly identifiers: readonly Identify[]
  readonly isReady: () => Promise<unknown>
  readonly registry: Registry
  readonly tracing?: Tracing
  readonly logger: Logger
}

/** What is learnt of a request as it is served. */
interface Facts {
  user?: User
  target?: Target
  /** From a fixed set, as it labels metrics. */
  route: string
}

/** The proxy's door: health, authentication, errors, and the record of each request. */
export class Front {
  private readonly seconds: Histogram

  constructor(private readonly parts: FrontParts) {
    this.seconds = new Histogram({
      name: 'clove_kube_request_seconds',
      help: 'How long requests took, by the rule match that they fell under',
      labelNames: ['route', 'code'],
      registers: [parts.registry],
    })
  }

  readonly onRequest = (request: IncomingMessage, response: ServerResponse): void =>
    void this.answer(request, response, false)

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
    void this.answer(request, response, true)
  }

  private async answer(request: IncomingMessage, response: ServerResponse, upgrading: boolean): Promise<void> {
    const [exchange, startedAt] = [new Exchange(request, response, upgrading), performance.now()]
    const facts: Facts = { route: 'other' }
    let failure: StatusError | undefined
    try {
      const reply = await this.route(exchange, facts)
      if (reply) await respond(request, response, reply)
    } catch (error) {
      failure = exchange.signal.aborted || error instanceof ClusterError ? undefined : this.statusOf(error)
      const reply = error instanceof ClusterError ? error.reply : failure?.reply
      if (reply && !response.headersSent) await respond(request, response, reply)
      else response.destroy()
    }
    if (facts.route !== 'health')
      this.record(request, facts, failure, response.statusCode, performance.now() - startedAt)
  }

  private async route(exchange: Exchange, facts: Facts): Promise<Reply | undefined> {
    const { dispatcher, identifiers, isReady } = this.parts
    const { method = '', url = '' } = exchange.request
    if (/^\/(livez|readyz|healthz)(\?|$)/.test(url)) {
      facts.route = 'health'
      return url.startsWith('/livez')
        ? OK
        : isReady().then(
            () => OK,
            () => ({ ...OK, status: 503, body: Buffer.from('not ready') }),
          )
    }
    for (const identify of identifiers) facts.user ??= await identify(exchange.request)
    if (!facts.user) throw refusal('the caller is not known')
    // Kubernetes would judge the request as the other user's. To drop the header would run it with the caller's rights.
    if (isImpersonating(exchange.request)) throw new StatusError(403, 'this proxy does not allow impersonation')
    const target = targetOf(method, url)
    if (typeof target === 'string') {
      facts.route = 'discovery'
      return dispatcher.discover(exchange, target)
    }
    facts.target = target
    if (dispatcher.knows(target)) facts.route = matchOf(target)
    return dispatcher.serve(exchange, withAuthenticatedGroup(facts.user), target)
  }

  private statusOf(error: unknown): StatusError {
    if (error instanceof StatusError) return error
    if (error instanceof CloveError) return new StatusError(502, 'permissions could not be checked', error.message)
    if ((error as Error)?.name === 'AbortError') return new StatusError(502, 'the proxy has been closed')
    if ((error as NodeJS.ErrnoException)?.code === 'ECONNRESET') return new StatusError(502, 'the cluster hung up')
    this.parts.logger.error({ err: error }, 'a request failed')
    return new StatusError(500, 'internal error')
  }

  private record(
    request: IncomingMessage,
    { user, target, route }: Facts,
    failure: StatusError | undefined,
    code: number,
    durationMs: number,
  ): void {
    const { logger, tracing } = this.parts
    this.seconds.observe({ route, code }, durationMs / 1000)
    const fields = { user: user?.name, method: request.method, path: target?.path, code, why: failure?.why }
    if (!failure && code === 401) logger.warn(fields, "the cluster refuses the proxy's own credentials")
    else if (!failure) logger.debug(fields, 'served')
    else logger[failure.code >= 500 ? 'warn' : 'info'](fields, 'refused')
    tracing?.requestObserver({
      name: route,
      carrier: { header: (name) => request.headers[name] as string | undefined },
      attributes: { 'http.request.method': request.method, 'http.response.status_code': code },
      durationMs,
      fault: code >= 500 ? (failure?.message ?? 'the cluster failed') : undefined,
    })
  }
}
