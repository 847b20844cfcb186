// What `authzed.api.v1` has gained since the release of the official client, from which all other messages come.
// The client's own types stay as they are, since a program may use that client beside Clove.
import { v1 } from '@authzed/authzed-node'
import { type IMessageType, ScalarType } from '@protobuf-ts/runtime'
import { type PartialMethodInfo, ServiceType } from '@protobuf-ts/runtime-rpc'
import { fieldsOf, holding, listOf, messageType } from './builder.js'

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
  fieldsOf(v1.LookupResourcesResponse, 'resource_object_id', 'permissionship', 'partial_caveat_info').map(
    (field, index) => ({ ...field, no: index + 1 }),
  ),
)
const LookupResourcesBatch = messageType<LookupResourcesBatch>('authzed.api.v1.LookupResourcesBatch', [
  listOf(1, 'results', LookupResourcesResult),
  holding(2, 'after_cursor', v1.Cursor),
])

export const newer = {
  LookupResourcesRequest: messageType<LookupResourcesRequest>(v1.LookupResourcesRequest.typeName, [
    ...fieldsOf(v1.LookupResourcesRequest),
    { no: 8, name: 'with_debug', kind: 'scalar', T: ScalarType.BOOL },
    { no: 9, name: 'optional_response_batch_size', kind: 'scalar', T: ScalarType.UINT32 },
  ]),
  LookupResourcesResponse: messageType<LookupResourcesResponse>(v1.LookupResourcesResponse.typeName, [
    ...fieldsOf(v1.LookupResourcesResponse),
    holding(6, 'batched', LookupResourcesBatch),
  ]),
  DeleteRelationshipsRequest: messageType<DeleteRelationshipsRequest>(v1.DeleteRelationshipsRequest.typeName, [
    ...fieldsOf(v1.DeleteRelationshipsRequest),
    holding(6, 'optional_cursor', v1.Cursor),
  ]),
  DeleteRelationshipsResponse: messageType<DeleteRelationshipsResponse>(v1.DeleteRelationshipsResponse.typeName, [
    ...fieldsOf(v1.DeleteRelationshipsResponse),
    holding(4, 'after_result_cursor', v1.Cursor),
  ]),
}

const newest = (type: IMessageType<object>): object =>
  Object.values(newer).find(({ typeName }) => typeName === type.typeName) ?? type

export const PermissionsService = new ServiceType(
  v1.PermissionsService.typeName,
  v1.PermissionsService.methods.map((each) => ({ ...each, I: newest(each.I), O: newest(each.O) }) as PartialMethodInfo),
)

export const ErrorReason = { ...v1.ErrorReason, 30: 'DATASTORE_NOT_MIGRATED', DATASTORE_NOT_MIGRATED: 30 } as const
