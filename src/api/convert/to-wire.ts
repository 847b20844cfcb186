// Converts the model's types to protobuf messages that are ready to encode. The server uses it for responses, and
// clients use it for requests. from-wire.ts converts the other way.

import { v1 } from '@authzed/authzed-node'
import type { Consistency } from '../../engine/read/consistency.js'
import type { Answer, CheckQuery } from '../../evaluate/query.js'
import { unreachable } from '../../model/errors.js'
import { type Filter, type Precondition, validateFilter } from '../../model/filter.js'
import type { ObjectRef, Relationship, Subject, Update } from '../../model/relationship.js'
import type { Encodable } from '../codec.js'
import { toStruct } from './struct.js'

export function toObject({ type, id }: ObjectRef): Encodable<v1.ObjectReference> {
  return { objectType: type, objectId: id }
}

export function toSubject(subject: Subject): Encodable<v1.SubjectReference> {
  return { object: toObject(subject), optionalRelation: subject.relation }
}

export function toRelationship(relationship: Relationship): Encodable<v1.Relationship> {
  const { caveat, expiresAt } = relationship
  return {
    resource: { objectType: relationship.resourceType, objectId: relationship.resourceId },
    relation: relationship.relation,
    subject: {
      object: { objectType: relationship.subjectType, objectId: relationship.subjectId },
      optionalRelation: relationship.subjectRelation,
    },
    // SpiceDB always sends a context, even an empty one, and code written for its clients relies on that.
    optionalCaveat: caveat && { caveatName: caveat.name, context: toStruct(caveat.context ?? {}) },
    optionalExpiresAt: expiresAt && { seconds: String(expiresAt.seconds), nanos: expiresAt.nanos },
  }
}

export function toCaveatInfo(answer: Answer): Encodable<v1.PartialCaveatInfo | undefined> {
  return answer.kind === 'conditional' ? { missingRequiredContext: answer.missing } : undefined
}

export const CHECK_PERMISSIONSHIP = {
  yes: v1.CheckPermissionResponse_Permissionship.HAS_PERMISSION,
  no: v1.CheckPermissionResponse_Permissionship.NO_PERMISSION,
  conditional: v1.CheckPermissionResponse_Permissionship.CONDITIONAL_PERMISSION,
} as const

export const LOOKUP_PERMISSIONSHIP = {
  yes: v1.LookupPermissionship.HAS_PERMISSION,
  no: v1.LookupPermissionship.UNSPECIFIED,
  conditional: v1.LookupPermissionship.CONDITIONAL_PERMISSION,
} as const

export function toCheck({
  resource,
  permission,
  subject,
  context,
}: CheckQuery): Encodable<v1.CheckBulkPermissionsRequestItem> {
  return {
    resource: toObject(resource),
    permission,
    subject: toSubject(subject),
    context: context && toStruct(context),
  }
}

const UPDATE_OPERATIONS = {
  create: v1.RelationshipUpdate_Operation.CREATE,
  touch: v1.RelationshipUpdate_Operation.TOUCH,
  delete: v1.RelationshipUpdate_Operation.DELETE,
} as const

export function toUpdate({ operation, relationship }: Update): Encodable<v1.RelationshipUpdate> {
  return { operation: UPDATE_OPERATIONS[operation], relationship: toRelationship(relationship) }
}

/** Validates the filter first, because on the wire a type or id that is an empty string would match anything. */
export function toFilter(filter: Filter): Encodable<v1.RelationshipFilter> {
  validateFilter(filter)
  const { subjectType, subjectId, subjectRelation: relation } = filter
  return {
    resourceType: filter.resourceType,
    optionalResourceId: filter.resourceId,
    optionalResourceIdPrefix: filter.resourceIdPrefix,
    optionalRelation: filter.relation,
    optionalSubjectFilter: subjectType
      ? {
          subjectType,
          optionalSubjectId: subjectId,
          optionalRelation: relation === undefined ? undefined : { relation },
        }
      : undefined,
  }
}

export function toPrecondition({ operation, filter }: Precondition): Encodable<v1.Precondition> {
  const { MUST_MATCH, MUST_NOT_MATCH } = v1.Precondition_Operation
  return { operation: operation === 'must_match' ? MUST_MATCH : MUST_NOT_MATCH, filter: toFilter(filter) }
}

export function toConsistency(consistency: Consistency): Encodable<v1.Consistency> {
  switch (consistency.mode) {
    case 'minimize_latency':
      return { minimizeLatency: true }
    case 'fully_consistent':
      return { fullyConsistent: true }
    case 'at_least_as_fresh':
      return { atLeastAsFresh: { token: consistency.token } }
    case 'at_exact_snapshot':
      return { atExactSnapshot: { token: consistency.token } }
    default:
      return unreachable(consistency)
  }
}
