// Checks the syntax and size of queries. Whether the schema knows their types and permissions is checked by the
// evaluator.

import type { CheckQuery, ExpandQuery, PermissionsQuery, ResourcesQuery, SubjectsQuery } from '../../evaluate/query.js'
import { OBJECT_ID, RELATION_NAME, requireName, TYPE_NAME } from '../../model/names.js'
import { validateResource, validateSubject } from '../../model/relationship.js'
import { validateCount, validateRequestContext } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'

const MAX_UPWARD_RELATIONS = 100

function validatePermission(permission: string): void {
  // SpiceDB reports an empty name as unknown, not as malformed.
  if (permission !== '') requireName(RELATION_NAME, 'permission', permission)
}

export function validateExpand({ resource, permission }: ExpandQuery): void {
  validateResource(resource.type, resource.id)
  validatePermission(permission)
}

export function validatePermissionsQuery(
  { resource, subject, context }: PermissionsQuery,
  settings: EngineSettings,
): void {
  validateResource(resource.type, resource.id)
  validateSubject(subject.type, subject.id, subject.relation)
  validateRequestContext(context, settings.maxRequestContextBytes)
}

export function validateCheck(query: CheckQuery, settings: EngineSettings): void {
  validatePermissionsQuery(query, settings)
  validatePermission(query.permission)
}

export function validateChecks(queries: readonly CheckQuery[], settings: EngineSettings): void {
  validateCount('checks', queries.length, settings.maxBulkChecks)
  for (const query of queries) validateCheck(query, settings)
}

export function validateResourcesQuery({ resourceType, permission, subject, context, within }: ResourcesQuery): void {
  requireName(TYPE_NAME, 'resource type', resourceType)
  requireName(RELATION_NAME, 'permission', permission)
  validateSubject(subject.type, subject.id, subject.relation)
  // The size limit does not apply to LookupResources (docs/limits.md). This still rejects a context that is not JSON.
  validateRequestContext(context, Number.POSITIVE_INFINITY)
  if (!within) return
  requireName(TYPE_NAME, 'parent type', within.object.type)
  requireName(OBJECT_ID, 'parent id', within.object.id)
  validateCount('relations', within.via.length, MAX_UPWARD_RELATIONS)
  for (const relation of within.via) requireName(RELATION_NAME, 'relation', relation)
}

export function validateSubjectsQuery(query: SubjectsQuery, settings: EngineSettings): void {
  validateExpand(query)
  requireName(TYPE_NAME, 'subject type', query.subjectType)
  if (query.subjectRelation !== '') requireName(RELATION_NAME, 'subject relation', query.subjectRelation)
  validateRequestContext(query.context, settings.maxRequestContextBytes)
}
