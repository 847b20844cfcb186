import { hash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node'
import { CloveError, quote } from '../../model/errors.js'
import { isJsonObject, type JsonObject } from '../../model/json.js'
import { invalid } from '../../model/options.js'
import { KeyedTurns } from '../keyed-turns.js'
import { type Catalog, Refusal, shown, textOrEmpty } from './catalog.js'
import type { NatsLink } from './nats/client.js'
import type { Service } from './service.js'

const MAX_RELATIONS = 1000
const MAX_UNDER_WAY = 10_000
const DRAIN_MS = 2000

export interface WorkerOptions {
  /** What follows `auth.relationships.`; by default `*.TYPE` for each type. */
  readonly topics: readonly string[]
  readonly subscribePrefix: string
  readonly queueGroup: string
}

function relationshipOf(catalog: Catalog, objectId: unknown, entry: unknown) {
  const { relation, subjectID } = isJsonObject(entry) ? entry : ({} as JsonObject)
  if (!relation || !subjectID) throw new Refusal(400, '`relation` and `subjectID` are required')
  const [resource, entity] = [catalog.entity(objectId), catalog.entity(subjectID)]
  // What RBAC generates belongs to the roles API, which keeps it in step with its own records.
  const declared = catalog.policy.types
    .get(resource.type)
    ?.relations.find((each) => each.name === relation && !each.generated)
  if (relation === 'grant' && entity.type === catalog.policy.rbac?.binding.name)
    throw new Refusal(400, 'invalid relationship: bindings are made and deleted through the roles API')
  const subject = declared && catalog.subjectAmong(declared.targets, entity)
  if (subject) return { id: entity.id, parts: { resource: resource.ref, relation: declared.name, subject } }
  throw new Refusal(400, `invalid relationship: ${resource.type} has no relation ${shown(relation)} to ${entity.type}`)
}

/** Gives what is wrong. If anything is, nothing has been written. */
async function carryOut({ catalog, db, freshness }: Service, request: JsonObject): Promise<string[]> {
  const { action, objectID, relations } = request
  if (action !== 'write' && action !== 'delete') return ['`action` must be `write` or `delete`']
  const { id } = catalog.entity(objectID)
  if (!Array.isArray(relations) || relations.length === 0 || relations.length > MAX_RELATIONS)
    return [`\`relations\` must be a list of 1 to ${MAX_RELATIONS} entries`]
  const errors: string[] = []
  const wanted = relations.flatMap((entry, index) => {
    try {
      return relationshipOf(catalog, id, entry)
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      errors.push(`relation ${index}: ${error.message}`)
      return []
    }
  })
  if (errors.length > 0) return errors
  const distinct = [...new Map(wanted.map(({ parts }) => [`${parts.relation}@${parts.subject}`, parts])).values()]
  const changes = action === 'write' ? { touch: distinct } : { delete: distinct }
  const ids = [id, ...wanted.map((each) => each.id)]
  await freshness.write({ ids, revokes: action === 'delete', run: () => db.write(changes) })
  return []
}

function requestIn(message: Msg): JsonObject | undefined {
  try {
    const request: unknown = message.json()
    return isJsonObject(request) ? request : undefined
  } catch {
    return undefined
  }
}

const stemOf = ({ subscribePrefix }: WorkerOptions): string =>
  `${subscribePrefix && `${subscribePrefix}.`}auth.relationships.`

function subjectsOf({ policy }: Catalog, options: WorkerOptions): string[] {
  const { topics } = options
  const chosen = topics.length > 0 ? topics : [...policy.types.keys()].map((type) => `*.${type}`)
  const subjects = chosen.map((topic) => stemOf(options) + topic)
  const bad = subjects.find((subject) => !/^[^\s.]+(\.[^\s.]+)*$/.test(subject))
  if (bad) throw invalid(`${quote(bad)} is not a NATS subject`)
  return [...new Set(subjects)]
}

export interface Worker {
  /** Throws unless requests can reach the worker. */
  requireListening(): void
  /** Takes no more requests, and finishes those under way. */
  stop(): Promise<void>
}

/** Answers requests to write and delete relationships. A reply without errors means that the database has the change. */
export async function startWorker(service: Service, link: NatsLink, options: WorkerOptions): Promise<Worker> {
  const { catalog, freshness, logger } = service
  const subjects = subjectsOf(catalog, options)
  if (/\s/.test(options.queueGroup)) throw invalid('the name of a queue group has no spaces')
  const turns = new KeyedTurns()
  const underWay = new Set<Promise<void>>()
  let isStopping = false
  const subscriptions = new Map<string, Subscription>()
  const isSubscribed = (subject: string): boolean => subscriptions.get(subject)?.isClosed() === false

  async function errorsOf(message: Msg): Promise<string[]> {
    const request = requestIn(message)
    if (!request) return ['the request is not a JSON object']
    // Whoever may only publish deletions, or means one, must not grant.
    if (request.action === 'write' && message.subject.startsWith(`${stemOf(options)}delete.`))
      return ['the action is `write`, and the subject is for `delete`']
    if (underWay.size >= MAX_UNDER_WAY) return ['the worker is busy; try again']
    try {
      // A write and then a delete of one object must not change places.
      const errors = await turns.take(textOrEmpty(request.objectID), () => carryOut(service, request))
      if (request.action === 'delete') await freshness.settled()
      return errors
    } catch (error) {
      if (error instanceof Refusal || error instanceof CloveError) return [error.message]
      logger.error({ err: error }, 'a request failed')
      return ['internal error']
    }
  }

  async function answer(message: Msg): Promise<void> {
    const errors = await errorsOf(message)
    if (errors.length > 0) logger.warn({ subject: message.subject, cause: errors[0] }, 'a request was refused')
    message.respond(
      JSON.stringify({ errors: errors.length > 0 ? errors : null, traceContext: {}, traceID: '', spanID: '' }),
    )
  }

  function callback(error: Error | null, message: Msg): void {
    const answered: Promise<void> = (error ? Promise.reject(error) : answer(message))
      .catch((cause) => logger.error({ err: cause }, 'NATS failed the worker'))
      .finally(() => underWay.delete(answered))
    underWay.add(answered)
  }

  /** A subscription outlives a reconnect. It ends with its connection, or when the server refuses it. */
  function subscribe(connection: NatsConnection): void {
    for (const subject of isStopping ? [] : subjects.filter((each) => !isSubscribed(each))) {
      const queue = options.queueGroup + hash('md5', subject, 'hex')
      subscriptions.set(subject, connection.subscribe(subject, { queue, callback }))
    }
  }

  function requireListening(): void {
    link.connected()
    if (!subjects.some(isSubscribed))
      throw new CloveError('permission_denied', `NATS does not let this user subscribe to ${subjects.join(', ')}`)
  }

  link.onConnected(subscribe)
  // The server has refused a subscription by the time that it answers this.
  await link.connected().flush()
  requireListening()
  logger.info({ subjects: subjects.filter(isSubscribed) }, 'listening on NATS')

  // Draining and flushing wait for the server, which may be away.
  const briefly = (wait: () => Promise<unknown>) =>
    Promise.race([wait().catch(() => {}), sleep(DRAIN_MS, undefined, { ref: false })])
  return {
    requireListening,
    async stop() {
      isStopping = true
      await briefly(() => Promise.allSettled([...subscriptions.values()].map((subscription) => subscription.drain())))
      await Promise.all(underWay)
      await briefly(async () => link.connected().flush())
    },
  }
}
