// Handlers for `clove.v1.CloveService`, the methods that Clove adds to SpiceDB's API. Their messages are in
// ../messages/clove.ts.

import { v1 } from '@authzed/authzed-node'
import { createCodec } from '../codec.js'
import { fromAssumed, fromConsistency, fromObject, fromPrecondition, fromSubject } from '../convert/from-wire.js'
import { fromStruct } from '../convert/struct.js'
import { LOOKUP_PERMISSIONSHIP, toCaveatInfo } from '../convert/to-wire.js'
import { AssumeRequest, CloveService, clove } from '../messages/clove.js'
import { defineMethod, type Method, type ProtectedAction } from '../method.js'
import { checkBulk } from './check.js'
import { lookupResources, lookupSubjects } from './lookup.js'

const service = CloveService

/**
 * The right to send assumed relationships. A caller who has it can get a yes to any check, so roles grant it separately
 * from the methods. It is not an RPC.
 */
export const ASSUME: ProtectedAction = {
  path: `/${service.typeName}/Assume`,
  request: createCodec(AssumeRequest) as unknown as ProtectedAction['request'],
}

export const CLOVE_METHODS: readonly Method[] = [
  defineMethod(
    'unary',
    { service, name: 'CheckAssuming', messages: [clove.CheckAssumingRequest, clove.CheckAssumingResponse] },
    checkBulk,
  ),
  defineMethod(
    'serverStream',
    { service, name: 'FindResources', messages: [clove.FindResourcesRequest, clove.FindResourcesResponse] },
    lookupResources,
  ),
  defineMethod(
    'serverStream',
    { service, name: 'FindSubjects', messages: [clove.FindSubjectsRequest, clove.FindSubjectsResponse] },
    lookupSubjects,
  ),

  defineMethod(
    'unary',
    { service, name: 'ListPermissions', messages: [clove.ListPermissionsRequest, clove.ListPermissionsResponse] },
    async (engine, request, call) => {
      const query = {
        resource: fromObject(request.resource),
        subject: fromSubject(request.subject),
        context: fromStruct(request.context),
      }
      const { value, token } = await engine.listPermissions(
        query,
        fromConsistency(request.consistency),
        call,
        fromAssumed(request),
      )
      const permissions = value.map(({ id, answer }) => ({
        permission: id,
        permissionship: LOOKUP_PERMISSIONSHIP[answer.kind],
        partialCaveatInfo: toCaveatInfo(answer),
      }))
      return { checkedAt: { token }, permissions }
    },
  ),

  defineMethod(
    'unary',
    { service, name: 'DeleteObject', messages: [clove.DeleteObjectRequest, clove.DeleteObjectResponse], isWrite: true },
    async (engine, request, call) => {
      const deletion = {
        object: fromObject(request.object, 'object'),
        preconditions: request.optionalPreconditions.map(fromPrecondition),
        metadata: fromStruct(request.optionalTransactionMetadata),
      }
      const { value, token } = await engine.deleteObject(deletion, call)
      const deletionProgress = v1.DeleteRelationshipsResponse_DeletionProgress.COMPLETE
      return { deletedAt: { token }, deletionProgress, relationshipsDeletedCount: String(value) }
    },
  ),
]
