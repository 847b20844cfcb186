import type { Found } from '../../evaluate/query.js'
import { compileSchema } from '../../schema/compile.js'
import type { Schema } from '../../schema/schema.js'
import { type Oracle, PAGE_ITEMS, type Page } from '../queries/query-backend.js'
import { CallError, CODES, type Gateway } from './api-client.js'
import { fromTrace, fromVerdict, type Token, toObject, toSubject, type WireTrace, type WireVerdict } from './wire.js'

const RESOURCE_EXHAUSTED = 8
const consistency = { fullyConsistent: true }

type WireSubject = WireVerdict & { readonly subjectObjectId: string }

/** One page of a stream whose results each have a cursor. */
export async function fetchPage<Reply, T>(
  gateway: Gateway,
  route: string,
  request: object,
  cursor: string | undefined,
  read: (reply: Reply) => T,
): Promise<Page<T>> {
  const items: T[] = []
  let last: string | undefined
  // One more than a page, to know whether there is a next.
  const limit = { [route.endsWith('subjects') ? 'optionalConcreteLimit' : 'optionalLimit']: PAGE_ITEMS + 1 }
  const whole = { ...request, ...limit, consistency, optionalCursor: cursor && { token: cursor } }
  for await (const reply of gateway.stream<Reply & { afterResultCursor?: Token }>(route, whole)) {
    if (items.length === PAGE_ITEMS) return { items, next: last }
    items.push(read(reply))
    last = reply.afterResultCursor?.token
  }
  return { items }
}

const foundOf = (subject: WireSubject): Found => ({ id: subject.subjectObjectId, answer: fromVerdict(subject) })

export function remoteOracle(gateway: Gateway, schema: Schema | undefined): Oracle {
  return {
    schema,
    async explain({ resource, permission, subject, context }) {
      const request = { consistency, resource: toObject(resource), permission, subject: toSubject(subject), context }
      const check = (withTracing: boolean) =>
        gateway.call<WireVerdict & { debugTrace?: { check: WireTrace; schemaUsed?: string } }>('permissions/check', {
          ...request,
          withTracing,
        })
      // A token may be allowed the answer and not the trace, and a trace can be too large.
      const { debugTrace, permissionship, partialCaveatInfo } = await check(true).catch((error) =>
        error instanceof CallError && [CODES.permissionDenied, RESOURCE_EXHAUSTED].includes(error.code)
          ? check(false)
          : Promise.reject(error),
      )
      if (debugTrace)
        return {
          ...fromTrace(debugTrace.check),
          schema: debugTrace.schemaUsed ? compileSchema(debugTrace.schemaUsed) : schema,
        }
      const answer = fromTrace({ resource: request.resource, permission, result: permissionship })
      return { ...answer, missing: partialCaveatInfo?.missingRequiredContext ?? [], untraced: true }
    },
    subjects: ({ resource, permission, subjectType, subjectRelation, context }, cursor) =>
      fetchPage(
        gateway,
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
          ...foundOf(reply.subject),
          excluded: reply.excludedSubjects?.map(foundOf),
        }),
      ),
    resources: ({ resourceType, permission, subject, context }, cursor) =>
      fetchPage(
        gateway,
        'permissions/resources',
        { resourceObjectType: resourceType, permission, subject: toSubject(subject), context },
        cursor,
        (reply: WireVerdict & { resourceObjectId: string }) => ({
          id: reply.resourceObjectId,
          answer: fromVerdict(reply),
        }),
      ),
  }
}
