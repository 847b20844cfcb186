// The live console's `QueryBackend`: it answers checks and lookups through the server's HTTP API. Every request is
// fully consistent.

import type { LookupMatch } from '../../evaluate/query.js'
import { compileSchema } from '../../schema/compile.js'
import type { Schema } from '../../schema/schema.js'
import { PAGE_SIZE, type Page, type QueryBackend } from '../queries/query-backend.js'
import { type ApiClient, ApiError, GRPC_CODES } from './api-client.js'
import {
  fromTrace,
  toLookupAnswer,
  toObject,
  toSubject,
  type WirePermissionship,
  type WireToken,
  type WireTrace,
} from './wire.js'

const consistency = { fullyConsistent: true }

type WireSubject = WirePermissionship & { readonly subjectObjectId: string }

/** Fetches one page from a streaming route whose results each have a cursor. */
export async function fetchPage<Reply, T>(
  api: ApiClient,
  route: string,
  request: object,
  cursor: string | undefined,
  toItem: (reply: Reply) => T,
): Promise<Page<T>> {
  const items: T[] = []
  let lastCursor: string | undefined
  // Request one extra result, to learn whether there is a next page.
  const limit = { [route.endsWith('subjects') ? 'optionalConcreteLimit' : 'optionalLimit']: PAGE_SIZE + 1 }
  const pageRequest = { ...request, ...limit, consistency, optionalCursor: cursor && { token: cursor } }
  for await (const reply of api.stream<Reply & { afterResultCursor?: WireToken }>(route, pageRequest)) {
    if (items.length === PAGE_SIZE) return { items, next: lastCursor }
    items.push(toItem(reply))
    lastCursor = reply.afterResultCursor?.token
  }
  return { items }
}

const toLookupMatch = (subject: WireSubject): LookupMatch => ({
  id: subject.subjectObjectId,
  answer: toLookupAnswer(subject),
})

export function createRemoteBackend(api: ApiClient, schema: Schema | undefined): QueryBackend {
  return {
    schema,
    async explain({ resource, permission, subject, context }) {
      const request = { consistency, resource: toObject(resource), permission, subject: toSubject(subject), context }
      const check = (withTracing: boolean) =>
        api.call<WirePermissionship & { debugTrace?: { check: WireTrace; schemaUsed?: string } }>('permissions/check', {
          ...request,
          withTracing,
        })
      // The token may be allowed to check but not to trace, and a trace may be too large. Retry without tracing then.
      const { debugTrace, permissionship, partialCaveatInfo } = await check(true).catch((error) =>
        error instanceof ApiError && [GRPC_CODES.permissionDenied, GRPC_CODES.resourceExhausted].includes(error.code)
          ? check(false)
          : Promise.reject(error),
      )
      if (debugTrace)
        return {
          ...fromTrace(debugTrace.check),
          schema: debugTrace.schemaUsed ? compileSchema(debugTrace.schemaUsed) : schema,
        }
      const answer = fromTrace({ resource: request.resource, permission, result: permissionship })
      return { ...answer, missing: partialCaveatInfo?.missingRequiredContext ?? [], isUntraced: true }
    },
    lookupSubjects: ({ resource, permission, subjectType, subjectRelation, context }, cursor) =>
      fetchPage(
        api,
        'permissions/subjects',
        {
          resource: toObject(resource),
          permission,
          subjectObjectType: subjectType,
          optionalSubjectRelation: subjectRelation,
          context,
        },
        cursor,
        (reply: { subject: WireSubject; excludedSubjects?: WireSubject[] }) => ({
          ...toLookupMatch(reply.subject),
          excluded: reply.excludedSubjects?.map(toLookupMatch),
        }),
      ),
    lookupResources: ({ resourceType, permission, subject, context }, cursor) =>
      fetchPage(
        api,
        'permissions/resources',
        { resourceObjectType: resourceType, permission, subject: toSubject(subject), context },
        cursor,
        (reply: WirePermissionship & { resourceObjectId: string }) => ({
          id: reply.resourceObjectId,
          answer: toLookupAnswer(reply),
        }),
      ),
  }
}
