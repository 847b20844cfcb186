// Evaluates the conditions of a role against an API request. The language is in src/cel/dialects/access.
//
// A condition must see exactly the request that the handler will act on, or a caller could get past it with a message
// that the two read differently. So it is given a re-encoding of the decoded request, and a request that would still be
// read differently is denied. Any failure also denies.

import { type DescMessage, fromBinary } from '@bufbuild/protobuf'
import { reflect } from '@bufbuild/protobuf/reflect'
import { apiRegistry } from '../../api/messages/descriptors.js'
import type { ProtectedAction } from '../../api/method.js'
import { compileRequestPredicate, fromMessage, type RequestPredicate } from '../../cel/dialects/access/index.js'
import { assert } from '../../model/errors.js'

/** The most messages and list items in one request. A bulk check of 10,000 items without contexts has 40,000. */
export const MAX_REQUEST_PARTS = 100_000

/** A compiled and type-checked CEL condition on the request of one API method. */
export class Condition {
  readonly request: DescMessage
  readonly matches: RequestPredicate

  /** Throws `ExpressionError`. */
  constructor(source: string, requestType: string) {
    const request = apiRegistry().getMessage(requestType)
    assert(request, `${requestType} has a descriptor`)
    this.request = request
    this.matches = compileRequestPredicate(source, request, apiRegistry())
  }
}

const startsWithBom = (text: string): boolean => text.charCodeAt(0) === 0xfeff

/**
 * Whether CEL would see the same request as the handler, and the request is small enough to convert in bounded time.
 *
 * The protobuf library that CEL reads through drops a leading byte-order mark and the key `__proto__`, while a handler
 * keeps both.
 */
function isSafeToEvaluate(request: object): boolean {
  const pending: object[] = [request]
  let parts = 0
  for (let part = pending.pop(); part; part = pending.pop()) {
    const isList = Array.isArray(part)
    if (isList && parts + (part as unknown[]).length > MAX_REQUEST_PARTS) return false
    if (!isList && Object.keys(part).some((key: string) => key === '__proto__' || startsWithBom(key))) return false
    for (const value of Object.values(part)) {
      if (typeof value === 'string' && startsWithBom(value)) return false
      const isNested = typeof value === 'object' && value !== null && !(value instanceof Uint8Array)
      if (isNested) pending.push(value)
      if ((isNested || isList) && ++parts > MAX_REQUEST_PARTS) return false
    }
  }
  return true
}

/** Whether any of a method's conditions is true for a decoded request. Returns false on any failure. */
export function matchesAnyCondition(
  conditions: readonly Condition[],
  method: ProtectedAction,
  request: object,
): boolean {
  try {
    if (!isSafeToEvaluate(request)) return false
    // The request is encoded again, because two protobuf parsers might read the caller's own bytes differently.
    const desc = conditions[0].request
    const message = fromMessage(reflect(desc, fromBinary(desc, method.request.encode(request)), false))
    return conditions.some((condition: Condition) => condition.matches(message))
  } catch {
    return false
  }
}
