// The service `clove.v1.CloveService`: what Clove adds to SpiceDB's API. It is a service of its own, not new fields,
// because a server ignores a field that it does not know but refuses a method.
import { v1 } from '@authzed/authzed-node'
import { type IMessageType, type PartialFieldInfo, RepeatType, ScalarType } from '@protobuf-ts/runtime'
import { ServiceType } from '@protobuf-ts/runtime-rpc'
import { fieldsOf, holding, listOf, messageType } from './builder.js'
import { type LookupResourcesRequest, newer } from './newer.js'

interface Assuming {
  assuming: v1.Relationship[]
}

export interface Within {
  parent?: v1.ObjectReference
  via: string[]
}

export type CheckAssumingRequest = v1.CheckBulkPermissionsRequest & Assuming
export type FindResourcesRequest = LookupResourcesRequest & Assuming & { within?: Within }
export type FindSubjectsRequest = v1.LookupSubjectsRequest & Assuming
export type ListPermissionsRequest = Omit<v1.CheckPermissionRequest, 'permission' | 'withTracing'> & Assuming
export type DeleteObjectRequest = Pick<
  v1.DeleteRelationshipsRequest,
  'optionalPreconditions' | 'optionalTransactionMetadata'
> & {
  object?: v1.ObjectReference
}

export interface HeldPermission extends Pick<v1.ResolvedSubject, 'permissionship' | 'partialCaveatInfo'> {
  permission: string
}

export interface ListPermissionsResponse {
  checkedAt?: v1.ZedToken
  permissions: HeldPermission[]
}

function message<T extends object>(name: string, fields: readonly PartialFieldInfo[]): IMessageType<T> {
  return messageType<T>(`clove.v1.${name}`, fields)
}

// Far above the numbers that SpiceDB's messages may grow into.
const ASSUMING = listOf(100, 'assuming', v1.Relationship)
const TEXT = { kind: 'scalar', T: ScalarType.STRING } as const

const Within = message<Within>('Within', [
  holding(1, 'parent', v1.ObjectReference),
  { no: 2, name: 'via', ...TEXT, repeat: RepeatType.UNPACKED },
])
const HeldPermission = message<HeldPermission>('HeldPermission', [
  { no: 1, name: 'permission', ...TEXT },
  ...fieldsOf(v1.ResolvedSubject, 'permissionship', 'partial_caveat_info'),
])

export const clove = {
  CheckAssumingRequest: message<CheckAssumingRequest>('CheckAssumingRequest', [
    ...fieldsOf(v1.CheckBulkPermissionsRequest),
    ASSUMING,
  ]),
  CheckAssumingResponse: v1.CheckBulkPermissionsResponse as IMessageType<v1.CheckBulkPermissionsResponse>,
  FindResourcesRequest: message<FindResourcesRequest>('FindResourcesRequest', [
    ...fieldsOf(newer.LookupResourcesRequest),
    ASSUMING,
    holding(101, 'within', Within),
  ]),
  FindResourcesResponse: newer.LookupResourcesResponse,
  FindSubjectsRequest: message<FindSubjectsRequest>('FindSubjectsRequest', [
    ...fieldsOf(v1.LookupSubjectsRequest),
    ASSUMING,
  ]),
  FindSubjectsResponse: v1.LookupSubjectsResponse as IMessageType<v1.LookupSubjectsResponse>,
  ListPermissionsRequest: message<ListPermissionsRequest>('ListPermissionsRequest', [
    ...fieldsOf(v1.CheckPermissionRequest, 'consistency', 'resource', 'subject', 'context'),
    ASSUMING,
  ]),
  ListPermissionsResponse: message<ListPermissionsResponse>('ListPermissionsResponse', [
    holding(1, 'checked_at', v1.ZedToken),
    listOf(2, 'permissions', HeldPermission),
  ]),
  DeleteObjectRequest: message<DeleteObjectRequest>('DeleteObjectRequest', [
    holding(1, 'object', v1.ObjectReference),
    ...fieldsOf(v1.DeleteRelationshipsRequest, 'optional_preconditions', 'optional_transaction_metadata'),
  ]),
  DeleteObjectResponse: newer.DeleteRelationshipsResponse,
}

/** What a role's condition on the right `clove.v1/Assume` sees. It is never sent. */
export const AssumeRequest = message<Assuming>('AssumeRequest', [ASSUMING])

const ROUTES = {
  CheckAssuming: 'check',
  FindResources: 'resources',
  FindSubjects: 'subjects',
  ListPermissions: 'permissions',
  DeleteObject: 'deleteobject',
}

export const CloveService = new ServiceType(
  'clove.v1.CloveService',
  (Object.keys(ROUTES) as (keyof typeof ROUTES)[]).map((name) => ({
    name,
    I: clove[`${name}Request`],
    O: clove[`${name}Response`],
    serverStreaming: name.startsWith('Find'),
    options: { 'google.api.http': { post: `/v1/clove/${ROUTES[name]}`, body: '*' } },
  })),
)
