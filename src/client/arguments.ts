// The public interface's arguments, which may be anything at run time, in the model's terms.
import type { Consistency as EngineConsistency } from '../engine/consistency.js'
import { messageOf, quote } from '../model/errors.js'
import { type Filter as ModelFilter, type Precondition as ModelPrecondition, validateFilter } from '../model/filter.js'
import { parseInstant } from '../model/instant.js'
import type { JsonObject } from '../model/json.js'
import { structSize } from '../model/protobuf-size.js'
import { invalid, onlyKeys } from '../model/options.js'
import { type ObjectRef, type Relationship, type Subject, validateRelationship } from '../model/relationship.js'
import { parseRelationship, splitRelation } from '../model/relationship-text.js'
import type { RelationshipInput, SchemaTypes } from './schema-types.js'
import type { Consistency, Filter, Precondition, WriteConditions } from './types.js'

export function listOf<T>(items: readonly T[] | undefined, role: string): readonly T[] {
  if (items === undefined || Array.isArray(items)) return items ?? []
  throw invalid(`${quote(role)} must be an array`)
}

export function objectFrom(text: string, role = 'resource'): ObjectRef {
  const colon = typeof text === 'string' ? text.indexOf(':') : -1
  if (colon < 0) throw invalid(`invalid ${role} ${quote(String(text))}: expected \`type:id\``)
  return { type: text.slice(0, colon), id: text.slice(colon + 1) }
}

export function subjectFrom(text: string): Subject {
  const { type, id: written } = objectFrom(text, 'subject')
  const [id, relation = ''] = splitRelation(written, 'subject')
  return { type, id, relation: relation === '...' ? '' : relation }
}

function asJson(this: Readonly<Record<string, unknown>>, key: string, value: unknown): unknown {
  const original = this[key]
  if (original instanceof Uint8Array) return Buffer.from(original).toString('base64')
  if (typeof value === 'bigint') return String(value)
  // JSON would turn these into null or an empty object, which a caveat could take for an answer.
  const lost = original instanceof Map || original instanceof Set || (original instanceof Date && value === null)
  if (lost || (typeof value === 'number' && !Number.isFinite(value))) throw new Error(`${quote(key)} has no JSON form`)
  return value
}

/** A copy, so that the caller may go on changing the original. An empty object counts as none. */
export function jsonFrom(value: object | undefined, role: string): JsonObject | undefined {
  if (value === undefined) return undefined
  let copy: JsonObject
  try {
    copy = JSON.parse(JSON.stringify(value, asJson))
  } catch (error) {
    throw invalid(`invalid ${role}: ${messageOf(error).split('\n')[0]}`)
  }
  return structSize(copy, role) > 0 ? copy : undefined
}

const RELATIONSHIP_KEYS = ['resource', 'relation', 'subject', 'caveat', 'expiresAt', 'cursor']

export function relationshipFrom(input: RelationshipInput): Relationship {
  if (typeof input === 'string') return parseRelationship(input)
  const { relation, caveat, expiresAt } = onlyKeys(input, 'a relationship', RELATIONSHIP_KEYS)
  const resource = objectFrom(input.resource)
  const subject = subjectFrom(input.subject)
  const instant =
    expiresAt === undefined
      ? undefined
      : parseInstant(String(expiresAt instanceof Date ? expiresAt.toJSON() : expiresAt))
  if (expiresAt !== undefined && !instant)
    throw invalid('`expiresAt` must be a valid Date, or text such as 2030-01-02T03:04:05Z')
  if (caveat !== undefined) onlyKeys(caveat, 'a caveat', ['name', 'context'])
  const relationship = {
    resourceType: resource.type,
    resourceId: resource.id,
    relation,
    subjectType: subject.type,
    subjectId: subject.id,
    subjectRelation: subject.relation,
    caveat: caveat && { name: caveat.name, context: jsonFrom(caveat.context, 'caveat context') },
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

export function filterFrom(filter: Filter): ModelFilter {
  const copy = { ...onlyKeys(filter, 'a filter', FILTER_KEYS) }
  // A variable that turned out undefined would widen the filter, and with it a delete.
  const [unset] = Object.entries(copy).find(([, value]) => typeof value !== 'string') ?? []
  if (unset) throw invalid(`the filter's ${quote(unset)} must be a string; to match anything, leave the key out`)
  validateFilter(copy)
  return copy
}

function preconditionFrom(precondition: Precondition): ModelPrecondition {
  const [key, other] = Object.keys(onlyKeys(precondition, 'a precondition', ['mustMatch', 'mustNotMatch']))
  if (!key || other) throw invalid('a precondition has one of `mustMatch` and `mustNotMatch`')
  return 'mustMatch' in precondition
    ? { operation: 'must_match', filter: filterFrom(precondition.mustMatch) }
    : { operation: 'must_not_match', filter: filterFrom(precondition.mustNotMatch) }
}

export function conditionsFrom({ preconditions, metadata }: WriteConditions<SchemaTypes>): {
  preconditions: ModelPrecondition[]
  metadata: JsonObject | undefined
} {
  return {
    preconditions: listOf(preconditions, 'preconditions').map(preconditionFrom),
    metadata: jsonFrom(metadata, 'metadata'),
  }
}

export function consistencyFrom(consistency: Consistency | undefined): EngineConsistency | undefined {
  if (consistency === undefined) return undefined
  if (consistency === 'minimize_latency' || consistency === 'fully_consistent') return { mode: consistency }
  const [[key, token] = [], other] = Object.entries(consistency ?? {})
  if (typeof token === 'string' && !other) {
    if (key === 'atLeastAsFresh') return { mode: 'at_least_as_fresh', token }
    if (key === 'atExactSnapshot') return { mode: 'at_exact_snapshot', token }
  }
  throw invalid(
    "consistency is 'minimize_latency', 'fully_consistent', { atLeastAsFresh: token } or { atExactSnapshot: token }",
  )
}

export function limitFrom(limit: number | undefined): number | undefined {
  if (limit === undefined || (Number.isInteger(limit) && limit > 0 && limit < 2 ** 32)) return limit
  throw invalid('a limit must be a whole number above 0; for no limit, leave it out')
}
