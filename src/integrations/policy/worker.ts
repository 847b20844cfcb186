// The NATS worker, through which other services write and delete the relationships that a policy declares, such as
// `parent` and `member`. It replies without errors only once the database has the change.

import { hash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Msg, NatsConnection, Subscription } from '@nats-io/transport-node'
import { KeyedMutex } from '../../model/concurrency/mutex.js'
import { CloveError, invalidArgumentError, quote } from '../../model/errors.js'
import { isJsonObject, type JsonObject } from '../../model/json.js'
import type { Catalog } from './catalog.js'
import type { NatsClient } from './nats/client.js'
import { quoteValue, RequestError, textOrEmpty } from './request-error.js'
import type { PolicyService } from './service.js'

const MAX_RELATIONS = 1000
const MAX_IN_FLIGHT = 10_000
const DRAIN_TIMEOUT_MS = 2000

export interface WorkerOptions {
  /** The parts of the NATS subjects that follow `auth.relationships.`. If empty, it is `*.TYPE` for each type. */
  readonly topics: readonly string[]
  readonly subscribePrefix: string
  readonly queueGroup: string
}

function parseRelationship(catalog: Catalog, objectId: unknown, entry: unknown) {
  const { relation, subjectID } = isJsonObject(entry) ? entry : ({} as JsonObject)
  if (!relation || !subjectID) throw new RequestError(400, '`relation` and `subjectID` are required')
  const [resource, entity] = [catalog.parseId(objectId), catalog.parseId(subjectID)]
  // Only the roles API may write the relations that `rbac` generates, because it keeps them in step with its records.
  const declared = catalog.policy.types
    .get(resource.type)
    ?.relations.find((each) => each.name === relation && !each.generated)
  if (relation === 'grant' && entity.type === catalog.policy.rbac?.binding.name)
    throw new RequestError(400, 'invalid relationship: bindings are made and deleted through the roles API')
  const subject = declared && catalog.toSubject(declared.targets, entity)
  if (subject) return { id: entity.id, parts: { resource: resource.ref, relation: declared.name, subject } }
  throw new RequestError(
    400,
    `invalid relationship: ${resource.type} has no relation ${quoteValue(relation)} to ${entity.type}`,
  )
}

/**
 * Validates a request and applies it in one write. Returns the validation errors; if there are any, it wrote nothing.
 */
async function applyRequest(
  { catalog, db, consistencyStrategy }: PolicyService,
  request: JsonObject,
): Promise<string[]> {
  const { action, objectID, relations } = request
  if (action !== 'write' && action !== 'delete') return ['`action` must be `write` or `delete`']
  const { id } = catalog.parseId(objectID)
  if (!Array.isArray(relations) || relations.length === 0 || relations.length > MAX_RELATIONS)
    return [`\`relations\` must be a list of 1 to ${MAX_RELATIONS} entries`]
  const errors: string[] = []
  const parsed = relations.flatMap((entry, index) => {
    try {
      return parseRelationship(catalog, id, entry)
    } catch (error) {
      if (!(error instanceof RequestError)) throw error
      errors.push(`relation ${index}: ${error.message}`)
      return []
    }
  })
  if (errors.length > 0) return errors
  const distinct = [...new Map(parsed.map(({ parts }) => [`${parts.relation}@${parts.subject}`, parts])).values()]
  const changes = action === 'write' ? { touch: distinct } : { delete: distinct }
  const ids = [id, ...parsed.map((each) => each.id)]
  await consistencyStrategy.write({ ids, revokes: action === 'delete', run: () => db.write(changes) })
  return []
}

function parseRequest(message: Msg): JsonObject | undefined {
  try {
    const request: unknown = message.json()
    return isJsonObject(request) ? request : undefined
  } catch {
    return undefined
  }
}

const subjectPrefix = ({ subscribePrefix }: WorkerOptions): string =>
  `${subscribePrefix && `${subscribePrefix}.`}auth.relationships.`

function natsSubjects({ policy }: Catalog, options: WorkerOptions): string[] {
  const { topics } = options
  const chosen = topics.length > 0 ? topics : [...policy.types.keys()].map((type) => `*.${type}`)
  const subjects = chosen.map((topic) => subjectPrefix(options) + topic)
  const bad = subjects.find((subject) => !/^[^\s.]+(\.[^\s.]+)*$/.test(subject))
  if (bad) throw invalidArgumentError(`${quote(bad)} is not a NATS subject`)
  return [...new Set(subjects)]
}

