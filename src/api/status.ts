// Converts between `CloveError` and gRPC statuses. This is the one place where an error code gets its status code and
// its `ErrorInfo` reason. The server uses `toStatus`, and clients use `fromStatus`.
//
// To add an error code, add it to `ErrorCode` in src/model/errors.ts and to `STATUS_BY_ERROR_CODE`, and run
// `npm run surface`, because the codes are public. A remote client gets the same code back only if its status and
// reason are unique together, or if `fromStatus` has a case for it. The HTTP status follows from the gRPC status, in
// src/server/http/status.ts.

import { v1 } from '@authzed/authzed-node'
import { type IMessageType, MessageType, ScalarType } from '@protobuf-ts/runtime'
import { assert, CloveError, type ErrorCode } from '../model/errors.js'
import { createCodec, type Decoded } from './codec.js'
import { Violations } from './messages/buf-validate.js'
import type { ErrorReason } from './messages/newer.js'
import { InvalidFieldsError } from './violations.js'

export enum StatusCode {
  OK,
  CANCELLED,
  UNKNOWN,
  INVALID_ARGUMENT,
  DEADLINE_EXCEEDED,
  NOT_FOUND,
  ALREADY_EXISTS,
  PERMISSION_DENIED,
  RESOURCE_EXHAUSTED,
  FAILED_PRECONDITION,
  ABORTED,
  OUT_OF_RANGE,
  UNIMPLEMENTED,
  INTERNAL,
  UNAVAILABLE,
  DATA_LOSS,
  UNAUTHENTICATED,
}

const { INVALID_ARGUMENT, FAILED_PRECONDITION, UNAVAILABLE } = StatusCode

/** Each error code's gRPC status and, where SpiceDB sends an ErrorInfo, its reason. */
const STATUS_BY_ERROR_CODE: Readonly<
  Record<ErrorCode, readonly [StatusCode, reason?: Extract<keyof typeof ErrorReason, string>]>
> = {
  aborted: [StatusCode.ABORTED, 'SERIALIZATION_FAILURE'],
  already_exists: [StatusCode.ALREADY_EXISTS, 'ATTEMPT_TO_RECREATE_RELATIONSHIP'],
  cancelled: [StatusCode.CANCELLED],
  cannot_update_permission: [INVALID_ARGUMENT, 'CANNOT_UPDATE_PERMISSION'],
  caveat_evaluation: [INVALID_ARGUMENT, 'CAVEAT_EVALUATION_ERROR'],
  caveat_parameter: [INVALID_ARGUMENT, 'CAVEAT_PARAMETER_TYPE_ERROR'],
  closed: [UNAVAILABLE],
  context_too_large: [INVALID_ARGUMENT, 'MAX_RELATIONSHIP_CONTEXT_SIZE'],
  counter_exists: [FAILED_PRECONDITION, 'COUNTER_ALREADY_REGISTERED'],
  datastore_unusable: [UNAVAILABLE],
  deadline_exceeded: [StatusCode.DEADLINE_EXCEEDED],
  depth_exceeded: [FAILED_PRECONDITION, 'MAXIMUM_DEPTH_EXCEEDED'],
  duplicate_update: [INVALID_ARGUMENT, 'UPDATES_ON_SAME_RELATIONSHIP'],
  // SpiceDB runs out of depth on such a cycle, so that is the reason that its clients expect.
  exclusion_cycle: [FAILED_PRECONDITION, 'MAXIMUM_DEPTH_EXCEEDED'],
  foreign_token: [INVALID_ARGUMENT],
  integrity_failed: [StatusCode.DATA_LOSS],
  internal: [StatusCode.INTERNAL],
  invalid_argument: [INVALID_ARGUMENT],
  invalid_cursor: [INVALID_ARGUMENT, 'INVALID_CURSOR'],
  invalid_filter: [INVALID_ARGUMENT, 'INVALID_FILTER'],
  invalid_subject_type: [INVALID_ARGUMENT, 'INVALID_SUBJECT_TYPE'],
  limit_too_large: [INVALID_ARGUMENT, 'EXCEEDS_MAXIMUM_ALLOWABLE_LIMIT'],
  metadata_too_large: [INVALID_ARGUMENT, 'TRANSACTION_METADATA_TOO_LARGE'],
  no_schema: [StatusCode.NOT_FOUND],
  not_a_permission: [INVALID_ARGUMENT, 'UNKNOWN_RELATION_OR_PERMISSION'],
  not_found: [StatusCode.NOT_FOUND],
  permission_denied: [StatusCode.PERMISSION_DENIED],
  precondition_failed: [FAILED_PRECONDITION, 'WRITE_OR_DELETE_PRECONDITION_FAILURE'],
  read_only: [UNAVAILABLE, 'SERVICE_READ_ONLY'],
  resource_exhausted: [StatusCode.RESOURCE_EXHAUSTED],
  revision_out_of_range: [StatusCode.OUT_OF_RANGE],
  schema_in_use: [INVALID_ARGUMENT, 'SCHEMA_TYPE_ERROR'],
  schema_parse: [INVALID_ARGUMENT, 'SCHEMA_PARSE_ERROR'],
  schema_type: [FAILED_PRECONDITION, 'SCHEMA_TYPE_ERROR'],
  too_many_checks: [INVALID_ARGUMENT, 'UNSPECIFIED'],
  too_many_preconditions: [INVALID_ARGUMENT, 'TOO_MANY_PRECONDITIONS_IN_REQUEST'],
  too_many_to_delete: [INVALID_ARGUMENT, 'TOO_MANY_RELATIONSHIPS_FOR_TRANSACTIONAL_DELETE'],
  too_many_updates: [INVALID_ARGUMENT, 'TOO_MANY_UPDATES_IN_REQUEST'],
  unauthenticated: [StatusCode.UNAUTHENTICATED],
  unavailable: [UNAVAILABLE],
  unimplemented: [StatusCode.UNIMPLEMENTED],
  unknown_counter: [FAILED_PRECONDITION, 'COUNTER_NOT_REGISTERED'],
  unknown_definition: [FAILED_PRECONDITION, 'UNKNOWN_DEFINITION'],
  unknown_relation: [FAILED_PRECONDITION, 'UNKNOWN_RELATION_OR_PERMISSION'],
  wildcard_not_allowed: [INVALID_ARGUMENT, 'WILDCARD_NOT_ALLOWED'],
}

