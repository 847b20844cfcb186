// Validates the arguments of the public API and converts them to the model's types. Callers may be plain JavaScript, so
// an argument can be anything at run time, whatever its declared type. A bad argument throws a `CloveError`.

import type { Consistency as EngineConsistency } from '../engine/read/consistency.js'
import { invalidArgumentError, messageOf, quote } from '../model/errors.js'
import { type Filter as ModelFilter, type Precondition as ModelPrecondition, validateFilter } from '../model/filter.js'
import { parseInstant } from '../model/instant.js'
import type { JsonObject } from '../model/json.js'
import { requireKnownKeys } from '../model/options.js'
import { structSize } from '../model/protobuf-size.js'
import { type ObjectRef, type Relationship, type Subject, validateRelationship } from '../model/relationship.js'
import { parseRelationship, splitRelation } from '../model/relationship-text.js'
import type { RelationshipInput, SchemaTypes } from './schema-types.js'
import type { Consistency, Filter, Precondition, WriteConditions } from './types.js'

export function arrayOrEmpty<T>(items: readonly T[] | undefined, label: string): readonly T[] {
  if (items === undefined || Array.isArray(items)) return items ?? []
  throw invalidArgumentError(`${quote(label)} must be an array`)
}

/** Splits `type:id`. The type and the id themselves are validated later. */
export function parseObjectRef(text: string, label = 'resource'): ObjectRef {
  const colon = typeof text === 'string' ? text.indexOf(':') : -1
  if (colon < 0) throw invalidArgumentError(`invalid ${label} ${quote(String(text))}: expected \`type:id\``)
  return { type: text.slice(0, colon), id: text.slice(colon + 1) }
}

export function parseSubjectRef(text: string): Subject {
  const { type, id: idAndRelation } = parseObjectRef(text, 'subject')
  const [id, relation = ''] = splitRelation(idAndRelation, 'subject')
  return { type, id, relation: relation === '...' ? '' : relation }
}

function jsonReplacer(this: Readonly<Record<string, unknown>>, key: string, value: unknown): unknown {
  const original = this[key]
  if (original instanceof Uint8Array) return Buffer.from(original).toString('base64')
  if (typeof value === 'bigint') return String(value)
  // JSON.stringify would silently turn these values into null or `{}`, and a caveat would then evaluate the wrong
  // value.
  const isLossy = original instanceof Map || original instanceof Set || (original instanceof Date && value === null)
  if (isLossy || (typeof value === 'number' && !Number.isFinite(value)))
    throw new Error(`${quote(key)} has no JSON form`)
  return value
}

/**
 * Returns a JSON copy of `value`, so that the caller is free to change the original afterwards. Returns undefined for
 * an empty object.
 */
export function toJsonObject(value: object | undefined, label: string): JsonObject | undefined {
  if (value === undefined) return undefined
  let copy: JsonObject
  try {
    copy = JSON.parse(JSON.stringify(value, jsonReplacer))
  } catch (error) {
    throw invalidArgumentError(`invalid ${label}: ${messageOf(error).split('\n')[0]}`)
  }
  return structSize(copy, label) > 0 ? copy : undefined
}

/** `cursor` is accepted and ignored, so that a result of a paged read can be passed straight to a write. */
const RELATIONSHIP_KEYS = ['resource', 'relation', 'subject', 'caveat', 'expiresAt', 'cursor']

export function toModelRelationship(input: RelationshipInput): Relationship {
  if (typeof input === 'string') return parseRelationship(input)
  const { relation, caveat, expiresAt } = requireKnownKeys(input, 'a relationship', RELATIONSHIP_KEYS)
  const resource = parseObjectRef(input.resource)
  const subject = parseSubjectRef(input.subject)
  const instant =
    expiresAt === undefined
      ? undefined
      : parseInstant(String(expiresAt instanceof Date ? expiresAt.toJSON() : expiresAt))
  if (expiresAt !== undefined && !instant)
    throw invalidArgumentError('`expiresAt` must be a valid Date, or text such as 2030-01-02T03:04:05Z')
  if (caveat !== undefined) requireKnownKeys(caveat, 'a caveat', ['name', 'context'])
  const relationship = {
    resourceType: resource.type,
    resourceId: resource.id,
    relation,
    subjectType: subject.type,
    subjectId: subject.id,
    subjectRelation: subject.relation,
    caveat: caveat && { name: caveat.name, context: toJsonObject(caveat.context, 'caveat context') },
    expiresAt: instant,
  }
  validateRelationship(relationship)
  return relationship
}

const FILTER_KEYS = [
  'resourceType',
  'resourceId',
  'resourceIdPrefix',
  'relation',
  'subjectType',
  'subjectId',
  'subjectRelation',
]

export function toModelFilter(filter: Filter): ModelFilter {
  const copy = { ...requireKnownKeys(filter, 'a filter', FILTER_KEYS) }
  // A field that is undefined by mistake would widen the filter, and a delete would then remove too much.
  const [nonStringKey] = Object.entries(copy).find(([, value]) => typeof value !== 'string') ?? []
  if (nonStringKey)
    throw invalidArgumentError(
      `the filter's ${quote(nonStringKey)} must be a string; to match anything, leave the key out`,
    )
  validateFilter(copy)
  return copy
}

function toModelPrecondition(precondition: Precondition): ModelPrecondition {
  const [key, extraKey] = Object.keys(requireKnownKeys(precondition, 'a precondition', ['mustMatch', 'mustNotMatch']))
  if (!key || extraKey) throw invalidArgumentError('a precondition has one of `mustMatch` and `mustNotMatch`')
  return 'mustMatch' in precondition
    ? { operation: 'must_match', filter: toModelFilter(precondition.mustMatch) }
    : { operation: 'must_not_match', filter: toModelFilter(precondition.mustNotMatch) }
}

export function toWriteConditions({ preconditions, metadata }: WriteConditions<SchemaTypes>): {
  preconditions: ModelPrecondition[]
  metadata: JsonObject | undefined
} {
  return {
    preconditions: arrayOrEmpty(preconditions, 'preconditions').map(toModelPrecondition),
    metadata: toJsonObject(metadata, 'metadata'),
  }
}

export function toEngineConsistency(consistency: Consistency | undefined): EngineConsistency | undefined {
  if (consistency === undefined) return undefined
  if (consistency === 'minimize_latency' || consistency === 'fully_consistent') return { mode: consistency }
  const [[key, token] = [], extraKey] = Object.entries(consistency ?? {})
  if (typeof token === 'string' && !extraKey) {
    if (key === 'atLeastAsFresh') return { mode: 'at_least_as_fresh', token }
    if (key === 'atExactSnapshot') return { mode: 'at_exact_snapshot', token }
  }
  throw invalidArgumentError(
    "consistency is 'minimize_latency', 'fully_consistent', { atLeastAsFresh: token } or { atExactSnapshot: token }",
  )
}

export function validateLimit(limit: number | undefined): number | undefined {
  if (limit === undefined || (Number.isInteger(limit) && limit > 0 && limit < 2 ** 32)) return limit
  throw invalidArgumentError('a limit must be a whole number above 0; for no limit, leave it out')
}
