// Serves the read of one object. A hidden object gets the same answer as one that does not exist.
import { randomUUID } from 'node:crypto'
import { setImmediate } from 'node:timers/promises'
import type { Exchange } from '../exchange.js'
import { formatOf } from '../formats/index.js'
import { fetchObject, objectIn } from '../cluster-reads.js'
import { headersForReading } from '../request/headers.js'
import { objectPathOf, type Target, urlOf } from '../request/target.js'
import type { Reply } from '../status.js'
import { answerAsAbsent } from '../authorization/not-found.js'
import type { Access } from '../authorization/authorizer.js'
import type { JudgingParts } from '../authorization/would-allow.js'

/** A cluster may give these after it has found the object, if that cannot be put in the form that was asked for. */
const CONVERSION_ERRORS = [400, 406]

/** A Table's rows cannot be judged without their objects. Says whether the caller had asked to leave them out. */
export function askForRowObjects(query: URLSearchParams): boolean {
  if (query.get('includeObject') !== 'None') return false
  query.set('includeObject', 'Metadata')
  return true
}

export async function serveObject(
  parts: JudgingParts,
  exchange: Exchange,
  access: Access,
  target: Target,
): Promise<Reply> {
  const { cluster } = parts
  const { request } = exchange
  const omitsRowObjects = askForRowObjects(target.query)
  const get = (path: string): Promise<Reply> =>
    cluster.send({ method: 'GET', url: urlOf(path, target.query), headers: headersForReading(request) })
  // The filters run once the request has been sent, while the cluster works on it.
  const passesByName = setImmediate().then(() => access.passesByName())
  const reply = await get(target.path)
  if (CONVERSION_ERRORS.includes(reply.status) && access.filters) {
    const { item } = await fetchObject(cluster, objectPathOf(target))
    if (!item || (await access.allowsObject(item))) return reply
    // The same request for a name that nothing has shows what the answer would be without this object.
    const without = await get(objectPathOf({ ...target, name: randomUUID() }))
    return without.status === 404 ? answerAsAbsent(parts, access, target, reply) : reply
  }
  if (reply.status === 404) return answerAsAbsent(parts, access, target, reply)
  if (reply.status >= 400) return reply
  const item = objectIn(reply)
  if (!(await access.allowsObject(item, item.key === access.inputs.namespacedName ? passesByName : undefined)))
    return answerAsAbsent(parts, access, target, reply)
  await access.require('postchecks')
  return omitsRowObjects ? { ...reply, body: formatOf(reply.headers).withoutRowObjects(reply.body) } : reply
}