interface ErrorInfo {
  reason: string
  domain: string
  metadata: Record<string, string>
}

const STRING_FIELD = { kind: 'scalar', T: ScalarType.STRING } as const

export const ErrorInfo = new MessageType<ErrorInfo>('google.rpc.ErrorInfo', [
  { no: 1, name: 'reason', ...STRING_FIELD },
  { no: 2, name: 'domain', ...STRING_FIELD },
  { no: 3, name: 'metadata', kind: 'map', K: ScalarType.STRING, V: STRING_FIELD },
])

/** A `google.rpc.Status`. */
export interface Status {
  code: StatusCode
  message: string
  details: { typeUrl: string; value: Uint8Array }[]
}

// The official client has this type, but exports it only as the type of a field.
const errorField = v1.CheckBulkPermissionsPair.fields.find(({ name }) => name === 'error')
assert(errorField?.kind === 'message', 'a pair can hold a status')
export const Status: IMessageType<Status> = errorField.T()

export const statusCodec = createCodec(Status)
const errorInfoCodec = createCodec(ErrorInfo)
const violationsCodec = createCodec(Violations)

const toTypeUrl = ({ typeName }: { readonly typeName: string }): string => `type.googleapis.com/${typeName}`

/** Any error but a CloveError is a bug. It becomes INTERNAL with a fixed message, so its details are not sent. */
export function toStatus(error: unknown): Status {
  if (!(error instanceof CloveError)) {
    return { code: StatusCode.INTERNAL, message: "internal error; the server's log has the cause", details: [] }
  }
  const [code, reason] = STATUS_BY_ERROR_CODE[error.code]
  if (error instanceof InvalidFieldsError) {
    const value = violationsCodec.encode({ violations: error.violations })
    return { code, message: error.message, details: [{ typeUrl: toTypeUrl(Violations), value }] }
  }
  if (!reason) return { code, message: error.message, details: [] }
  const value = errorInfoCodec.encode({
    reason: `ERROR_REASON_${reason}`,
    domain: 'authzed.com',
    metadata: error.details,
  })
  return { code, message: error.message, details: [{ typeUrl: toTypeUrl(ErrorInfo), value }] }
}

/** The error code for a status whose reason is missing or is not in the table above. */
const DEFAULT_ERROR_CODES: Partial<Record<StatusCode, ErrorCode>> = {
  [StatusCode.CANCELLED]: 'cancelled',
  [INVALID_ARGUMENT]: 'invalid_argument',
  [StatusCode.DEADLINE_EXCEEDED]: 'deadline_exceeded',
  [StatusCode.NOT_FOUND]: 'no_schema',
  [StatusCode.ALREADY_EXISTS]: 'already_exists',
  [StatusCode.PERMISSION_DENIED]: 'permission_denied',
  [StatusCode.RESOURCE_EXHAUSTED]: 'resource_exhausted',
  [FAILED_PRECONDITION]: 'invalid_argument',
  [StatusCode.ABORTED]: 'aborted',
  [StatusCode.OUT_OF_RANGE]: 'revision_out_of_range',
  [StatusCode.UNIMPLEMENTED]: 'unimplemented',
  [UNAVAILABLE]: 'unavailable',
  [StatusCode.DATA_LOSS]: 'integrity_failed',
  [StatusCode.UNAUTHENTICATED]: 'unauthenticated',
}

/** Rebuilds the error from a status that Clove or SpiceDB sent. */
export function fromStatus({ code, message, details }: Decoded<Status>, cause?: unknown): CloveError {
  const detail = details.find(({ typeUrl }) => typeUrl.endsWith(`/${ErrorInfo.typeName}`))
  const info = detail && errorInfoCodec.decode(detail.value)
  const metadata = { ...info?.metadata }
  const matchesStatus = ([status, reason]: (typeof STATUS_BY_ERROR_CODE)[ErrorCode]): boolean =>
    status === code && `ERROR_REASON_${reason}` === info?.reason
  let errorCode = (Object.keys(STATUS_BY_ERROR_CODE) as ErrorCode[]).find((candidate) =>
    matchesStatus(STATUS_BY_ERROR_CODE[candidate]),
  )
  // The table cannot decide these three. `exclusion_cycle` shares its reason with `depth_exceeded`, only SpiceDB sends
  // DATASTORE_NOT_MIGRATED, and the reason of `too_many_checks` is UNSPECIFIED, which may mean anything.
  if (errorCode === 'depth_exceeded' && 'permission_name' in metadata) errorCode = 'exclusion_cycle'
  if (info?.reason === 'ERROR_REASON_DATASTORE_NOT_MIGRATED') errorCode = 'datastore_unusable'
  if (errorCode === 'too_many_checks' && !('check_count' in metadata)) errorCode = undefined
  return new CloveError(errorCode ?? DEFAULT_ERROR_CODES[code] ?? 'internal', message, metadata, { cause })
}
