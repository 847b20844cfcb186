// Chooses what the audit log shows of a request and its response.
//
// Only the fields that are named here are logged. That keeps out caveat contexts and transaction metadata, which may be
// secret, and any field that the API gains later. Text and lists from the caller are truncated, so that a line has a
// bounded size.

import { hash } from 'node:crypto'
import { v1 } from '@authzed/authzed-node'
import type { Decoded } from '../../api/codec.js'
import type { DeleteObjectRequest, FindResourcesRequest } from '../../api/messages/clove.js'
import { formatInstant, isValidInstant } from '../../model/instant.js'

/** The fields of all requests together. Fields with the same name have the same type in every request. */
type Request = Partial<
  Decoded<v1.CheckPermissionRequest> &
    Decoded<v1.CheckBulkPermissionsRequest> &
    Decoded<FindResourcesRequest> &
    Decoded<DeleteObjectRequest> &
    Decoded<v1.LookupSubjectsRequest> &
    Decoded<v1.WriteRelationshipsRequest> &
    Decoded<v1.DeleteRelationshipsRequest> &
    Decoded<v1.ImportBulkRelationshipsRequest> &
    Decoded<v1.ExportBulkRelationshipsRequest> &
    Decoded<v1.WriteSchemaRequest> &
    Decoded<v1.DiffSchemaRequest> &
    Decoded<v1.ComputablePermissionsRequest> &
    Decoded<v1.DependentRelationsRequest> &
    Decoded<v1.WatchRequest> &
    Decoded<v1.ExperimentalCountRelationshipsRequest>
>

type Response = Partial<
  Decoded<v1.CheckPermissionResponse> &
    Decoded<v1.CheckBulkPermissionsResponse> &
    Decoded<v1.WriteRelationshipsResponse> &
    Decoded<v1.DeleteRelationshipsResponse> &
    Decoded<v1.ImportBulkRelationshipsResponse>
>

/** Fields whose value is undefined are left out of the line. */
export type Summary = Record<string, unknown>

/** No valid name or id is longer than these, so only invalid ones are truncated. */
const MAX_NAME_CHARACTERS = 128
const MAX_ID_CHARACTERS = 1024
const MAX_UPDATES = 1000
const MAX_LIST_ITEMS = 100
const MAX_LIST_CHARACTERS = 256 * 1024

export function truncate(text: string | null | undefined, maxLength: number = MAX_NAME_CHARACTERS): string {
  return text && text.length > maxLength ? `${text.slice(0, maxLength)}...` : (text ?? '')
}

const optionalText = (text: string | undefined, maxLength?: number): string | undefined =>
  truncate(text, maxLength) || undefined
const optionalCount = (count: unknown): number | undefined => (count === undefined ? undefined : Number(count))

function formatObject(object: Decoded<v1.ObjectReference | undefined>): string {
  return `${truncate(object?.objectType)}:${truncate(object?.objectId, MAX_ID_CHARACTERS)}`
}

function formatSubject(subject: Decoded<v1.SubjectReference | undefined>): string {
  return formatObject(subject?.object) + (subject?.optionalRelation ? `#${truncate(subject.optionalRelation)}` : '')
}

function formatCheck({ resource, permission, subject }: Decoded<v1.CheckBulkPermissionsRequestItem>): string {
  return `${formatObject(resource)}#${truncate(permission)}@${formatSubject(subject)}`
}

/** Shows only the name of a caveat, because its context may be secret. */
function formatRelationship(relationship: Decoded<v1.Relationship | undefined>): string {
  const { resource, relation, subject, optionalCaveat: caveat, optionalExpiresAt: expiry } = relationship ?? {}
  const instant = expiry && { seconds: Number(expiry.seconds), nanos: expiry.nanos }
  const caveatText = caveat ? `[${truncate(caveat.caveatName)}]` : ''
  const expiryText = instant ? `[expiration:${isValidInstant(instant) ? formatInstant(instant) : '?'}]` : ''
  return `${formatObject(resource)}#${truncate(relation)}@${formatSubject(subject)}${caveatText}${expiryText}`
}

