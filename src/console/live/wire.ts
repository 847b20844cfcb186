// The JSON form of the API's messages, as far as the console reads and writes them.
import type { Answer } from '../../evaluate/query.js'
import type { Filter } from '../../model/filter.js'
import { parseGate } from '../../model/trace-gate.js'
import { formatInstant, parseInstant } from '../../model/instant.js'
import type { JsonObject } from '../../model/json.js'
import type { ObjectRef, Relationship, Subject } from '../../model/relationship.js'
import type { Result, Step } from '../queries/query-backend.js'

type WireObject = { readonly objectType: string; readonly objectId: string }
export type Token = { readonly token: string }

export interface WireRelationship {
  readonly resource: WireObject
  readonly relation: string
  readonly subject: { readonly object: WireObject; readonly optionalRelation?: string }
  readonly optionalCaveat?: { readonly caveatName: string; readonly context?: JsonObject | null } | null
  readonly optionalExpiresAt?: string | null
}

export interface WireVerdict {
  readonly permissionship: string
  readonly partialCaveatInfo?: { readonly missingRequiredContext: readonly string[] } | null
}

export interface WireTrace {
  readonly resource: WireObject
  readonly permission: string
  readonly result: string
  readonly caveatEvaluationInfo?:
    | (Pick<WireVerdict, 'partialCaveatInfo'> & { readonly caveatName: string; readonly result: string })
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

/** By the ends of enum names. One that is not known is never taken for a yes. */
const RESULTS: readonly (readonly [RegExp, Result])[] = [
  [/_HAS_PERMISSION$|^RESULT_TRUE$/, 'yes'],
  [/_NO_PERMISSION$|^RESULT_FALSE$/, 'no'],
  [/_CONDITIONAL_PERMISSION$|^RESULT_MISSING_SOME_CONTEXT$/, 'conditional'],
]
const resultOf = (name: string): Result => RESULTS.find(([pattern]) => pattern.test(name))?.[1] ?? 'error'

export function fromVerdict({ permissionship, partialCaveatInfo }: WireVerdict): Answer {
  return resultOf(permissionship) === 'yes'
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
    // A step that hangs on a caveat stays conditional, and the caveat has the verdict.
    result: resultOf(caveat?.result ?? result),
    caveats: caveat?.caveatName.split(',') ?? [],
    missing: caveat?.partialCaveatInfo?.missingRequiredContext ?? [],
    gate: parseGate(source),
    repeat: wasCachedResult === true,
    steps: subProblems?.traces.map(fromTrace) ?? [],
  }
}
