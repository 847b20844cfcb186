import { CloveError } from '../../model/errors.js'
import { type Filter, filterDetails, formatFilter, type Precondition, validateFilter } from '../../model/filter.js'
import type { JsonObject } from '../../model/json.js'
import {
  isExpired,
  type ObjectRef,
  type Relationship,
  type RelationshipKey,
  validateResource,
} from '../../model/relationship.js'
import type { Point } from '../../model/revision.js'
import { checkDeleteFilter } from '../../schema/checks/relationships.js'
import { requireDefinition } from '../../schema/schema.js'
import type { Pages } from '../../store/store.js'
import { type Cursors, keyAt } from '../cursor.js'
import type { Draft } from './staging-area.js'
import { requirePreconditions, validatePreconditions } from './preconditions.js'
import { checkLimit, checkMetadata } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import type { Write } from './write-queue.js'

export interface DeleteRequest {
  readonly filter: Filter
  readonly preconditions?: readonly Precondition[]
  /** More matches than this is an error, unless `allowPartial` is set. */
  readonly limit?: number
  readonly allowPartial?: boolean
  /** Deletes only what sorts after this cursor or key, so that a batch need not pass over those before it. */
  readonly after?: string | RelationshipKey
  readonly metadata?: JsonObject
}

export interface Deletion {
  readonly at: Point
  /** Leaves out relationships that had expired. */
  readonly count: number
  /** Whether the limit was reached, so that more may be left. */
  readonly partial: boolean
  /** The last relationship that a partial deletion removed. */
  readonly last?: RelationshipKey
}

export function deleteRelationships(
  request: DeleteRequest,
  cursors: Cursors,
  settings: EngineSettings,
): Write<Deletion> {
  const { filter, preconditions = [], allowPartial = false, metadata } = request
  validateFilter(filter)
  validatePreconditions(preconditions, settings)
  checkMetadata(metadata, settings)
  const limit = checkLimit(request.limit, settings.maxDeleteLimit)
  if (request.after !== undefined && !(allowPartial && Number.isFinite(limit)))
    throw new CloveError('invalid_argument', 'a delete with a cursor needs a limit, and must allow partial deletion')
  const after = typeof request.after === 'string' ? keyAt(cursors.read(request.after).position) : request.after

  return {
    async apply(draft) {
      checkDeleteFilter(draft.schema, filter)
      await requirePreconditions(draft, preconditions)
      if (limit === Number.POSITIVE_INFINITY) {
        const at = draft.begin({ metadata })
        return { at, count: await deleteAll(draft, filter), partial: false }
      }
      const found = await firstMatches(draft.read(filter, after), draft.nowMs, limit + 1)
      if (found.length > limit && !allowPartial) throw tooMany(filter, limit)
      const removed = found.slice(0, limit)
      const partial = removed.length === limit
      const last = partial && allowPartial ? removed.at(-1) : undefined
      return { at: draft.begin({ removed, metadata }), count: removed.length, partial, last }
    },
  }
}

export interface DeleteObjectRequest extends Pick<DeleteRequest, 'preconditions' | 'metadata'> {
  readonly object: ObjectRef
}

/** Removes, in one revision, every relationship that has the object as its resource or in its subject. */
export function deleteObject(request: DeleteObjectRequest, settings: EngineSettings): Write<Omit<Deletion, 'partial'>> {
  const {
    object: { type, id },
    preconditions = [],
    metadata,
  } = request
  validateResource(type, id)
  validatePreconditions(preconditions, settings)
  checkMetadata(metadata, settings)
  return {
    async apply(draft) {
      requireDefinition(draft.schema, type)
      await requirePreconditions(draft, preconditions)
      const at = draft.begin({ metadata })
      const asResource = await deleteAll(draft, { resourceType: type, resourceId: id })
      return { at, count: asResource + (await deleteAll(draft, { subjectType: type, subjectId: id })) }
    },
  }
}

/** Removes every match in the revision that was begun last, and counts those that had not expired. */
export async function deleteAll(draft: Draft, filter: Filter): Promise<number> {
  const { nowMs } = draft
  let count = 0
  for await (const removed of draft.read(filter)) {
    count += removed.filter((relationship) => !isExpired(relationship, nowMs)).length
    if (removed.length > 0) await draft.extend({ removed })
  }
  return count
}

async function firstMatches(pages: Pages, nowMs: number, enough: number): Promise<Relationship[]> {
  const found: Relationship[] = []
  for await (const page of pages) {
    found.push(...page.filter((relationship) => !isExpired(relationship, nowMs)))
    if (found.length >= enough) break
  }
  return found
}

function tooMany(filter: Filter, limit: number): CloveError {
  const message = `more than ${limit} relationships match ${formatFilter(filter)}; raise the limit or allow partial deletion`
  return new CloveError('too_many_to_delete', message, { limit: String(limit), ...filterDetails(filter, 'filter_') })
}
