import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { CloveError } from '../../../model/errors.js'
import type { Logger } from '../../../server/logger.js'
import { readBody } from '../../../server/net/web-listener.js'
import { bearerTokenOf, type VerifyToken } from '../../oidc/verifier.js'
import { type Entity, Refusal } from '../catalog.js'
import type { Records } from '../records/record-store.js'
import { Ledger } from '../roles/repository.js'
import type { Service } from '../service.js'
import { allowRoutes, denial } from './allow-routes.js'
import { bindingRoutes } from './binding-routes.js'
import { relationshipRoutes } from './relationship-routes.js'
import { roleRoutes } from './role-routes.js'
import { type Call, Created, type Handler } from './route.js'

const MAX_BODY_BYTES = 1024 * 1024
const ID_IN_PATH = /^(\/api\/v[12]\/(?:resources|roles|role-bindings|relationships\/(?:from|to))\/)([^/]+)/

type Answer = (request: IncomingMessage) => Promise<unknown>

function send(response: ServerResponse, status: number, body: unknown): void {
  const headers = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' }
  const text = JSON.stringify(body)
  if (text === undefined) response.writeHead(status, headers).end()
  else response.writeHead(status, { ...headers, 'content-type': 'application/json' }).end(`${text}\n`)
}

function refusalOf(error: unknown, logger: Logger): Refusal {
  if (error instanceof Refusal) return error
  if (error instanceof CloveError) logger.error({ cause: error.message }, 'a request failed')
  else logger.error({ err: error }, 'a request failed')
  return new Refusal(500, 'the request failed; the log has the cause')
}

/** Serves `/livez` and `/readyz` to anyone, and the rest through `answer`. */
export function listenerOf(isReady: () => Promise<unknown>, logger: Logger, answer?: Answer): RequestListener {
  async function route(request: IncomingMessage): Promise<unknown> {
    const path = request.url?.split('?')[0]
    if (path === '/readyz') await isReady().catch(() => Promise.reject(new Refusal(503, 'not ready')))
    if (path === '/livez' || path === '/readyz') return { status: 'UP' }
    if (!answer) throw new Refusal(404, 'Not Found')
    return answer(request)
  }
  return (request, response) =>
    route(request)
      .then((body) => (body instanceof Created ? send(response, 201, body.body) : send(response, 200, body)))
      .catch((error) => {
        const { status, message, body } = refusalOf(error, logger)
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
    throw new Refusal(400, 'error parsing request body: it is not JSON in UTF-8')
  }
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment)
  } catch {
    return segment
  }
}

export function routesOf(service: Service, records: Records): Map<string, Handler> {
  const ledger = new Ledger(service, records)
  const tables = [allowRoutes(service), roleRoutes(ledger), bindingRoutes(ledger), relationshipRoutes(ledger)]
  return new Map(tables.flatMap((table) => Object.entries(table)))
}

/** The roles API. */
export function apiOf(service: Service, records: Records, verify: VerifyToken): Answer {
  const { catalog, db, freshness, logger } = service
  const routes = routesOf(service, records)
  const paths = new Set([...routes.keys()].map((key) => key.split(' ')[1]))

  async function actorOf(request: IncomingMessage): Promise<Entity> {
    const token = bearerTokenOf(request)
    if (!token) throw new Refusal(400, 'missing or malformed jwt')
    const { sub } = await verify(token).catch(({ code, message }: CloveError) => {
      if (code === 'unauthenticated') throw new Refusal(401, message)
      logger.error({ cause: message }, 'a token could not be verified')
      throw new Refusal(503, "the issuer's keys cannot be read")
    })
    return catalog.entity(sub)
  }

  return async (request) => {
    const [, path = '', query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? []
    const pattern = path.replace(ID_IN_PATH, '$1:id')
    const handle = routes.get(`${request.method} ${pattern}`)
    if (!handle) throw paths.has(pattern) ? new Refusal(405, 'Method Not Allowed') : new Refusal(404, 'Not Found')
    const actor = await actorOf(request)
    const bytes = await readBody(request, MAX_BODY_BYTES).catch(() =>
      Promise.reject(new Refusal(400, 'the body was cut off')),
    )
    if (!bytes) throw new Refusal(413, `the body is larger than ${MAX_BODY_BYTES} bytes`)
    const call: Call = {
      actor,
      query: new URLSearchParams(query),
      target: () => catalog.entity(decoded(ID_IN_PATH.exec(path)?.[2] ?? '')),
      body: () => parseBody(bytes),
      async guard(action, resource) {
        catalog.requireAction(resource, action)
        if (!(await db.can(resource.ref, action, actor.ref, { consistency: 'fully_consistent' })))
          throw denial(actor, action, resource)
      },
    }
    const reply = await handle(call)
    const mayHaveRevoked = request.method === 'PATCH' || request.method === 'DELETE'
    if (mayHaveRevoked) await freshness.settled()
    return reply
  }
}
