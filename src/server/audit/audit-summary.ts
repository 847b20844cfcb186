import { hash } from 'node:crypto'
import { v1 } from '@authzed/authzed-node'
import type { DeleteObjectRequest, FindResourcesRequest } from '../../api/messages/clove.js'
import type { Decoded } from '../../api/codec.js'
import { formatInstant, isValidInstant } from '../../model/instant.js'

/** The fields of all requests. Those with the same name have the same type. */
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

/** Its undefined values are left out of the line. */
export type Summary = Record<string, unknown>

/** No valid name or id is longer. */
const MOST_NAME_CHARACTERS = 128
const MOST_ID_CHARACTERS = 1024
const MOST_UPDATES = 1000
const MOST_LISTED = 100
const MOST_LIST_CHARACTERS = 256 * 1024

export function clip(text: string | null | undefined, most: number = MOST_NAME_CHARACTERS): string {
  return text && text.length > most ? `${text.slice(0, most)}...` : (text ?? '')
}

const named = (text: string | undefined, most?: number): string | undefined => clip(text, most) || undefined
const counted = (count: unknown): number | undefined => (count === undefined ? undefined : Number(count))

function objectText(object: Decoded<v1.ObjectReference | undefined>): string {
  return `${clip(object?.objectType)}:${clip(object?.objectId, MOST_ID_CHARACTERS)}`
}

function subjectText(subject: Decoded<v1.SubjectReference | undefined>): string {
  return objectText(subject?.object) + (subject?.optionalRelation ? `#${clip(subject.optionalRelation)}` : '')
}

function checkText({ resource, permission, subject }: Decoded<v1.CheckBulkPermissionsRequestItem>): string {
  return `${objectText(resource)}#${clip(permission)}@${subjectText(subject)}`
}

/** A caveat shows by name alone, as its context may be secret. */
function relationshipText(relationship: Decoded<v1.Relationship | undefined>): string {
  const { resource, relation, subject, optionalCaveat: caveat, optionalExpiresAt: expiry } = relationship ?? {}
  const instant = expiry && { seconds: Number(expiry.seconds), nanos: expiry.nanos }
  const caveatText = caveat ? `[${clip(caveat.caveatName)}]` : ''
  const expiryText = instant ? `[expiration:${isValidInstant(instant) ? formatInstant(instant) : '?'}]` : ''
  return `${objectText(resource)}#${clip(relation)}@${subjectText(subject)}${caveatText}${expiryText}`
}

function updateText({ operation, relationship }: Decoded<v1.RelationshipUpdate>): string {
  return `${v1.RelationshipUpdate_Operation[operation] ?? operation} ${relationshipText(relationship)}`
}

function filterSummary(filter: Decoded<v1.RelationshipFilter>): Summary {
  const subject = filter.optionalSubjectFilter
  return {
    resourceType: named(filter.resourceType),
    resourceId: named(filter.optionalResourceId, MOST_ID_CHARACTERS),
    resourceIdPrefix: named(filter.optionalResourceIdPrefix, MOST_ID_CHARACTERS),
    relation: named(filter.optionalRelation),
    subjectType: named(subject?.subjectType),
    subjectId: named(subject?.optionalSubjectId, MOST_ID_CHARACTERS),
    subjectRelation: subject?.optionalRelation ? clip(subject.optionalRelation.relation) : undefined,
  }
}

/** The first items of a list, and how many it has. */
function listed<T>(
  items: readonly T[] | undefined,
  describe: (item: T) => string | Summary,
  most: number = MOST_LISTED,
): Summary | undefined {
  if (!items?.length) return undefined
  const first: (string | Summary)[] = []
  let characters = 0
  for (const item of items) {
    if (first.length === most || characters > MOST_LIST_CHARACTERS) break
    const described = describe(item)
    first.push(described)
    if (typeof described === 'string') characters += described.length
  }
  return { count: items.length, first }
}

/** Names each field that it shows, so a field that the API gains stays out of the log. */
export function summarizeRequest(message: object): Summary {
  const request = message as Request
  const filter = request.relationshipFilter ?? request.optionalRelationshipFilter
  const schema = request.schema ?? request.comparisonSchema
  return {
    resource: request.resource ? objectText(request.resource) : undefined,
    resourceType: named(request.resourceObjectType ?? request.definitionName),
    relation: named(request.relationName),
    permission: named(request.permission ?? request.permissionName),
    subject: request.subject ? subjectText(request.subject) : undefined,
    subjectType: named(request.subjectObjectType),
    subjectRelation: named(request.optionalSubjectRelation),
    object: request.object ? objectText(request.object) : undefined,
    within: request.within ? objectText(request.within.parent) : undefined,
    assuming: listed(request.assuming, relationshipText),
    counter: named(request.name),
    filter: filter ? filterSummary(filter) : undefined,
    filters: listed(request.optionalRelationshipFilters, filterSummary),
    resourceTypes: listed(request.optionalObjectTypes, clip),
    updates: listed(request.updates, updateText, MOST_UPDATES),
    checks: listed(request.items, checkText),
    relationships: listed(request.relationships, relationshipText),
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
  const answerOf = ({ item }: Decoded<v1.CheckBulkPermissionsPair>): string =>
    permissionshipName(item?.permissionship) ?? 'ERROR'
  return {
    permissionship: permissionshipName(response.permissionship),
    permissionships: response.pairs?.slice(0, MOST_LISTED).map(answerOf),
    zedToken: (response.writtenAt ?? response.deletedAt)?.token,
    deleted: counted(response.relationshipsDeletedCount),
    loaded: counted(response.numLoaded),
  }
}
