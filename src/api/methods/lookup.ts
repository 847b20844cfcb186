// Handlers for LookupResources, LookupSubjects and ExpandPermissionTree. The two lookup handlers also serve
// FindResources and FindSubjects, whose requests have extra fields.

import { v1 } from '@authzed/authzed-node'
import type { Engine } from '../../engine/engine.js'
import { validateLimit } from '../../engine/request-limits.js'
import type { PermissionTree } from '../../evaluate/expand.js'
import type { LookupMatch } from '../../evaluate/query.js'
import type { Decoded, Encodable } from '../codec.js'
import { withCycleMembers } from '../convert/debug-trace.js'
import { fromAssumed, fromConsistency, fromObject, fromPaging, fromSubject } from '../convert/from-wire.js'
import { toBatchedResponses } from '../convert/resource-batches.js'
import { fromStruct } from '../convert/struct.js'
import { LOOKUP_PERMISSIONSHIP, toCaveatInfo, toObject, toSubject } from '../convert/to-wire.js'
import type { FindResourcesRequest, FindSubjectsRequest } from '../messages/clove.js'
import {
  type LookupResourcesRequest,
  type LookupResourcesResponse,
  newer,
  PermissionsService,
} from '../messages/newer.js'
import { type ApiCall, defineMethod, type Method } from '../method.js'

const service = PermissionsService

function toResolvedSubject({ id, answer }: LookupMatch): Encodable<v1.ResolvedSubject> {
  return {
    subjectObjectId: id,
    permissionship: LOOKUP_PERMISSIONSHIP[answer.kind],
    partialCaveatInfo: toCaveatInfo(answer),
  }
}

const TREE_OPERATIONS = {
  union: v1.AlgebraicSubjectSet_Operation.UNION,
  intersection: v1.AlgebraicSubjectSet_Operation.INTERSECTION,
  exclusion: v1.AlgebraicSubjectSet_Operation.EXCLUSION,
} as const

function toTree(tree: PermissionTree): Encodable<v1.PermissionRelationshipTree> {
  const label = { expandedObject: toObject(tree.object), expandedRelation: tree.relation }
  if (tree.kind === 'leaf') return { ...label, leaf: { subjects: tree.subjects.map(toSubject) } }
  return { ...label, intermediate: { operation: TREE_OPERATIONS[tree.kind], children: tree.children.map(toTree) } }
}

export async function* lookupResources(
  engine: Engine,
  request: Decoded<LookupResourcesRequest> & Partial<Decoded<FindResourcesRequest>>,
  call: ApiCall,
): AsyncIterable<Encodable<LookupResourcesResponse>[]> {
  const { within } = request
  const query = {
    resourceType: request.resourceObjectType,
    permission: request.permission,
    subject: fromSubject(request.subject),
    context: fromStruct(request.context),
    within: within ? { object: fromObject(within.parent, 'within.parent'), via: within.via } : undefined,
  }
  const paging = { ...fromPaging(request, request.optionalLimit), assuming: fromAssumed(request) }
  const batchSize = validateLimit(request.optionalResponseBatchSize, engine.settings.maxLookupBatchSize)
  const batches = engine.lookupResources(query, paging, call)
  try {
    if (Number.isFinite(batchSize)) return yield* toBatchedResponses(batches, batchSize)
    for await (const batch of batches) {
      yield batch.items.map((match) => ({
        lookedUpAt: { token: batch.token },
        resourceObjectId: match.id,
        permissionship: LOOKUP_PERMISSIONSHIP[match.answer.kind],
        partialCaveatInfo: toCaveatInfo(match.answer),
        afterResultCursor: { token: batch.cursorAfter(match) },
      }))
    }
  } catch (error) {
    throw request.withDebug ? withCycleMembers(error) : error
  }
}

export async function* lookupSubjects(
  engine: Engine,
  request: Decoded<v1.LookupSubjectsRequest> & Partial<Decoded<FindSubjectsRequest>>,
  call: ApiCall,
): AsyncIterable<Encodable<v1.LookupSubjectsResponse>[]> {
  const query = {
    resource: fromObject(request.resource),
    permission: request.permission,
    subjectType: request.subjectObjectType,
    subjectRelation: request.optionalSubjectRelation,
    context: fromStruct(request.context),
    withoutWildcard: request.wildcardOption === v1.LookupSubjectsRequest_WildcardOption.EXCLUDE_WILDCARDS,
  }
  const paging = { ...fromPaging(request, request.optionalConcreteLimit), assuming: fromAssumed(request) }
  for await (const batch of engine.lookupSubjects(query, paging, call)) {
    yield batch.items.map((match) => {
      const subject = toResolvedSubject(match)
      return {
        lookedUpAt: { token: batch.token },
        subject,
        excludedSubjects: match.excluded?.map(toResolvedSubject),
        afterResultCursor: { token: batch.cursorAfter(match) },
        // These fields are deprecated, but older clients read no others.
        ...subject,
        excludedSubjectIds: match.excluded?.map(({ id }) => id),
      }
    })
  }
}

export const LOOKUP_METHODS: readonly Method[] = [
  defineMethod(
    'unary',
    {
      service,
      name: 'ExpandPermissionTree',
      messages: [v1.ExpandPermissionTreeRequest, v1.ExpandPermissionTreeResponse],
    },
    async (engine, { resource, permission, consistency }, call) => {
      const query = { resource: fromObject(resource), permission }
      const { value, token } = await engine.expand(query, fromConsistency(consistency), call)
      return { expandedAt: { token }, treeRoot: toTree(value) }
    },
  ),

  defineMethod(
    'serverStream',
    { service, name: 'LookupResources', messages: [newer.LookupResourcesRequest, newer.LookupResourcesResponse] },
    lookupResources,
  ),
  defineMethod(
    'serverStream',
    { service, name: 'LookupSubjects', messages: [v1.LookupSubjectsRequest, v1.LookupSubjectsResponse] },
    lookupSubjects,
  ),
]
