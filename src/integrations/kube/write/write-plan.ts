// What a dual write is to do, resolved from a rule's `update` for one request.
import type { OutgoingHttpHeaders } from 'node:http'
import type { Filter, Precondition, Relationship } from '../../../client/index.js'
import { resolveAll } from '../authorization/authorizer.js'
import type { Lifetimes } from '../lifetime/object-lifetimes.js'
import { covers, isDeletion } from '../lifetime/ownership.js'
import { type ObjectRef, objectPathOf, refOf } from '../request/target.js'
import type { Inputs } from '../rules/inputs.js'
import type { Update } from '../rules/rule-file.js'
import { relationshipOf } from '../rules/template.js'
import { type Delta, exactly, MAX_CHANGES, tooManyChanges } from './delta.js'

export interface PlannedRequest {
  readonly method: string
  readonly url: string
  readonly headers: OutgoingHttpHeaders
}

/** All that is needed to finish a dual write. It is kept in the journal as JSON, so a new field must be optional. */
export interface Plan {
  /** As Kubernetes judges it, so `create` for an apply that makes the object. */
  readonly verb: string
  readonly subresource: string
  readonly objectPath: string
  /** The uid of the object that the request was judged on, or '' if there was none. */
  readonly uid?: string
  /** Present if the object owns relationships: the id of its record, and the filters that match them. */
  readonly owner?: { readonly ref: ObjectRef; readonly recordId: string; readonly owned: readonly Filter[] }
  readonly pessimistic: boolean
  /** Absent if the cluster has made the object already, because it had to choose the name. */
  readonly request?: PlannedRequest
  readonly body: { readonly base64: string }
  readonly wanted: Required<Delta>
  readonly deleteFilters: readonly Filter[]
  /** What a delete removes only once the object is gone, as a finalizer or a grace period may hold it. */
  readonly onceGone?: readonly Filter[]
  readonly preconditions: readonly Precondition[]
}

export const isCreation = ({ verb, subresource, request }: Plan): boolean =>
  verb === 'create' && !subresource && request !== undefined

export async function planOf(
  lifetimes: Lifetimes,
  update: Update,
  inputs: Inputs,
  { uid, request, body }: Pick<Plan, 'uid' | 'request'> & { readonly body?: Buffer },
): Promise<Plan> {
  const { verb, subresource } = inputs.request
  const ref = refOf(inputs.request, inputs)
  const relationships = (key: 'creates' | 'touches' | 'deletes'): Relationship[] =>
    resolveAll(update[key], inputs).map(relationshipOf)
  const [create, touch, deletes] = [relationships('creates'), relationships('touches'), relationships('deletes')]
  if (create.length + touch.length + deletes.length > MAX_CHANGES) throw tooManyChanges()
  const filters = resolveAll(update.deleteByFilter, inputs)

  const recordId = lifetimes.trackerOf(ref) && (await lifetimes.records.idOf(ref))
  const owned = lifetimes.ownership.ownedBy(ref).flatMap(({ filter, isItself }): Filter[] => {
    const { resourceType, resourceId } = filter
    return isItself
      ? [
          { resourceType, resourceId },
          { subjectType: resourceType, subjectId: resourceId },
        ]
      : [filter]
  })
  const waits = (filter: Filter): boolean =>
    Boolean(recordId && uid) && isDeletion({ verb, subresource }) && owned.some((each) => covers(each, filter))
  return {
    verb,
    subresource,
    objectPath: objectPathOf(ref),
    uid,
    owner: recordId ? { ref, recordId, owned } : undefined,
    pessimistic: update.pessimistic,
    request,
    body: { base64: body?.toString('base64') ?? '' },
    wanted: { create, touch, delete: deletes.filter((each) => !waits(exactly(each))) },
    deleteFilters: filters.filter((each) => !waits(each)),
    onceGone: [...deletes.map(exactly), ...filters].filter(waits),
    preconditions: [
      ...resolveAll(update.preconditionExists, inputs).map((mustMatch) => ({ mustMatch })),
      ...resolveAll(update.preconditionDoesNotExist, inputs).map((mustNotMatch) => ({ mustNotMatch })),
    ],
  }
}
