// Relationship filters, as used by reads, deletes, watches, counters and preconditions.

import { CloveError } from './errors.js'
import { OBJECT_ID, RELATION_NAME, requireName, TYPE_NAME, WILDCARD } from './names.js'
import type { RelationshipKey } from './relationship.js'

/** Selects relationships. An absent field matches anything; a `subjectRelation` of `''` matches subjects with none. */
export interface Filter extends Partial<RelationshipKey> {
  readonly resourceIdPrefix?: string
}

export interface Precondition {
  readonly operation: 'must_match' | 'must_not_match'
  readonly filter: Filter
}

export function matchesFilter(filter: Filter, key: RelationshipKey): boolean {
  return (
    (filter.resourceType ?? key.resourceType) === key.resourceType &&
    (filter.resourceId ?? key.resourceId) === key.resourceId &&
    key.resourceId.startsWith(filter.resourceIdPrefix ?? '') &&
    (filter.relation ?? key.relation) === key.relation &&
    (filter.subjectType ?? key.subjectType) === key.subjectType &&
    (filter.subjectId ?? key.subjectId) === key.subjectId &&
    (filter.subjectRelation ?? key.subjectRelation) === key.subjectRelation
  )
}

/**
 * Converts a filter to error details, under SpiceDB's key names. Fields that the filter does not set are left out,
 * unless `unset` gives a value for them.
 */
export function filterDetails(filter: Filter, prefix = '', unset?: string): Record<string, string> {
  const fields = {
    resource_type: filter.resourceType,
    resource_id: filter.resourceId,
    resource_id_prefix: filter.resourceIdPrefix,
    relation: filter.relation,
    subject_type: filter.subjectType,
    subject_id: filter.subjectId,
    subject_relation: filter.subjectRelation,
  }
  return Object.fromEntries(
    Object.entries(fields).flatMap(([name, value = unset]) => (value === undefined ? [] : [[prefix + name, value]])),
  )
}

export function formatFilter(filter: Filter): string {
  return JSON.stringify(filterDetails(filter))
}

/**
 * Checks a filter's syntax, without the schema. A filter that would match everything is rejected as a likely mistake.
 */
export function validateFilter(filter: Filter): void {
  const { resourceType, resourceId, resourceIdPrefix, relation, subjectType, subjectId, subjectRelation } = filter
  if (resourceType !== undefined) requireName(TYPE_NAME, 'resource type', resourceType)
  if (resourceId !== undefined) requireName(OBJECT_ID, 'resource id', resourceId)
  if (resourceIdPrefix !== undefined) requireName(OBJECT_ID, 'resource id prefix', resourceIdPrefix)
  if (relation !== undefined) requireName(RELATION_NAME, 'relation', relation)
  if ((subjectType ?? subjectId ?? subjectRelation) !== undefined) {
    requireName(TYPE_NAME, 'subject type', subjectType ?? '')
  }
  if (subjectId !== undefined && subjectId !== WILDCARD) requireName(OBJECT_ID, 'subject id', subjectId)
  if (subjectRelation) requireName(RELATION_NAME, 'subject relation', subjectRelation)

  if (resourceId !== undefined && resourceIdPrefix !== undefined) {
    throw invalidFilterError(filter, 'it cannot have both a resource id and a resource id prefix')
  }
  if ((resourceType ?? resourceId ?? resourceIdPrefix ?? relation ?? subjectType) === undefined) {
    throw invalidFilterError(filter, 'at least one field must be set')
  }
}

function invalidFilterError(filter: Filter, cause: string): CloveError {
  return new CloveError('invalid_filter', `invalid relationship filter: ${cause}`, { filter: formatFilter(filter) })
}
