// DeleteRelationships, which deletes by filter, and Clove's own DeleteObject. Each call is one revision, however many
// relationships it removes.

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
import type { RevisionId } from '../../model/revision.js'
import { checkDeleteFilter } from '../../schema/checks/relationships.js'
import { requireDefinition } from '../../schema/schema.js'
import type { RelationshipPages } from '../../store/store.js'
import { type CursorCodec, positionToKey } from '../cursor.js'
import { validateLimit, validateMetadata } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import { requirePreconditions, validatePreconditions } from './preconditions.js'
import type { StagingArea } from './staging-area.js'
import type { Write } from './write-queue.js'

export interface DeleteRequest {
  readonly filter: Filter
  readonly preconditions?: readonly Precondition[]
  /** More matches than this is an error, unless `allowPartial` is set. */
  readonly limit?: number
  readonly allowPartial?: boolean
  /**
   * Deletes only what sorts after this cursor or key, so that a batch does not scan the rows that earlier batches
   * deleted.
   */
  readonly after?: string | RelationshipKey
  readonly metadata?: JsonObject
}

export interface Deletion {
  readonly at: RevisionId
  /** Does not include relationships that had already expired. */
  readonly count: number
  /** Whether the limit was reached, so that more may be left. */
  readonly partial: boolean
  /** The last relationship that a partial deletion removed. */
  readonly last?: RelationshipKey
}

export function deleteRelationships(
  request: DeleteRequest,
  cursors: CursorCodec,
  settings: EngineSettings,
): Write<Deletion> {
  const { filter, preconditions = [], allowPartial = false, metadata } = request
  validateFilter(filter)
  validatePreconditions(preconditions, settings)
  validateMetadata(metadata, settings)
  const limit = validateLimit(request.limit, settings.maxDeleteLimit)
  if (request.after !== undefined && !(allowPartial && Number.isFinite(limit)))
    throw new CloveError('invalid_argument', 'a delete with a cursor needs a limit, and must allow partial deletion')
  const after =
    typeof request.after === 'string' ? positionToKey(cursors.decode(request.after).position) : request.after

  return {
    async apply(staging) {
      checkDeleteFilter(staging.schema, filter)
      await requirePreconditions(staging, preconditions)
      if (limit === Number.POSITIVE_INFINITY) {
        const at = staging.beginRevision({ metadata })
        return { at, count: await deleteAll(staging, filter), partial: false }
      }
      const found = await firstMatches(staging.read(filter, after), staging.nowMs, limit + 1)
      if (found.length > limit && !allowPartial) throw tooManyMatchesError(filter, limit)
      const removed = found.slice(0, limit)
      const partial = removed.length === limit
      const last = partial && allowPartial ? removed.at(-1) : undefined
      return { at: staging.beginRevision({ removed, metadata }), count: removed.length, partial, last }
    },
  }
}

export interface DeleteObjectRequest extends Pick<DeleteRequest, 'preconditions' | 'metadata'> {
  readonly object: ObjectRef
}

/** Removes every relationship that has the object as its resource or as its subject, subject sets included. */
export function deleteObject(request: DeleteObjectRequest, settings: EngineSettings): Write<Omit<Deletion, 'partial'>> {
  const {
    object: { type, id },
    preconditions = [],
    metadata,
  } = request
  validateResource(type, id)
  validatePreconditions(preconditions, settings)
  validateMetadata(metadata, settings)
  return {
    async apply(staging) {
      requireDefinition(staging.schema, type)
      await requirePreconditions(staging, preconditions)
      const at = staging.beginRevision({ metadata })
      const asResource = await deleteAll(staging, { resourceType: type, resourceId: id })
      return { at, count: asResource + (await deleteAll(staging, { subjectType: type, subjectId: id })) }
    },
  }
}

/** Removes every match, as part of the revision that was begun last. Returns how many of them had not expired. */
export async function deleteAll(staging: StagingArea, filter: Filter): Promise<number> {
  const { nowMs } = staging
  let count = 0
  for await (const removed of staging.read(filter)) {
    count += removed.filter((relationship) => !isExpired(relationship, nowMs)).length
    if (removed.length > 0) await staging.extendRevision({ removed })
  }
  return count
}

async function firstMatches(pages: RelationshipPages, nowMs: number, minCount: number): Promise<Relationship[]> {
  const found: Relationship[] = []
  for await (const page of pages) {
    found.push(...page.filter((relationship) => !isExpired(relationship, nowMs)))
    if (found.length >= minCount) break
  }
  return found
}

function tooManyMatchesError(filter: Filter, limit: number): CloveError {
  const message = `more than ${limit} relationships match ${formatFilter(filter)}; raise the limit or allow partial deletion`
  return new CloveError('too_many_to_delete', message, { limit: String(limit), ...filterDetails(filter, 'filter_') })
}
