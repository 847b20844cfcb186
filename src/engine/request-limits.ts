// Enforces the limits on the size of a request. Each error carries the details that SpiceDB gives for the same limit.

import { CloveError, quote } from '../model/errors.js'
import type { JsonObject } from '../model/json.js'
import { fieldSize, structSize, utf8Length } from '../model/protobuf-size.js'
import type { Relationship } from '../model/relationship.js'
import { formatKey } from '../model/relationship-text.js'
import type { EngineSettings } from './settings.js'

/** Validates a request's limit on results. Returns Infinity if it is 0 or absent, which asks for everything. */
export function validateLimit(limit: number | undefined, max: number): number {
  if (limit === undefined || limit === 0) return Number.POSITIVE_INFINITY
  if (!Number.isInteger(limit) || limit < 0) {
    throw new CloveError('invalid_argument', 'a limit must be a whole number, and not negative')
  }
  if (limit <= max) return limit
  throw new CloveError('limit_too_large', `the limit ${limit} is greater than the maximum allowed, ${max}`, {
    limit_provided: String(limit),
    maximum_limit_allowed: String(max),
  })
}

export function validateRequestContext(context: JsonObject | undefined, maxBytes: number): void {
  const size = context === undefined ? 0 : structSize(context, 'caveat context')
  if (size <= maxBytes) return
  throw new CloveError('invalid_argument', `the caveat context has ${size} bytes, and at most ${maxBytes} are allowed`)
}

export function validateStoredContext(relationship: Relationship, { maxStoredContextBytes }: EngineSettings): void {
  const { caveat } = relationship
  if (!caveat?.context) return
  const size = fieldSize(caveat.name.length) + fieldSize(structSize(caveat.context, 'caveat context'))
  if (size <= maxStoredContextBytes) return
  const key = formatKey(relationship)
  const message = `the caveat of ${quote(key)} has ${size} bytes, and at most ${maxStoredContextBytes} are allowed`
  throw new CloveError('context_too_large', message, {
    relationship: key,
    max_allowed_size: String(maxStoredContextBytes),
    context_size: String(size),
  })
}

export function validateMetadata(metadata: JsonObject | undefined, { maxMetadataBytes }: EngineSettings): void {
  if (metadata === undefined) return
  structSize(metadata, 'transaction metadata')
  const size = utf8Length(JSON.stringify(metadata))
  if (size <= maxMetadataBytes) return
  const message = `the transaction metadata has ${size} bytes, and at most ${maxMetadataBytes} are allowed`
  throw new CloveError('metadata_too_large', message, {
    metadata_byte_size: String(size),
    maximum_allowed_metadata_byte_size: String(maxMetadataBytes),
  })
}

const COUNT_ERRORS = {
  updates: { code: 'too_many_updates', count: 'update_count', max: 'maximum_updates_allowed' },
  preconditions: { code: 'too_many_preconditions', count: 'precondition_count', max: 'maximum_updates_allowed' },
  filters: { code: 'invalid_filter', count: 'filter_count', max: 'maximum_filters_allowed' },
  assumptions: { code: 'too_many_updates', count: 'update_count', max: 'maximum_updates_allowed' },
  relations: { code: 'invalid_argument', count: 'relation_count', max: 'maximum_relations_allowed' },
  checks: { code: 'too_many_checks', count: 'check_count', max: 'maximum_checks_allowed' },
} as const

export function validateCount(what: keyof typeof COUNT_ERRORS, count: number, max: number): void {
  if (count <= max) return
  const keys = COUNT_ERRORS[what]
  throw new CloveError(keys.code, `the request has ${count} ${what}, and at most ${max} are allowed`, {
    [keys.count]: String(count),
    [keys.max]: String(max),
  })
}

/**
 * The most bytes of relationships in one streamed message. The rest of gRPC's usual 4 MiB is left for metadata and
 * tokens.
 */
export const MAX_STREAMED_BYTES = 3 * 1024 * 1024
