// Serves a get that can be authorized only once the object has been read. A hidden object gets the same reply as one
// that does not exist.

import { randomUUID } from 'node:crypto'
import { setImmediate } from 'node:timers/promises'
import type { Authorizer } from '../authorization/authorizer.js'
import { notFoundReply } from '../authorization/not-found.js'
import type { AuthorizationDeps } from '../authorization/would-allow.js'
import { fetchObject, parseObjectReply } from '../cluster-reads.js'
import type { Exchange } from '../exchange.js'
import { detectFormat } from '../formats/index.js'
import { headersForParsedReply } from '../request/headers.js'
import { buildObjectPath, buildUrl, type RequestTarget } from '../request/target.js'
import type { Reply } from '../status.js'

/**
 * A cluster may answer with these after finding the object, if it cannot convert it to the requested form. They could
 * therefore reveal that a hidden object exists.
 */
const CONVERSION_ERRORS = [400, 406]

/**
 * Changes the query so that a Table's rows come with their metadata, without which they cannot be authorized. Returns
 * true if the caller had asked for `includeObject=None`.
 */
export function requestRowObjects(query: URLSearchParams): boolean {
  if (query.get('includeObject') !== 'None') return false
  query.set('includeObject', 'Metadata')
  return true
}

export async function serveGet(
  deps: AuthorizationDeps,
  exchange: Exchange,
  authorizer: Authorizer,
  target: RequestTarget,
): Promise<Reply> {
  const { cluster } = deps
  const { request } = exchange
  const omitsRowObjects = requestRowObjects(target.query)
  const get = (path: string): Promise<Reply> =>
    cluster.send({ method: 'GET', url: buildUrl(path, target.query), headers: headersForParsedReply(request) })
  // The filters start just after the request has been sent, so that they run while the cluster works on it.
  const passesFiltersByName = setImmediate().then(() => authorizer.passesFiltersByName())
  const reply = await get(target.path)
  if (CONVERSION_ERRORS.includes(reply.status) && authorizer.hasFilters) {
    const { item } = await fetchObject(cluster, buildObjectPath(target))
    if (!item || (await authorizer.allowsObject(item))) return reply
    // The same request for an unused name shows what the reply would be if this object did not exist.
    const unusedNameReply = await get(buildObjectPath({ ...target, name: randomUUID() }))
    return unusedNameReply.status === 404 ? notFoundReply(deps, authorizer, target, reply) : reply
  }
  if (reply.status === 404) return notFoundReply(deps, authorizer, target, reply)
  if (reply.status >= 400) return reply
  const item = parseObjectReply(reply)
  if (
    !(await authorizer.allowsObject(
      item,
      item.key === authorizer.inputs.namespacedName ? passesFiltersByName : undefined,
    ))
  )
    return notFoundReply(deps, authorizer, target, reply)
  await authorizer.requireAll('postchecks')
  return omitsRowObjects ? { ...reply, body: detectFormat(reply.headers).withoutRowObjects(reply.body) } : reply
}
