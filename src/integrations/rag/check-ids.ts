// The authorizer's calls to the database: bulk checks of resource ids, and the lookup of all allowed ids. It also
// decides which errors deny one resource, which count as an outage, and which are thrown.

import { type Clove, CloveError, type ErrorCode } from '../../client/index.js'
import { isValidName, OBJECT_ID } from '../../model/names.js'
import { classifyTlsError } from '../../model/tls-errors.js'
import type { AccessQuery } from './query.js'

/** `failed` is a denial caused by an error in that resource's check. `unchecked` passes, because of `failOpen`. */
export type Decision = 'allowed' | 'denied' | 'failed' | 'unchecked'
export type Client = Pick<Clove, 'checkMany' | 'lookupResources'>

const MAX_CHECKS_PER_REQUEST = 10_000
/** Half of the largest message that a server accepts. */
const MAX_REQUEST_BYTES = 2 * 1024 * 1024
/** Errors caused by one resource's own relationships. Any other error is a problem with the query or the server. */
const PER_RESOURCE_ERROR_CODES: readonly ErrorCode[] = ['caveat_evaluation', 'depth_exceeded', 'exclusion_cycle']

export const isPerResourceError = (error: unknown): boolean =>
  error instanceof CloveError && PER_RESOURCE_ERROR_CODES.includes(error.code)

/**
 * Returns true if the database could not be reached. A TLS error does not count. Neither does an abort by the caller's
 * own signal, because a slow search can use up the caller's timeout while the database is healthy.
 */
export function isOutage(error: unknown, { options }: AccessQuery): error is CloveError {
  if (!(error instanceof CloveError) || options.signal?.aborted) return false
  return (error.code === 'unavailable' || error.code === 'deadline_exceeded') && !classifyTlsError(error.message)
}

function* splitIntoBatches(ids: readonly string[], { resourceType, permission, subject, options }: AccessQuery) {
  const context = JSON.stringify(options.context ?? {}, (_, value) => (typeof value === 'bigint' ? `${value}` : value))
  // Overestimate the context's size, because a number takes more bytes in protobuf than in JSON.
  const sharedBytes = resourceType.length + permission.length + subject.length + 6 * context.length + 32
  let [batch, bytes]: [string[], number] = [[], 0]
  for (const id of ids) {
    bytes += sharedBytes + id.length
    if (batch.push(id) < MAX_CHECKS_PER_REQUEST && bytes < MAX_REQUEST_BYTES) continue
    yield batch
    ;[batch, bytes] = [[], 0]
  }
  if (batch.length > 0) yield batch
}

/**
 * Checks distinct ids in bulk, and returns the decision for each. A malformed id is denied without a check.
 *
 * An outage is thrown, unless `onOutage` is given. In that case `onOutage` is called once, and the affected ids are
 * left `unchecked`.
 */
export async function checkIds(
  client: Client,
  query: AccessQuery,
  ids: readonly string[],
  onOutage?: (error: CloveError) => void,
): Promise<Map<string, Decision>> {
  const { resourceType, permission, subject, options } = query
  const decisions = new Map<string, Decision>(
    ids.map((id) => [id, isValidName(OBJECT_ID, id) ? 'unchecked' : 'denied']),
  )
  const validIds = ids.filter((id) => decisions.get(id) === 'unchecked')
  let outage: CloveError | undefined
  function recordOutageOrThrow(error: unknown): undefined {
    if (!onOutage || !isOutage(error, query)) throw error
    outage = error
  }
  for (const batch of splitIntoBatches(validIds, query)) {
    const checks = batch.map((id) => ({ resource: `${resourceType}:${id}`, permission, subject }))
    const results = await client.checkMany(checks, options).catch(recordOutageOrThrow)
    if (!results) break
    for (const [index, id] of batch.entries()) {
      const result = results[index]
      if (result.result !== 'error') decisions.set(id, result.result === 'yes' ? 'allowed' : 'denied')
      else if (isPerResourceError(result.error)) decisions.set(id, 'failed')
      else recordOutageOrThrow(result.error)
    }
  }
  if (outage) onOutage?.(outage)
  return decisions
}

/** Returns the ids of all resources that the subject may see, or undefined if there are more than `maxIds`. */
export async function listAllowed(client: Client, query: AccessQuery, maxIds: number): Promise<string[] | undefined> {
  const { resourceType, permission, subject, options } = query
  const ids: string[] = []
  for await (const { id } of client.lookupResources(resourceType, permission, subject, options)) {
    if (ids.push(id) > maxIds) return undefined
  }
  return ids
}
