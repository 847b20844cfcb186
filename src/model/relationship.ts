// The relationship, which is the unit of stored data, with its parts and its syntax checks.

import { CloveError, quote } from './errors.js'
import { type Instant, instantToMs, isValidInstant } from './instant.js'
import { canonicalJson, type JsonObject } from './json.js'
import { CAVEAT_NAME, OBJECT_ID, RELATION_NAME, requireName, TYPE_NAME, WILDCARD } from './names.js'

export interface ObjectRef {
  readonly type: string
  readonly id: string
}

/** An object such as `user:ana`, whose `relation` is `''`, or a subject set such as `group:eng#member`. */
export interface Subject extends ObjectRef {
  readonly relation: string
}

/**
 * A relationship's identity. At most one relationship has a given key at any revision, whatever its caveat and expiry.
 */
export interface RelationshipKey {
  readonly resourceType: string
  readonly resourceId: string
  readonly relation: string
  readonly subjectType: string
  readonly subjectId: string
  readonly subjectRelation: string
}

export interface CaveatRef {
  readonly name: string
  readonly context?: JsonObject
}

export interface Relationship extends RelationshipKey {
  readonly caveat?: CaveatRef
  readonly expiresAt?: Instant
}

export interface Update {
  readonly operation: 'create' | 'touch' | 'delete'
  readonly relationship: Relationship
}

export type KeyFields = readonly [string, string, string, string, string, string]

/** The fields of a key, in the order by which relationships sort. */
export function keyFields(key: RelationshipKey): KeyFields {
  return [key.resourceType, key.resourceId, key.relation, key.subjectType, key.subjectId, key.subjectRelation]
}

export function keyFromFields(fields: KeyFields): RelationshipKey {
  const [resourceType, resourceId, relation, subjectType, subjectId, subjectRelation] = fields
  return { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation }
}

export function isExpired({ expiresAt }: Relationship, nowMs: number): boolean {
  return expiresAt !== undefined && instantToMs(expiresAt) <= nowMs
}

/** Whether two relationships carry the same caveat, context and expiry. */
export function sameTraits(a: Relationship, b: Relationship): boolean {
  if (a.expiresAt?.seconds !== b.expiresAt?.seconds || a.expiresAt?.nanos !== b.expiresAt?.nanos) return false
  if (!a.caveat || !b.caveat) return a.caveat === b.caveat
  return (
    a.caveat.name === b.caveat.name && canonicalJson(a.caveat.context ?? {}) === canonicalJson(b.caveat.context ?? {})
  )
}

export function validateResource(type: string, id: string): void {
  requireName(TYPE_NAME, 'resource type', type)
  requireName(OBJECT_ID, 'resource id', id)
}

/** Accepts a wildcard. A caller that cannot take one must reject it separately. */
export function validateSubject(type: string, id: string, relation: string): void {
  requireName(TYPE_NAME, 'subject type', type)
  if (id !== WILDCARD) requireName(OBJECT_ID, 'subject id', id)
  if (relation === '') return
  requireName(RELATION_NAME, 'subject relation', relation)
  if (id === WILDCARD) {
    throw new CloveError('invalid_argument', `the wildcard ${quote(`${type}:*`)} cannot have a subject relation`)
  }
}

/** Checks a relationship's syntax. Whether the schema allows it is checked in src/schema. */
export function validateRelationship(relationship: Relationship): void {
  validateResource(relationship.resourceType, relationship.resourceId)
  requireName(RELATION_NAME, 'relation', relationship.relation)
  validateSubject(relationship.subjectType, relationship.subjectId, relationship.subjectRelation)
  if (relationship.caveat) requireName(CAVEAT_NAME, 'caveat name', relationship.caveat.name)
  if (relationship.expiresAt && !isValidInstant(relationship.expiresAt)) {
    throw new CloveError('invalid_argument', 'invalid expiry: it must be a time from year 1 to year 9999')
  }
}
