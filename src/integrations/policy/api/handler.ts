// The HTTP layer of the roles API. It finds a request's route, authenticates the caller, reads the body, and turns the
// route's result or error into a JSON response. The routes themselves are in the `*-routes.ts` files, and
// route.ts says how to add one.

import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { CloveError } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { readBody } from '../../../server/net/web-listener.js'
import { readBearerToken, type VerifyToken } from '../../oidc/verifier.js'
import type { Entity } from '../catalog.js'
import type { RecordStore } from '../records/record-store.js'
import { RequestError } from '../request-error.js'
import { RoleRepository } from '../roles/repository.js'
import type { PolicyService } from '../service.js'
import { allowRoutes, permissionDeniedError } from './allow-routes.js'
import { bindingRoutes } from './binding-routes.js'
import { relationshipRoutes } from './relationship-routes.js'
import { roleRoutes } from './role-routes.js'
import { type ApiRequest, Created, type RouteHandler } from './route.js'

const MAX_BODY_BYTES = 1024 * 1024
/** Finds the segment of a path that a route's key writes as `:id`. It captures the text before it, and the id. */
const ID_IN_PATH = /^(\/api\/v[12]\/(?:resources|roles|role-bindings|relationships\/(?:from|to))\/)([^/]+)/

type RequestHandler = (request: IncomingMessage) => Promise<unknown>

function send(response: ServerResponse, status: number, body: unknown): void {
  const headers = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' }
  const text = JSON.stringify(body)
  if (text === undefined) response.writeHead(status, headers).end()
  else response.writeHead(status, { ...headers, 'content-type': 'application/json' }).end(`${text}\n`)
}

/** Logs an unexpected error and replaces it with a plain 500, so that the caller never sees its details. */
function toRequestError(error: unknown, logger: Logger): RequestError {
  if (error instanceof RequestError) return error
  if (error instanceof CloveError) logger.error({ cause: error.message }, 'a request failed')
  else logger.error({ err: error }, 'a request failed')
  return new RequestError(500, 'the request failed; the log has the cause')
}

/** Serves `/livez` and `/readyz` without authentication, and passes every other request to `handle`. */
export function createRequestListener(
  isReady: () => Promise<unknown>,
  logger: Logger,
  handle?: RequestHandler,
): RequestListener {
  async function route(request: IncomingMessage): Promise<unknown> {
    const path = request.url?.split('?')[0]
    if (path === '/readyz') await isReady().catch(() => Promise.reject(new RequestError(503, 'not ready')))
    if (path === '/livez' || path === '/readyz') return { status: 'UP' }
    if (!handle) throw new RequestError(404, 'Not Found')
    return handle(request)
  }
  return (request, response) =>
    route(request)
      .then((body) => (body instanceof Created ? send(response, 201, body.body) : send(response, 200, body)))
      .catch((error) => {
        const { status, message, body } = toRequestError(error, logger)
        send(response, status, body ?? { message })
      })
      .catch(() => response.destroy())
      .finally(() =>
        logger.debug(
          { method: request.method, path: request.url?.split('?')[0], status: response.statusCode },
          'request',
        ),
      )
}

function parseBody(bytes: Buffer): unknown {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes))
  } catch {
    throw new RequestError(400, 'error parsing request body: it is not JSON in UTF-8')
  }
}

function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}

/** Returns every route of the API, keyed by `METHOD /path`. */
export function routesOf(service: PolicyService, records: RecordStore): Map<string, RouteHandler> {
  const repository = new RoleRepository(service, records)
  const tables = [
    allowRoutes(service),
    roleRoutes(repository),
    bindingRoutes(repository),
    relationshipRoutes(repository),
  ]
  return new Map(tables.flatMap((table) => Object.entries(table)))
}

/**
 * Returns the handler of the roles API. A PATCH or DELETE is answered only once every instance is sure to see what it
 * revoked (see `ConsistencyStrategy`).
 */
export function createApiHandler(service: PolicyService, records: RecordStore, verify: VerifyToken): RequestHandler {
  const { catalog, db, consistencyStrategy, logger } = service
  const routes = routesOf(service, records)
  const paths = new Set([...routes.keys()].map((key) => key.split(' ')[1]))

  async function authenticate(request: IncomingMessage): Promise<Entity> {
    const token = readBearerToken(request)
    if (!token) throw new RequestError(400, 'missing or malformed jwt')
    const { sub } = await verify(token).catch(({ code, message }: CloveError) => {
      if (code === 'unauthenticated') throw new RequestError(401, message)
      logger.error({ cause: message }, 'a token could not be verified')
      throw new RequestError(503, "the issuer's keys cannot be read")
    })
    return catalog.parseId(sub)
  }

  return async (request) => {
    const [, path = '', query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? []
    const pattern = path.replace(ID_IN_PATH, '$1:id')
    const handler = routes.get(`${request.method} ${pattern}`)
    if (!handler)
      throw paths.has(pattern) ? new RequestError(405, 'Method Not Allowed') : new RequestError(404, 'Not Found')
    const actor = await authenticate(request)
    const bytes = await readBody(request, MAX_BODY_BYTES).catch(() =>
      Promise.reject(new RequestError(400, 'the body was cut off')),
    )
    if (!bytes) throw new RequestError(413, `the body is larger than ${MAX_BODY_BYTES} bytes`)
    const apiRequest: ApiRequest = {
      actor,
      query: new URLSearchParams(query),
      target: () => catalog.parseId(decodeSegment(ID_IN_PATH.exec(path)?.[2] ?? '')),
      body: () => parseBody(bytes),
      async authorize(action, resource) {
        catalog.requireAction(resource, action)
        if (!(await db.can(resource.ref, action, actor.ref, { consistency: 'fully_consistent' })))
          throw permissionDeniedError(actor, action, resource)
      },
    }
    const reply = await handler(apiRequest)
    const mayHaveRevoked = request.method === 'PATCH' || request.method === 'DELETE'
    if (mayHaveRevoked) await consistencyStrategy.waitForRevocations()
    return reply
  }
}
