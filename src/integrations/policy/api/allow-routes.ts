import type { BulkResult } from '../../../client/index.js'
import { type ErrorCode, hasCode } from '../../../model/errors.js'
import { isJsonObject, type JsonObject } from '../../../model/json.js'
import { type Entity, Refusal, shown, textOrEmpty } from '../catalog.js'
import type { Service } from '../service.js'
import { objectIn } from './input.js'
import type { Routes } from './route.js'

const MAX_QUESTIONS = 1000
const TIMEOUT_MS = 5000
/** What a database says to a cached token that is not, or no longer, one of its own. */
const BAD_TOKEN_CODES: ErrorCode[] = ['invalid_argument', 'foreign_token', 'revision_out_of_range']

interface Question {
  readonly resource: Entity
  readonly action: unknown
}

/** Undefined for allowed. */
type Outcome = Refusal | undefined

export function denial(actor: Entity, action: unknown, { id }: Entity): Refusal {
  const what = `perform action ${shown(action)} on resource ${shown(id)}`
  return new Refusal(403, `subject ${shown(actor.id)} does not have permission to ${what}`)
}

function orRefusal<T>(make: () => T): T | Refusal {
  try {
    return make()
  } catch (error) {
    if (error instanceof Refusal) return error
    throw error
  }
}

/** Gives the outcome of each question, in order. Only a definite yes allows. */
async function decide(
  { catalog, db, freshness, logger }: Service,
  actor: Entity,
  questions: readonly Question[],
): Promise<Outcome[]> {
  const outcomes = questions.map(({ resource, action }): Outcome => {
    const checked = orRefusal(() => catalog.requireAction(resource, action))
    return checked instanceof Refusal ? checked : denial(actor, action, resource)
  })
  const valid = [...outcomes.keys()].filter((index) => outcomes[index]?.status === 403)
  if (valid.length === 0) return outcomes
  const consistency = await freshness.consistencyFor(valid.map((index) => questions[index].resource.id))
  const signal = AbortSignal.timeout(TIMEOUT_MS)
  const asked = valid.map((index) => {
    const { resource, action } = questions[index]
    return { resource: resource.ref, permission: action as string, subject: actor.ref }
  })
  const results = await db
    .checkMany(asked, { consistency, signal })
    .catch((error) => {
      if (!hasCode(error, ...BAD_TOKEN_CODES)) throw error
      return db.checkMany(asked, { consistency: 'fully_consistent', signal })
    })
    .catch((error) => asked.map((): BulkResult => ({ result: 'error', error })))
  for (const [at, each] of results.entries()) {
    if (each.result === 'yes') outcomes[valid[at]] = undefined
    if (each.result === 'error') outcomes[valid[at]] = new Refusal(500, 'the permission could not be checked')
  }
  const failed = results.find((each) => each.result === 'error')
  if (failed) logger.error({ cause: failed.error.message }, 'a check failed')
  return outcomes
}

function entriesIn(list: unknown, role: string): JsonObject[] {
  if (Array.isArray(list) && list.length <= MAX_QUESTIONS)
    return list.map((entry) => (isJsonObject(entry) ? entry : {}))
  throw new Refusal(400, `${role} must be a list of at most ${MAX_QUESTIONS} entries`)
}

export function allowRoutes(service: Service): Routes {
  function questionOf({ resource_id, action }: JsonObject): Question {
    if (typeof action !== 'string' || action === '') throw new Refusal(400, 'an action is required')
    return { resource: service.catalog.entity(resource_id), action }
  }

  async function requireAll(actor: Entity, questions: readonly Question[]): Promise<void> {
    const refusals = (await decide(service, actor, questions)).filter((outcome) => outcome !== undefined)
    if (refusals.length > 0) throw refusals.sort((a, b) => b.status - a.status)[0]
  }

  return {
    async 'GET /api/v1/allow'({ actor, query }) {
      // A proxy in front may have judged the other value.
      if (['resource', 'action'].some((name) => query.getAll(name).length > 1))
        throw new Refusal(400, 'a parameter is repeated')
      await requireAll(actor, [questionOf({ resource_id: query.get('resource'), action: query.get('action') })])
      return {}
    },

    'POST /api/v1/allow': async ({ actor, body }) =>
      requireAll(actor, entriesIn(objectIn(body()).actions, 'actions').map(questionOf)),

    async 'POST /api/v1/allow/bulk'({ actor, body }) {
      const entries = entriesIn(body(), 'the body')
      const replyTo = (index: number, outcome: Outcome) => ({
        resource_id: textOrEmpty(entries[index].resource_id),
        action: textOrEmpty(entries[index].action),
        allowed: outcome === undefined,
        error: outcome?.status === 403 ? undefined : outcome?.message,
      })
      const resources = entries.map(({ resource_id }) => orRefusal(() => service.catalog.entity(resource_id)))
      const malformed = resources.flatMap((each, index) => (each instanceof Refusal ? replyTo(index, each) : []))
      if (malformed.length > 0) throw new Refusal(400, 'invalid ids', malformed)
      const questions = entries.map(({ action }, index) => ({ resource: resources[index] as Entity, action }))
      return (await decide(service, actor, questions)).map((outcome, index) => replyTo(index, outcome))
    },
  }
}
