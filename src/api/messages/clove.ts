// Defines the messages and methods of `clove.v1.CloveService`, which is what Clove adds to SpiceDB's API.
//
// The additions are a separate service rather than new fields on SpiceDB's messages. SpiceDB would silently ignore an
// unknown field and give a wrong answer, but it rejects an unknown method.

import { v1 } from '@authzed/authzed-node'
import { type IMessageType, type PartialFieldInfo, RepeatType, ScalarType } from '@protobuf-ts/runtime'
import { ServiceType } from '@protobuf-ts/runtime-rpc'
import { copyFields, messageField, messageType, repeatedMessageField } from './builder.js'
import { type LookupResourcesRequest, newer } from './newer.js'

interface WithAssumptions {
  assuming: v1.Relationship[]
}

export interface Within {
  parent?: v1.ObjectReference
  via: string[]
}

export type CheckAssumingRequest = v1.CheckBulkPermissionsRequest & WithAssumptions
export type FindResourcesRequest = LookupResourcesRequest & WithAssumptions & { within?: Within }
export type FindSubjectsRequest = v1.LookupSubjectsRequest & WithAssumptions
export type ListPermissionsRequest = Omit<v1.CheckPermissionRequest, 'permission' | 'withTracing'> & WithAssumptions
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

/** The field number is far above those that SpiceDB's messages may grow into. */
const ASSUMING_FIELD = repeatedMessageField(100, 'assuming', v1.Relationship)
const STRING_FIELD = { kind: 'scalar', T: ScalarType.STRING } as const

const Within = message<Within>('Within', [
  messageField(1, 'parent', v1.ObjectReference),
  { no: 2, name: 'via', ...STRING_FIELD, repeat: RepeatType.UNPACKED },
])
const HeldPermission = message<HeldPermission>('HeldPermission', [
  { no: 1, name: 'permission', ...STRING_FIELD },
  ...copyFields(v1.ResolvedSubject, 'permissionship', 'partial_caveat_info'),
])

/** The service's messages. Each method `X` needs an `XRequest` and an `XResponse` here. */
export const clove = {
  CheckAssumingRequest: message<CheckAssumingRequest>('CheckAssumingRequest', [
    ...copyFields(v1.CheckBulkPermissionsRequest),
    ASSUMING_FIELD,
  ]),
  CheckAssumingResponse: v1.CheckBulkPermissionsResponse as IMessageType<v1.CheckBulkPermissionsResponse>,
  FindResourcesRequest: message<FindResourcesRequest>('FindResourcesRequest', [
    ...copyFields(newer.LookupResourcesRequest),
    ASSUMING_FIELD,
    messageField(101, 'within', Within),
  ]),
  FindResourcesResponse: newer.LookupResourcesResponse,
  FindSubjectsRequest: message<FindSubjectsRequest>('FindSubjectsRequest', [
    ...copyFields(v1.LookupSubjectsRequest),
    ASSUMING_FIELD,
  ]),
  FindSubjectsResponse: v1.LookupSubjectsResponse as IMessageType<v1.LookupSubjectsResponse>,
  ListPermissionsRequest: message<ListPermissionsRequest>('ListPermissionsRequest', [
    ...copyFields(v1.CheckPermissionRequest, 'consistency', 'resource', 'subject', 'context'),
    ASSUMING_FIELD,
  ]),
  ListPermissionsResponse: message<ListPermissionsResponse>('ListPermissionsResponse', [
    messageField(1, 'checked_at', v1.ZedToken),
    repeatedMessageField(2, 'permissions', HeldPermission),
  ]),
  DeleteObjectRequest: message<DeleteObjectRequest>('DeleteObjectRequest', [
    messageField(1, 'object', v1.ObjectReference),
    ...copyFields(v1.DeleteRelationshipsRequest, 'optional_preconditions', 'optional_transaction_metadata'),
  ]),
  DeleteObjectResponse: newer.DeleteRelationshipsResponse,
}

/** The message that a role's condition on `clove.v1/Assume` reads. It is never sent over the network. */
export const AssumeRequest = message<WithAssumptions>('AssumeRequest', [ASSUMING_FIELD])

/** The service's methods. `route` is the HTTP path under `/v1/clove/`. */
const RPCS = {
  CheckAssuming: { route: 'check', serverStreaming: false },
  FindResources: { route: 'resources', serverStreaming: true },
  FindSubjects: { route: 'subjects', serverStreaming: true },
  ListPermissions: { route: 'permissions', serverStreaming: false },
  DeleteObject: { route: 'deleteobject', serverStreaming: false },
}

export const CloveService = new ServiceType(
  'clove.v1.CloveService',
  (Object.keys(RPCS) as (keyof typeof RPCS)[]).map((name) => ({
    name,
    I: clove[`${name}Request`],
    O: clove[`${name}Response`],
    serverStreaming: RPCS[name].serverStreaming,
    options: { 'google.api.http': { post: `/v1/clove/${RPCS[name].route}`, body: '*' } },
  })),
)
