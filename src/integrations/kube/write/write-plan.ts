// Resolves a rule's `update` for one request into a `WritePlan`, which the `DualWriter` then carries out.

import type { OutgoingHttpHeaders } from 'node:http'
import type { Filter, Precondition, Relationship } from '../../../client/index.js'
import { resolveTemplates } from '../authorization/authorizer.js'
import type { ObjectLifetimes } from '../lifetime/object-lifetimes.js'
import { filterCovers, isDeletion } from '../lifetime/ownership.js'
import { buildObjectPath, type ObjectRef, toObjectRef } from '../request/target.js'
import type { RuleInputs } from '../rules/inputs.js'
import type { RuleUpdate } from '../rules/rule-file.js'
import { toRelationship } from '../rules/template.js'
import { type Delta, exactFilter, MAX_CHANGES, tooManyChangesError } from './delta.js'

export interface PlannedRequest {
  readonly method: string
  readonly url: string
  readonly headers: OutgoingHttpHeaders
}

/**
 * Everything that is needed to finish a dual write. It is stored in the journal as JSON, so its field names must not
 * change, and a new field must be optional.
 */
export interface WritePlan {
  /** The verb that the request was authorized as. It is `create` for an apply that creates the object. */
  readonly verb: string
  readonly subresource: string
  readonly objectPath: string
  /** The uid of the object that the request was authorized on, or '' if there was none. */
  readonly uid?: string
  /**
   * Present if the object owns relationships. `recordId` is the id of the object's uid record, and `owned` matches the
   * relationships that it owns.
   */
  readonly owner?: { readonly ref: ObjectRef; readonly recordId: string; readonly owned: readonly Filter[] }
  readonly pessimistic: boolean
  /** Absent if the cluster has already created the object, because it had to generate the name. */
  readonly request?: PlannedRequest
  readonly body: { readonly base64: string }
  /** The relationships that the rule creates, touches and deletes. */
  readonly wanted: Required<Delta>
  readonly deleteFilters: readonly Filter[]
  /** What a delete removes only once the object is gone, because a finalizer or a grace period may keep it alive. */
  readonly onceGone?: readonly Filter[]
  readonly preconditions: readonly Precondition[]
}

/**
 * Whether the dual write itself creates the object. It is false with `generateName`, where the object already exists.
 */
export const sendsCreate = ({ verb, subresource, request }: WritePlan): boolean =>
  verb === 'create' && !subresource && request !== undefined

export async function buildWritePlan(
  lifetimes: ObjectLifetimes,
  update: RuleUpdate,
  inputs: RuleInputs,
  { uid, request, body }: Pick<WritePlan, 'uid' | 'request'> & { readonly body?: Buffer },
): Promise<WritePlan> {
  const { verb, subresource } = inputs.request
  const ref = toObjectRef(inputs.request, inputs)
  const relationships = (key: 'creates' | 'touches' | 'deletes'): Relationship[] =>
    resolveTemplates(update[key], inputs).map(toRelationship)
  const [create, touch, deletes] = [relationships('creates'), relationships('touches'), relationships('deletes')]
  if (create.length + touch.length + deletes.length > MAX_CHANGES) throw tooManyChangesError()
  const filters = resolveTemplates(update.deleteByFilter, inputs)

  const recordId = lifetimes.trackerFor(ref) && (await lifetimes.records.recordIdFor(ref))
  const owned = lifetimes.ownership.ownedBy(ref).flatMap(({ filter, isObjectItself }): Filter[] => {
    const { resourceType, resourceId } = filter
    return isObjectItself
      ? [
          { resourceType, resourceId },
          { subjectType: resourceType, subjectId: resourceId },
        ]
      : [filter]
  })
  const isDeferred = (filter: Filter): boolean =>
    Boolean(recordId && uid) && isDeletion({ verb, subresource }) && owned.some((each) => filterCovers(each, filter))
  return {
    verb,
    subresource,
    objectPath: buildObjectPath(ref),
    uid,
    owner: recordId ? { ref, recordId, owned } : undefined,
    pessimistic: update.pessimistic,
    request,
    body: { base64: body?.toString('base64') ?? '' },
    wanted: { create, touch, delete: deletes.filter((each) => !isDeferred(exactFilter(each))) },
    deleteFilters: filters.filter((each) => !isDeferred(each)),
    onceGone: [...deletes.map(exactFilter), ...filters].filter(isDeferred),
    preconditions: [
      ...resolveTemplates(update.preconditionExists, inputs).map((mustMatch) => ({ mustMatch })),
      ...resolveTemplates(update.preconditionDoesNotExist, inputs).map((mustNotMatch) => ({ mustNotMatch })),
    ],
  }
}
