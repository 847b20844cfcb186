import { v1 } from '@authzed/authzed-node'
import { type IMessageType, MessageType, ScalarType } from '@protobuf-ts/runtime'
import { assert, CloveError, type ErrorCode } from '../model/errors.js'
import { codecOf, type Decoded } from './codec.js'
import type { ErrorReason } from './messages/newer.js'
import { Violations } from './messages/buf-validate.js'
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

/** Each failure's gRPC status and, where SpiceDB gives an ErrorInfo, its reason. */
const STATUS_OF: Readonly<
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
  // SpiceDB meets such a cycle by running out of depth, so that is the reason its clients know.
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

const TEXT = { kind: 'scalar', T: ScalarType.STRING } as const

export const ErrorInfo = new MessageType<ErrorInfo>('google.rpc.ErrorInfo', [
  { no: 1, name: 'reason', ...TEXT },
  { no: 2, name: 'domain', ...TEXT },
  { no: 3, name: 'metadata', kind: 'map', K: ScalarType.STRING, V: TEXT },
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

export const statusCodec = codecOf(Status)
const errorInfoCodec = codecOf(ErrorInfo)
const violationsCodec = codecOf(Violations)

const urlOf = ({ typeName }: { readonly typeName: string }): string => `type.googleapis.com/${typeName}`

/** Anything but a CloveError is a bug, and says nothing of itself: its detail belongs in the log. */
export function toStatus(error: unknown): Status {
  if (!(error instanceof CloveError)) {
    return { code: StatusCode.INTERNAL, message: "internal error; the server's log has the cause", details: [] }
  }
  const [code, reason] = STATUS_OF[error.code]
  if (error instanceof InvalidFieldsError) {
    const value = violationsCodec.encode({ violations: error.violations })
    return { code, message: error.message, details: [{ typeUrl: urlOf(Violations), value }] }
  }
  if (!reason) return { code, message: error.message, details: [] }
  const value = errorInfoCodec.encode({
    reason: `ERROR_REASON_${reason}`,
    domain: 'authzed.com',
    metadata: error.details,
  })
  return { code, message: error.message, details: [{ typeUrl: urlOf(ErrorInfo), value }] }
}

/** For a status that several failures share, and for one that names no reason. */
const USUAL_CODES: Partial<Record<StatusCode, ErrorCode>> = {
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

/** The failure behind a status, from Clove or from SpiceDB. */
export function fromStatus({ code, message, details }: Decoded<Status>, cause?: unknown): CloveError {
  const detail = details.find(({ typeUrl }) => typeUrl.endsWith(`/${ErrorInfo.typeName}`))
  const info = detail && errorInfoCodec.decode(detail.value)
  const metadata = { ...info?.metadata }
  const fits = ([status, reason]: (typeof STATUS_OF)[ErrorCode]): boolean =>
    status === code && `ERROR_REASON_${reason}` === info?.reason
  let found = (Object.keys(STATUS_OF) as ErrorCode[]).find((candidate) => fits(STATUS_OF[candidate]))
  if (found === 'depth_exceeded' && 'permission_name' in metadata) found = 'exclusion_cycle'
  if (info?.reason === 'ERROR_REASON_DATASTORE_NOT_MIGRATED') found = 'datastore_unusable'
  if (found === 'too_many_checks' && !('check_count' in metadata)) found = undefined
  return new CloveError(found ?? USUAL_CODES[code] ?? 'internal', message, metadata, { cause })
}