function formatUpdate({ operation, relationship }: Decoded<v1.RelationshipUpdate>): string {
  return `${v1.RelationshipUpdate_Operation[operation] ?? operation} ${formatRelationship(relationship)}`
}

function summarizeFilter(filter: Decoded<v1.RelationshipFilter>): Summary {
  const subject = filter.optionalSubjectFilter
  return {
    resourceType: optionalText(filter.resourceType),
    resourceId: optionalText(filter.optionalResourceId, MAX_ID_CHARACTERS),
    resourceIdPrefix: optionalText(filter.optionalResourceIdPrefix, MAX_ID_CHARACTERS),
    relation: optionalText(filter.optionalRelation),
    subjectType: optionalText(subject?.subjectType),
    subjectId: optionalText(subject?.optionalSubjectId, MAX_ID_CHARACTERS),
    subjectRelation: subject?.optionalRelation ? truncate(subject.optionalRelation.relation) : undefined,
  }
}

/** Returns a list's length and its first items, or undefined if it is empty. */
function summarizeList<T>(
  items: readonly T[] | undefined,
  describe: (item: T) => string | Summary,
  maxItems: number = MAX_LIST_ITEMS,
): Summary | undefined {
  if (!items?.length) return undefined
  const first: (string | Summary)[] = []
  let characters = 0
  for (const item of items) {
    if (first.length === maxItems || characters > MAX_LIST_CHARACTERS) break
    const described = describe(item)
    first.push(described)
    if (typeof described === 'string') characters += described.length
  }
  return { count: items.length, first }
}

export function summarizeRequest(message: object): Summary {
  const request = message as Request
  const filter = request.relationshipFilter ?? request.optionalRelationshipFilter
  const schema = request.schema ?? request.comparisonSchema
  return {
    resource: request.resource ? formatObject(request.resource) : undefined,
    resourceType: optionalText(request.resourceObjectType ?? request.definitionName),
    relation: optionalText(request.relationName),
    permission: optionalText(request.permission ?? request.permissionName),
    subject: request.subject ? formatSubject(request.subject) : undefined,
    subjectType: optionalText(request.subjectObjectType),
    subjectRelation: optionalText(request.optionalSubjectRelation),
    object: request.object ? formatObject(request.object) : undefined,
    within: request.within ? formatObject(request.within.parent) : undefined,
    assuming: summarizeList(request.assuming, formatRelationship),
    counter: optionalText(request.name),
    filter: filter ? summarizeFilter(filter) : undefined,
    filters: summarizeList(request.optionalRelationshipFilters, summarizeFilter),
    resourceTypes: summarizeList(request.optionalObjectTypes, truncate),
    updates: summarizeList(request.updates, formatUpdate, MAX_UPDATES),
    checks: summarizeList(request.items, formatCheck),
    relationships: summarizeList(request.relationships, formatRelationship),
    preconditions: request.optionalPreconditions?.length || undefined,
    limit: request.optionalLimit || request.optionalConcreteLimit || undefined,
    traced: request.withTracing || request.withDebug || undefined,
    schema: schema === undefined ? undefined : { sha256: hash('sha256', schema), bytes: Buffer.byteLength(schema) },
  }
}

function permissionshipName(value: number | undefined): string | undefined {
  return value === undefined ? undefined : v1.CheckPermissionResponse_Permissionship[value]
}

export function summarizeResponse(message: object): Summary {
  const response = message as Response
  const formatPairResult = ({ item }: Decoded<v1.CheckBulkPermissionsPair>): string =>
    permissionshipName(item?.permissionship) ?? 'ERROR'
  return {
    permissionship: permissionshipName(response.permissionship),
    permissionships: response.pairs?.slice(0, MAX_LIST_ITEMS).map(formatPairResult),
    zedToken: (response.writtenAt ?? response.deletedAt)?.token,
    deleted: optionalCount(response.relationshipsDeletedCount),
    loaded: optionalCount(response.numLoaded),
  }
}
