// The JSON form of the API messages that the console uses, and conversions to and from the model's types.

import type { Answer } from '../../evaluate/query.js'
import type { Filter } from '../../model/filter.js'
import { formatInstant, parseInstant } from '../../model/instant.js'
import type { JsonObject } from '../../model/json.js'
import type { ObjectRef, Relationship, Subject } from '../../model/relationship.js'
import { parseGate } from '../../model/trace-gate.js'
import type { Result, Step } from '../queries/query-backend.js'

type WireObject = { readonly objectType: string; readonly objectId: string }
export type WireToken = { readonly token: string }

export interface WireRelationship {
  readonly resource: WireObject
  readonly relation: string
  readonly subject: { readonly object: WireObject; readonly optionalRelation?: string }
  readonly optionalCaveat?: { readonly caveatName: string; readonly context?: JsonObject | null } | null
  readonly optionalExpiresAt?: string | null
}

export interface WirePermissionship {
  readonly permissionship: string
  readonly partialCaveatInfo?: { readonly missingRequiredContext: readonly string[] } | null
}

export interface WireTrace {
  readonly resource: WireObject
  readonly permission: string
  readonly result: string
  readonly caveatEvaluationInfo?:
    | (Pick<WirePermissionship, 'partialCaveatInfo'> & { readonly caveatName: string; readonly result: string })
    | null
  readonly source?: string
  readonly wasCachedResult?: boolean
  readonly subProblems?: { readonly traces: readonly WireTrace[] }
}

export const toObject = ({ type, id }: ObjectRef): WireObject => ({ objectType: type, objectId: id })
export const toSubject = (subject: Subject): WireRelationship['subject'] => ({
  object: toObject(subject),
  optionalRelation: subject.relation,
})

export function toRelationship(each: Relationship): WireRelationship {
  return {
    resource: toObject({ type: each.resourceType, id: each.resourceId }),
    relation: each.relation,
    subject: toSubject({ type: each.subjectType, id: each.subjectId, relation: each.subjectRelation }),
    optionalCaveat: each.caveat && { caveatName: each.caveat.name, context: each.caveat.context },
    optionalExpiresAt: each.expiresAt && formatInstant(each.expiresAt),
  }
}

export function fromRelationship({
  resource,
  relation,
  subject,
  optionalCaveat: caveat,
  optionalExpiresAt,
}: WireRelationship): Relationship {
  return {
    resourceType: resource.objectType,
    resourceId: resource.objectId,
    relation,
    subjectType: subject.object.objectType,
    subjectId: subject.object.objectId,
    subjectRelation: subject.optionalRelation ?? '',
    caveat: caveat ? { name: caveat.caveatName, context: caveat.context ?? undefined } : undefined,
    expiresAt: optionalExpiresAt ? parseInstant(optionalExpiresAt) : undefined,
  }
}

export function toFilter({
  resourceType,
  resourceId,
  resourceIdPrefix,
  relation,
  subjectType,
  subjectId,
  subjectRelation,
}: Filter): object {
  const optionalRelation = subjectRelation === undefined ? undefined : { relation: subjectRelation }
  return {
    resourceType,
    optionalResourceId: resourceId,
    optionalResourceIdPrefix: resourceIdPrefix,
    optionalRelation: relation,
    optionalSubjectFilter: subjectType && { subjectType, optionalSubjectId: subjectId, optionalRelation },
  }
}

/** Matches the values of several enums by name. An unknown value becomes `error`, and never a yes. */
const RESULT_PATTERNS: readonly (readonly [RegExp, Result])[] = [
  [/_HAS_PERMISSION$|^RESULT_TRUE$/, 'yes'],
  [/_NO_PERMISSION$|^RESULT_FALSE$/, 'no'],
  [/_CONDITIONAL_PERMISSION$|^RESULT_MISSING_SOME_CONTEXT$/, 'conditional'],
]
const parseResult = (name: string): Result => RESULT_PATTERNS.find(([pattern]) => pattern.test(name))?.[1] ?? 'error'

export function toLookupAnswer({ permissionship, partialCaveatInfo }: WirePermissionship): Answer {
  return parseResult(permissionship) === 'yes'
    ? { kind: 'yes' }
    : { kind: 'conditional', missing: partialCaveatInfo?.missingRequiredContext ?? [] }
}

export function fromTrace({
  resource,
  permission,
  result,
  caveatEvaluationInfo: caveat,
  source,
  wasCachedResult,
  subProblems,
}: WireTrace): Step {
  return {
    type: resource.objectType,
    id: resource.objectId,
    name: permission,
    // A step that depends on a caveat is reported as conditional, and its real result is in the caveat's evaluation.
    result: parseResult(caveat?.result ?? result),
    caveats: caveat?.caveatName.split(',') ?? [],
    missing: caveat?.partialCaveatInfo?.missingRequiredContext ?? [],
    gate: parseGate(source),
    repeat: wasCachedResult === true,
    steps: subProblems?.traces.map(fromTrace) ?? [],
  }
}