export interface Worker {
  /** Throws unless requests can reach the worker. */
  requireListening(): void
  /** Stops taking requests, and waits for those in flight. */
  stop(): Promise<void>
}

/** Subscribes to the worker's NATS subjects. Throws if NATS is disconnected, or allows none of the subscriptions. */
export async function startWorker(service: PolicyService, nats: NatsClient, options: WorkerOptions): Promise<Worker> {
  const { catalog, consistencyStrategy, logger } = service
  const subjects = natsSubjects(catalog, options)
  if (/\s/.test(options.queueGroup)) throw invalidArgumentError('the name of a queue group has no spaces')
  const mutex = new KeyedMutex()
  const inFlight = new Set<Promise<void>>()
  let isStopping = false
  const subscriptions = new Map<string, Subscription>()
  const isSubscribed = (subject: string): boolean => subscriptions.get(subject)?.isClosed() === false

  async function handleMessage(message: Msg): Promise<string[]> {
    const request = parseRequest(message)
    if (!request) return ['the request is not a JSON object']
    // A client that may publish only on `delete` subjects, or that meant to delete, must not be able to grant.
    if (request.action === 'write' && message.subject.startsWith(`${subjectPrefix(options)}delete.`))
      return ['the action is `write`, and the subject is for `delete`']
    if (inFlight.size >= MAX_IN_FLIGHT) return ['the worker is busy; try again']
    try {
      // Requests for one object run in order, so that a delete cannot overtake an earlier write.
      const errors = await mutex.runExclusive(textOrEmpty(request.objectID), () => applyRequest(service, request))
      if (request.action === 'delete') await consistencyStrategy.waitForRevocations()
      return errors
    } catch (error) {
      if (error instanceof RequestError || error instanceof CloveError) return [error.message]
      logger.error({ err: error }, 'a request failed')
      return ['internal error']
    }
  }

  async function respond(message: Msg): Promise<void> {
    const errors = await handleMessage(message)
    if (errors.length > 0) logger.warn({ subject: message.subject, cause: errors[0] }, 'a request was refused')
    message.respond(
      JSON.stringify({ errors: errors.length > 0 ? errors : null, traceContext: {}, traceID: '', spanID: '' }),
    )
  }

  function callback(error: Error | null, message: Msg): void {
    const responded: Promise<void> = (error ? Promise.reject(error) : respond(message))
      .catch((cause) => logger.error({ err: cause }, 'NATS failed the worker'))
      .finally(() => inFlight.delete(responded))
    inFlight.add(responded)
  }

  /**
   * Renews the subscriptions that have ended. A subscription survives a reconnect, but ends when its connection is
   * closed or the server rejects it.
   */
  function subscribe(connection: NatsConnection): void {
    for (const subject of isStopping ? [] : subjects.filter((each) => !isSubscribed(each))) {
      const queue = options.queueGroup + hash('md5', subject, 'hex')
      subscriptions.set(subject, connection.subscribe(subject, { queue, callback }))
    }
  }

  function requireListening(): void {
    nats.requireConnection()
    if (!subjects.some(isSubscribed))
      throw new CloveError('permission_denied', `NATS does not let this user subscribe to ${subjects.join(', ')}`)
  }

  nats.onConnected(subscribe)
  // By the time the server answers a flush, it has rejected any subscription that it does not allow.
  await nats.requireConnection().flush()
  requireListening()
  logger.info({ subjects: subjects.filter(isSubscribed) }, 'listening on NATS')

  // Draining and flushing wait for the server, which may be unreachable.
  const withDrainTimeout = (wait: () => Promise<unknown>) =>
    Promise.race([wait().catch(() => {}), sleep(DRAIN_TIMEOUT_MS, undefined, { ref: false })])
  return {
    requireListening,
    async stop() {
      isStopping = true
      await withDrainTimeout(() =>
        Promise.allSettled([...subscriptions.values()].map((subscription) => subscription.drain())),
      )
      await Promise.all(inFlight)
      await withDrainTimeout(async () => nats.requireConnection().flush())
    },
  }
}
