import { CloveError, quote } from '../../model/errors.js'
import type { Precondition } from '../../model/filter.js'
import type { JsonObject } from '../../model/json.js'
import { isExpired, type Relationship, sameTraits, type Update, validateRelationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { Point } from '../../model/revision.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import { requirePreconditions, validatePreconditions } from './preconditions.js'
import { checkCount, checkMetadata, checkStoredContext } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import type { Write } from './write-queue.js'

export interface WriteRequest {
  readonly updates: readonly Update[]
  /** Judged on the state before the updates. */
  readonly preconditions?: readonly Precondition[]
  readonly metadata?: JsonObject
}

export function writeRelationships(request: WriteRequest, settings: EngineSettings): Write<Point> {
  const { updates, preconditions = [], metadata } = request
  checkCount('updates', updates.length, settings.maxUpdates)
  validateUpdates(updates, settings)
  validatePreconditions(preconditions, settings)
  checkMetadata(metadata, settings)

  return {
    keys: updates.map(({ relationship }) => relationship),
    async apply(draft) {
      for (const update of updates) checkUpdate(draft.schema, update)
      await requirePreconditions(draft, preconditions)
      const { nowMs } = draft
      const removed: Relationship[] = []
      const added: Relationship[] = []
      for (const { operation, relationship } of updates) {
        const stored = draft.stored(relationship)
        if (stored && operation === 'create' && !isExpired(stored, nowMs)) throw alreadyExists(relationship)
        if (stored && operation === 'touch' && sameTraits(stored, relationship)) continue
        if (stored) removed.push(stored)
        if (operation !== 'delete') added.push(relationship)
      }
      return draft.begin({ removed, added, metadata })
    },
  }
}

/** Checks their form, and that no two have one key. */
export function validateUpdates(updates: readonly Update[], settings: EngineSettings): void {
  const seen = new Set<string>()
  for (const { relationship } of updates) {
    validateRelationship(relationship)
    checkStoredContext(relationship, settings)
    const key = formatKey(relationship)
    if (seen.has(key)) {
      throw new CloveError('duplicate_update', `the request has more than one update of ${quote(key)}`, {
        definition_name: relationship.resourceType,
        relationship: key,
      })
    }
    seen.add(key)
  }
}

export function alreadyExists(relationship: Relationship): CloveError {
  const key = formatKey(relationship)
  return new CloveError('already_exists', `cannot create ${quote(key)}, as it already exists; touch it instead`, {
    relationship: key,
    resource_type: relationship.resourceType,
    resource_object_id: relationship.resourceId,
    resource_relation: relationship.relation,
    subject_type: relationship.subjectType,
    subject_object_id: relationship.subjectId,
    subject_relation: relationship.subjectRelation,
  })
}
