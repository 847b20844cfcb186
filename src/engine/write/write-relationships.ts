// WriteRelationships: creates, touches and deletes relationships by key, all in one revision or not at all.

import { CloveError, quote } from '../../model/errors.js'
import type { Precondition } from '../../model/filter.js'
import type { JsonObject } from '../../model/json.js'
import {
  isExpired,
  type Relationship,
  sameTraits,
  type Update,
  validateRelationship,
} from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { RevisionId } from '../../model/revision.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import { validateCount, validateMetadata, validateStoredContext } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import { requirePreconditions, validatePreconditions } from './preconditions.js'
import type { Write } from './write-queue.js'

export interface WriteRequest {
  readonly updates: readonly Update[]
  /** Tested against the state before the updates. */
  readonly preconditions?: readonly Precondition[]
  readonly metadata?: JsonObject
}

export function writeRelationships(request: WriteRequest, settings: EngineSettings): Write<RevisionId> {
  const { updates, preconditions = [], metadata } = request
  validateCount('updates', updates.length, settings.maxUpdates)
  validateUpdates(updates, settings)
  validatePreconditions(preconditions, settings)
  validateMetadata(metadata, settings)

  return {
    keys: updates.map(({ relationship }) => relationship),
    async apply(staging) {
      for (const update of updates) checkUpdate(staging.schema, update)
      await requirePreconditions(staging, preconditions)
      const { nowMs } = staging
      const removed: Relationship[] = []
      const added: Relationship[] = []
      for (const { operation, relationship } of updates) {
        const stored = staging.stored(relationship)
        if (stored && operation === 'create' && !isExpired(stored, nowMs)) throw alreadyExistsError(relationship)
        if (stored && operation === 'touch' && sameTraits(stored, relationship)) continue
        if (stored) removed.push(stored)
        if (operation !== 'delete') added.push(relationship)
      }
      return staging.beginRevision({ removed, added, metadata })
    },
  }
}

/** Checks the syntax and size of each update, and that no two have the same key. */
export function validateUpdates(updates: readonly Update[], settings: EngineSettings): void {
  const seen = new Set<string>()
  for (const { relationship } of updates) {
    validateRelationship(relationship)
    validateStoredContext(relationship, settings)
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

export function alreadyExistsError(relationship: Relationship): CloveError {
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
