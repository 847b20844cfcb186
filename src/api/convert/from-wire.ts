// Converts decoded protobuf messages to the model's types. These functions throw `invalid_argument` if a required
// message or enum value is missing. Names and ids are validated later, by the engine. to-wire.ts converts the other
// way.

import { v1 } from '@authzed/authzed-node'
import { type Consistency, FULLY_CONSISTENT, MINIMIZE_LATENCY } from '../../engine/read/consistency.js'
import type { Paging } from '../../engine/read/paging.js'
import type { CheckQuery } from '../../evaluate/query.js'
import { CloveError } from '../../model/errors.js'
import type { Filter, Precondition } from '../../model/filter.js'
import type { ObjectRef, Relationship, Subject, Update } from '../../model/relationship.js'
import type { Decoded } from '../codec.js'
import { fromStruct } from './struct.js'

export function requireField<T>(value: T | null | undefined, field: string): T {
  if (value !== null && value !== undefined) return value
  throw new CloveError('invalid_argument', `${field} is required`)
}

export function fromObject(object: Decoded<v1.ObjectReference | undefined>, field = 'resource'): ObjectRef {
  const { objectType, objectId } = requireField(object, field)
  return { type: objectType, id: objectId }
}

export function fromSubject(subject: Decoded<v1.SubjectReference | undefined>): Subject {
  const { object, optionalRelation } = requireField(subject, 'subject')
  const { objectType, objectId } = requireField(object, 'subject.object')
  return { type: objectType, id: objectId, relation: optionalRelation }
}

export function fromCheck(item: Decoded<v1.CheckBulkPermissionsRequestItem>): CheckQuery {
  return {
    resource: fromObject(item.resource),
    permission: item.permission,
    subject: fromSubject(item.subject),
    context: fromStruct(item.context),
  }
}

export function fromRelationship(relationship: Decoded<v1.Relationship | undefined>): Relationship {
  const message = requireField(relationship, 'relationship')
  const { optionalCaveat: caveat, optionalExpiresAt: expiry } = message
  const resource = fromObject(message.resource)
  const subject = fromSubject(message.subject)
  const context = fromStruct(caveat?.context)
  return {
    resourceType: resource.type,
    resourceId: resource.id,
    relation: message.relation,
    subjectType: subject.type,
    subjectId: subject.id,
    subjectRelation: subject.relation,
    caveat: caveat
      ? { name: caveat.caveatName, context: context && Object.keys(context).length > 0 ? context : undefined }
      : undefined,
    expiresAt: expiry ? { seconds: Number(expiry.seconds), nanos: expiry.nanos } : undefined,
  }
}

const UPDATE_OPERATIONS: Partial<Record<number, Update['operation']>> = {
  [v1.RelationshipUpdate_Operation.CREATE]: 'create',
  [v1.RelationshipUpdate_Operation.TOUCH]: 'touch',
  [v1.RelationshipUpdate_Operation.DELETE]: 'delete',
}

export function fromUpdate({ operation, relationship }: Decoded<v1.RelationshipUpdate>): Update {
  return {
    operation: requireField(UPDATE_OPERATIONS[operation], 'an operation of CREATE, TOUCH or DELETE'),
    relationship: fromRelationship(relationship),
  }
}

export function fromFilter(filter: Decoded<v1.RelationshipFilter | undefined>): Filter {
  const message = requireField(filter, 'a relationship filter')
  const subject = message.optionalSubjectFilter
  return {
    resourceType: message.resourceType || undefined,
    resourceId: message.optionalResourceId || undefined,
    resourceIdPrefix: message.optionalResourceIdPrefix || undefined,
    relation: message.optionalRelation || undefined,
    subjectType: subject?.subjectType,
    subjectId: subject?.optionalSubjectId || undefined,
    subjectRelation: subject?.optionalRelation?.relation,
  }
}

const PRECONDITION_OPERATIONS: Partial<Record<number, Precondition['operation']>> = {
  [v1.Precondition_Operation.MUST_MATCH]: 'must_match',
  [v1.Precondition_Operation.MUST_NOT_MATCH]: 'must_not_match',
}

export function fromPrecondition({ operation, filter }: Decoded<v1.Precondition>): Precondition {
  return {
    operation: requireField(
      PRECONDITION_OPERATIONS[operation],
      'a precondition operation of MUST_MATCH or MUST_NOT_MATCH',
    ),
    filter: fromFilter(filter),
  }
}

export function fromConsistency(consistency: Decoded<v1.Consistency | undefined>): Consistency {
  if (!consistency) return MINIMIZE_LATENCY
  if (consistency.fullyConsistent) return FULLY_CONSISTENT
  if (consistency.minimizeLatency) return MINIMIZE_LATENCY
  if (consistency.atLeastAsFresh) return { mode: 'at_least_as_fresh', token: consistency.atLeastAsFresh.token }
  if (consistency.atExactSnapshot) return { mode: 'at_exact_snapshot', token: consistency.atExactSnapshot.token }
  throw new CloveError('invalid_argument', 'consistency must set one requirement, with a token or to true')
}

export function fromPaging(
  request: Decoded<Pick<v1.ReadRelationshipsRequest, 'consistency' | 'optionalCursor'>>,
  limit: number,
): Paging {
  return { consistency: fromConsistency(request.consistency), limit, cursor: request.optionalCursor?.token }
}

/** Returns a request's assumed relationships. Only requests of Clove's own service have that field. */
export function fromAssumed({
  assuming,
}: {
  readonly assuming?: readonly Decoded<v1.Relationship>[]
}): Relationship[] | undefined {
  return assuming?.map(fromRelationship)
}
