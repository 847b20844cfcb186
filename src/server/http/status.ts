// Converts a gRPC status to an HTTP status code and a JSON error body.

import { Status, StatusCode, statusCodec } from '../../api/status.js'
import type { GrpcStatus } from '../transport/handler.js'
import type { JsonPart } from './to-json.js'

const HTTP_STATUS: Readonly<Partial<Record<number, number>>> = {
  [StatusCode.INVALID_ARGUMENT]: 400,
  [StatusCode.FAILED_PRECONDITION]: 400,
  [StatusCode.OUT_OF_RANGE]: 400,
  [StatusCode.UNAUTHENTICATED]: 401,
  [StatusCode.PERMISSION_DENIED]: 403,
  [StatusCode.NOT_FOUND]: 404,
  [StatusCode.ALREADY_EXISTS]: 409,
  [StatusCode.ABORTED]: 409,
  [StatusCode.RESOURCE_EXHAUSTED]: 429,
  [StatusCode.UNIMPLEMENTED]: 501,
  [StatusCode.UNAVAILABLE]: 503,
  [StatusCode.DEADLINE_EXCEEDED]: 504,
}

export function toHttpStatus({ code }: GrpcStatus): number {
  return HTTP_STATUS[code] ?? 500
}

export function toStatusJson({ code, message, details }: GrpcStatus): JsonPart {
  return { type: Status, bytes: details ?? statusCodec.encode({ code, message }) }
}
