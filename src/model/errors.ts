// The error type that every layer throws for a failed request, and helpers for writing its messages.

/** Why a request failed. Each code maps to one gRPC status, in src/api. */
export type ErrorCode =
  | 'aborted'
  | 'already_exists'
  | 'cancelled'
  | 'cannot_update_permission'
  | 'caveat_evaluation'
  | 'caveat_parameter'
  | 'closed'
  | 'context_too_large'
  | 'counter_exists'
  | 'datastore_unusable'
  | 'deadline_exceeded'
  | 'depth_exceeded'
  | 'duplicate_update'
  | 'exclusion_cycle'
  | 'foreign_token'
  | 'integrity_failed'
  | 'internal'
  | 'invalid_argument'
  | 'invalid_cursor'
  | 'invalid_filter'
  | 'invalid_subject_type'
  | 'limit_too_large'
  | 'metadata_too_large'
  | 'no_schema'
  | 'not_a_permission'
  | 'not_found'
  | 'permission_denied'
  | 'precondition_failed'
  | 'read_only'
  | 'resource_exhausted'
  | 'revision_out_of_range'
  | 'schema_in_use'
  | 'schema_parse'
  | 'schema_type'
  | 'too_many_checks'
  | 'too_many_preconditions'
  | 'too_many_to_delete'
  | 'too_many_updates'
  | 'unauthenticated'
  | 'unavailable'
  | 'unimplemented'
  | 'unknown_counter'
  | 'unknown_definition'
  | 'unknown_relation'
  | 'wildcard_not_allowed'

/** Facts about a failure, under the keys that SpiceDB uses in its ErrorInfo metadata. */
export type ErrorDetails = Readonly<Record<string, string>>

/**
 * A failure whose code and message are safe to show to the caller. Any other exception is a bug: the caller gets
 * `internal`, and the text goes only to the log.
 */
export class CloveError extends Error {
  override readonly name: string = 'CloveError'

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly details: ErrorDetails = {},
    options?: ErrorOptions,
  ) {
    super(message, options)
  }
}

export function invalidArgumentError(message: string): CloveError {
  return new CloveError('invalid_argument', message)
}

export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new Error(`broken invariant: ${invariant}`)
}

export function unreachable(value: never): never {
  throw new Error(`unhandled case: ${JSON.stringify(value)}`)
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

const MAX_QUOTED_CHARACTERS = 200

/** Quotes a user's text for an error message. The result is short, on one line, and has control characters escaped. */
export function quote(text: string): string {
  const shown = text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}…` : text
  const escaped = shown.replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, (character) => {
    return `\\u{${character.codePointAt(0)?.toString(16)}}`
  })
  return `\`${escaped}\``
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is CloveError {
  return error instanceof CloveError && codes.includes(error.code)
}
