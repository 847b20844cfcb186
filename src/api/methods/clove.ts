import { v1 } from '@authzed/authzed-node'
import { checkBulk } from './check.js'
import { AssumeRequest, CloveService, clove } from '../messages/clove.js'
import { codecOf } from '../codec.js'
import { fromAssumed, fromConsistency, fromObject, fromPrecondition, fromSubject } from '../convert/from-wire.js'
import { lookupResources, lookupSubjects } from './lookup.js'
import { type Guarded, type Method, method } from '../method.js'
import { fromStruct } from '../convert/struct.js'
import { LOOKUP_PERMISSIONSHIP, toCaveatInfo } from '../convert/to-wire.js'

const service = CloveService

/** Whoever may assume relationships may be told yes to anything, so that is a right apart from any method. */
export const ASSUME: Guarded = {
  path: `/${service.typeName}/Assume`,
  request: codecOf(AssumeRequest) as unknown as Guarded['request'],
}

export const CLOVE_METHODS: readonly Method[] = [
  method(
    'unary',
    { service, name: 'CheckAssuming', messages: [clove.CheckAssumingRequest, clove.CheckAssumingResponse] },
    checkBulk,
  ),
  method(
    'serverStream',
    { service, name: 'FindResources', messages: [clove.FindResourcesRequest, clove.FindResourcesResponse] },
    lookupResources,
  ),
  method(
    'serverStream',
    { service, name: 'FindSubjects', messages: [clove.FindSubjectsRequest, clove.FindSubjectsResponse] },
    lookupSubjects,
  ),

  method(
    'unary',
    { service, name: 'ListPermissions', messages: [clove.ListPermissionsRequest, clove.ListPermissionsResponse] },
    async (engine, request, call) => {
      const question = {
        resource: fromObject(request.resource),
        subject: fromSubject(request.subject),
        context: fromStruct(request.context),
      }
      const { value, token } = await engine.listPermissions(
        question,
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

  method(
    'unary',
    { service, name: 'DeleteObject', messages: [clove.DeleteObjectRequest, clove.DeleteObjectResponse], writes: true },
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
