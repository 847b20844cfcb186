// Handlers for ReadRelationships, WriteRelationships and DeleteRelationships.

import { v1 } from '@authzed/authzed-node'
import { fromFilter, fromPaging, fromPrecondition, fromUpdate } from '../convert/from-wire.js'
import { fromStruct } from '../convert/struct.js'
import { toRelationship } from '../convert/to-wire.js'
import { newer, PermissionsService } from '../messages/newer.js'
import { defineMethod, type Method } from '../method.js'

const service = PermissionsService
const { COMPLETE, PARTIAL } = v1.DeleteRelationshipsResponse_DeletionProgress

export const RELATIONSHIP_METHODS: readonly Method[] = [
  defineMethod(
    'serverStream',
    { service, name: 'ReadRelationships', messages: [v1.ReadRelationshipsRequest, v1.ReadRelationshipsResponse] },
    async function* (engine, request, call) {
      const filter = fromFilter(request.relationshipFilter)
      for await (const batch of engine.read(filter, fromPaging(request, request.optionalLimit), call)) {
        yield batch.items.map((relationship) => ({
          readAt: { token: batch.token },
          relationship: toRelationship(relationship),
          afterResultCursor: { token: batch.cursorAfter(relationship) },
        }))
      }
    },
  ),

  defineMethod(
    'unary',
    {
      service,
      name: 'WriteRelationships',
      messages: [v1.WriteRelationshipsRequest, v1.WriteRelationshipsResponse],
      isWrite: true,
    },
    async (engine, request, call) => {
      const write = {
        updates: request.updates.map(fromUpdate),
        preconditions: request.optionalPreconditions.map(fromPrecondition),
        metadata: fromStruct(request.optionalTransactionMetadata),
      }
      return { writtenAt: { token: await engine.write(write, call) } }
    },
  ),

  defineMethod(
    'unary',
    {
      service,
      name: 'DeleteRelationships',
      messages: [newer.DeleteRelationshipsRequest, newer.DeleteRelationshipsResponse],
      isWrite: true,
    },
    async (engine, request, call) => {
      const deletion = {
        filter: fromFilter(request.relationshipFilter),
        preconditions: request.optionalPreconditions.map(fromPrecondition),
        limit: request.optionalLimit,
        allowPartial: request.optionalAllowPartialDeletions,
        after: request.optionalCursor?.token,
        metadata: fromStruct(request.optionalTransactionMetadata),
      }
      const { value, token, next } = await engine.delete(deletion, call)
      return {
        deletedAt: { token },
        deletionProgress: value.partial ? PARTIAL : COMPLETE,
        relationshipsDeletedCount: String(value.count),
        afterResultCursor: next && { token: next.cursor },
      }
    },
  ),
]
