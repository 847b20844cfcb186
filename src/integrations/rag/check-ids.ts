import { type Clove, CloveError, type ErrorCode } from '../../client/index.js'
import { follows, OBJECT_ID } from '../../model/names.js'
import { tlsFaultIn } from '../../model/tls-errors.js'
import type { Question } from './query.js'

export type Decision = 'allowed' | 'denied' | 'failed' | 'unchecked'
export type Client = Pick<Clove, 'checkMany' | 'lookupResources'>

const MOST_CHECKS = 10_000
/** Half of what a server takes in one message. */
const MOST_REQUEST_BYTES = 2 * 1024 * 1024
/** Failures that lie in one resource's own relationships. Any other says that the question or the server is at fault. */
const OF_ONE_RESOURCE: readonly ErrorCode[] = ['caveat_evaluation', 'depth_exceeded', 'exclusion_cycle']

export const isOfOneResource = (error: unknown): boolean =>
  error instanceof CloveError && OF_ONE_RESOURCE.includes(error.code)

/** The caller's own time limit says nothing of the database: a slow search can use it up. */
export function isOutage(error: unknown, { options }: Question): error is CloveError {
  if (!(error instanceof CloveError) || options.signal?.aborted) return false
  return (error.code === 'unavailable' || error.code === 'deadline_exceeded') && !tlsFaultIn(error.message)
}

function* batchesOf(ids: readonly string[], { resourceType, permission, subject, options }: Question) {
  const context = JSON.stringify(options.context ?? {}, (_, value) => (typeof value === 'bigint' ? `${value}` : value))
  // A number takes more bytes on the wire than its digits do.
  const sharedBytes = resourceType.length + permission.length + subject.length + 6 * context.length + 32
  let [batch, bytes]: [string[], number] = [[], 0]
  for (const id of ids) {
    bytes += sharedBytes + id.length
    if (batch.push(id) < MOST_CHECKS && bytes < MOST_REQUEST_BYTES) continue
    yield batch
    ;[batch, bytes] = [[], 0]
  }
  if (batch.length > 0) yield batch
}

/** Decides each of some distinct ids. With `onOutage`, which is told once, an outage leaves ids unchecked. */
export async function decide(
  client: Client,
  question: Question,
  ids: readonly string[],
  onOutage?: (error: CloveError) => void,
): Promise<Map<string, Decision>> {
  const { resourceType, permission, subject, options } = question
  const decisions = new Map<string, Decision>(ids.map((id) => [id, follows(OBJECT_ID, id) ? 'unchecked' : 'denied']))
  const valid = ids.filter((id) => decisions.get(id) === 'unchecked')
  let outage: CloveError | undefined
  function tolerate(error: unknown): undefined {
    if (!onOutage || !isOutage(error, question)) throw error
    outage = error
  }
  for (const batch of batchesOf(valid, question)) {
    const questions = batch.map((id) => ({ resource: `${resourceType}:${id}`, permission, subject }))
    const results = await client.checkMany(questions, options).catch(tolerate)
    if (!results) break
    for (const [index, id] of batch.entries()) {
      const each = results[index]
      if (each.result !== 'error') decisions.set(id, each.result === 'yes' ? 'allowed' : 'denied')
      else if (isOfOneResource(each.error)) decisions.set(id, 'failed')
      else tolerate(each.error)
    }
  }
  if (outage) onOutage?.(outage)
  return decisions
}

/** Undefined if there are more than `most`. */
export async function listAllowed(client: Client, question: Question, most: number): Promise<string[] | undefined> {
  const { resourceType, permission, subject, options } = question
  const ids: string[] = []
  for await (const { id } of client.lookupResources(resourceType, permission, subject, options)) {
    if (ids.push(id) > most) return undefined
  }
  return ids
}
