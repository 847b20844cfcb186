// Defines what `authzed.api.v1` has gained since the official client was released. All of its other messages come from
// that client.
//
// The extended messages are copies. The client's own types are not modified, because a program may use that client
// beside Clove.

import { v1 } from '@authzed/authzed-node'
import { type IMessageType, ScalarType } from '@protobuf-ts/runtime'
import { type PartialMethodInfo, ServiceType } from '@protobuf-ts/runtime-rpc'
import { copyFields, messageField, messageType, repeatedMessageField } from './builder.js'

export type LookupResourcesResult = Pick<
  v1.LookupResourcesResponse,
  'resourceObjectId' | 'permissionship' | 'partialCaveatInfo'
>

export interface LookupResourcesBatch {
  results: LookupResourcesResult[]
  afterCursor?: v1.Cursor
}

export type LookupResourcesRequest = v1.LookupResourcesRequest & {
  withDebug: boolean
  optionalResponseBatchSize: number
}
export type LookupResourcesResponse = v1.LookupResourcesResponse & { batched?: LookupResourcesBatch }
export type DeleteRelationshipsRequest = v1.DeleteRelationshipsRequest & { optionalCursor?: v1.Cursor }
export type DeleteRelationshipsResponse = v1.DeleteRelationshipsResponse & { afterResultCursor?: v1.Cursor }

const LookupResourcesResult = messageType<LookupResourcesResult>(
  'authzed.api.v1.LookupResourcesResult',
  copyFields(v1.LookupResourcesResponse, 'resource_object_id', 'permissionship', 'partial_caveat_info').map(
    (field, index) => ({ ...field, no: index + 1 }),
  ),
)
const LookupResourcesBatch = messageType<LookupResourcesBatch>('authzed.api.v1.LookupResourcesBatch', [
  repeatedMessageField(1, 'results', LookupResourcesResult),
  messageField(2, 'after_cursor', v1.Cursor),
])

export const newer = {
  LookupResourcesRequest: messageType<LookupResourcesRequest>(v1.LookupResourcesRequest.typeName, [
    ...copyFields(v1.LookupResourcesRequest),
    { no: 8, name: 'with_debug', kind: 'scalar', T: ScalarType.BOOL },
    { no: 9, name: 'optional_response_batch_size', kind: 'scalar', T: ScalarType.UINT32 },
  ]),
  LookupResourcesResponse: messageType<LookupResourcesResponse>(v1.LookupResourcesResponse.typeName, [
    ...copyFields(v1.LookupResourcesResponse),
    messageField(6, 'batched', LookupResourcesBatch),
  ]),
  DeleteRelationshipsRequest: messageType<DeleteRelationshipsRequest>(v1.DeleteRelationshipsRequest.typeName, [
    ...copyFields(v1.DeleteRelationshipsRequest),
    messageField(6, 'optional_cursor', v1.Cursor),
  ]),
  DeleteRelationshipsResponse: messageType<DeleteRelationshipsResponse>(v1.DeleteRelationshipsResponse.typeName, [
    ...copyFields(v1.DeleteRelationshipsResponse),
    messageField(4, 'after_result_cursor', v1.Cursor),
  ]),
}

const newestVersion = (type: IMessageType<object>): object =>
  Object.values(newer).find(({ typeName }) => typeName === type.typeName) ?? type

/** The official service, with the messages above in place of their older versions. */
export const PermissionsService = new ServiceType(
  v1.PermissionsService.typeName,
  v1.PermissionsService.methods.map(
    (each) => ({ ...each, I: newestVersion(each.I), O: newestVersion(each.O) }) as PartialMethodInfo,
  ),
)

export const ErrorReason = { ...v1.ErrorReason, 30: 'DATASTORE_NOT_MIGRATED', DATASTORE_NOT_MIGRATED: 30 } as const
