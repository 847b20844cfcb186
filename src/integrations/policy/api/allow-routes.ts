// The `/api/v1/allow` routes, by which callers check their own permissions. These are the only checks that may use the
// token cache.

import type { BulkResult } from '../../../client/index.js'
import { type ErrorCode, hasCode } from '../../../model/errors.js'
import { isJsonObject, type JsonObject } from '../../../model/json.js'
import type { Entity } from '../catalog.js'
import { quoteValue, RequestError, textOrEmpty } from '../request-error.js'
import type { PolicyService } from '../service.js'
import { parseObject } from './input.js'
import type { Routes } from './route.js'

const MAX_QUERIES = 1000
const TIMEOUT_MS = 5000
/** The errors with which a database rejects a cached ZedToken that it did not issue, or no longer accepts. */
const BAD_TOKEN_CODES: ErrorCode[] = ['invalid_argument', 'foreign_token', 'revision_out_of_range']

interface AllowQuery {
  readonly resource: Entity
  readonly action: unknown
}

/** Undefined means that the action is allowed. */
type Outcome = RequestError | undefined

export function permissionDeniedError(actor: Entity, action: unknown, { id }: Entity): RequestError {
  const what = `perform action ${quoteValue(action)} on resource ${quoteValue(id)}`
  return new RequestError(403, `subject ${quoteValue(actor.id)} does not have permission to ${what}`)
}

function catchRequestError<T>(work: () => T): T | RequestError {
  try {
    return work()
  } catch (error) {
    if (error instanceof RequestError) return error
    throw error
  }
}

/**
 * Returns the outcome of each query, in order. Every valid query starts as denied, and only a definite yes from the
 * database allows it. If the database rejects a cached token, the checks are repeated with full consistency.
 */
async function checkAll(
  { catalog, db, consistencyStrategy, logger }: PolicyService,
  actor: Entity,
  queries: readonly AllowQuery[],
): Promise<Outcome[]> {
  const outcomes = queries.map(({ resource, action }): Outcome => {
    const checked = catchRequestError(() => catalog.requireAction(resource, action))
    return checked instanceof RequestError ? checked : permissionDeniedError(actor, action, resource)
  })
  const validIndexes = [...outcomes.keys()].filter((index) => outcomes[index]?.status === 403)
  if (validIndexes.length === 0) return outcomes
  const consistency = await consistencyStrategy.consistencyFor(validIndexes.map((index) => queries[index].resource.id))
  const signal = AbortSignal.timeout(TIMEOUT_MS)
  const checks = validIndexes.map((index) => {
    const { resource, action } = queries[index]
    return { resource: resource.ref, permission: action as string, subject: actor.ref }
  })
  const results = await db
    .checkMany(checks, { consistency, signal })
    .catch((error) => {
      if (!hasCode(error, ...BAD_TOKEN_CODES)) throw error
      return db.checkMany(checks, { consistency: 'fully_consistent', signal })
    })
    .catch((error) => checks.map((): BulkResult => ({ result: 'error', error })))
  for (const [position, each] of results.entries()) {
    if (each.result === 'yes') outcomes[validIndexes[position]] = undefined
    if (each.result === 'error')
      outcomes[validIndexes[position]] = new RequestError(500, 'the permission could not be checked')
  }
  const failed = results.find((each) => each.result === 'error')
  if (failed) logger.error({ cause: failed.error.message }, 'a check failed')
  return outcomes
}

function parseEntries(list: unknown, label: string): JsonObject[] {
  if (Array.isArray(list) && list.length <= MAX_QUERIES) return list.map((entry) => (isJsonObject(entry) ? entry : {}))
  throw new RequestError(400, `${label} must be a list of at most ${MAX_QUERIES} entries`)
}

export function allowRoutes(service: PolicyService): Routes {
  function parseQuery({ resource_id, action }: JsonObject): AllowQuery {
    if (typeof action !== 'string' || action === '') throw new RequestError(400, 'an action is required')
    return { resource: service.catalog.parseId(resource_id), action }
  }

  /** Throws the error with the highest status, so a failed check outranks a denial, and a denial an invalid action. */
  async function requireAllAllowed(actor: Entity, queries: readonly AllowQuery[]): Promise<void> {
    const errors = (await checkAll(service, actor, queries)).filter((outcome) => outcome !== undefined)
    if (errors.length > 0) throw errors.sort((a, b) => b.status - a.status)[0]
  }

  return {
    async 'GET /api/v1/allow'({ actor, query }) {
      // If a parameter is repeated, a proxy in front of this server may have acted on a different value than we would.
      if (['resource', 'action'].some((name) => query.getAll(name).length > 1))
        throw new RequestError(400, 'a parameter is repeated')
      await requireAllAllowed(actor, [parseQuery({ resource_id: query.get('resource'), action: query.get('action') })])
      return {}
    },

    'POST /api/v1/allow': async ({ actor, body }) =>
      requireAllAllowed(actor, parseEntries(parseObject(body()).actions, 'actions').map(parseQuery)),

    async 'POST /api/v1/allow/bulk'({ actor, body }) {
      const entries = parseEntries(body(), 'the body')
      const toBulkResult = (index: number, outcome: Outcome) => ({
        resource_id: textOrEmpty(entries[index].resource_id),
        action: textOrEmpty(entries[index].action),
        allowed: outcome === undefined,
        error: outcome?.status === 403 ? undefined : outcome?.message,
      })
      const resources = entries.map(({ resource_id }) => catchRequestError(() => service.catalog.parseId(resource_id)))
      const malformed = resources.flatMap((each, index) =>
        each instanceof RequestError ? toBulkResult(index, each) : [],
      )
      if (malformed.length > 0) throw new RequestError(400, 'invalid ids', malformed)
      const queries = entries.map(({ action }, index) => ({ resource: resources[index] as Entity, action }))
      return (await checkAll(service, actor, queries)).map((outcome, index) => toBulkResult(index, outcome))
    },
  }
}
