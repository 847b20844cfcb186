// Converts the model's results to the types of the public API.

import type { WatchEvent } from '../engine/watch/watch-events.js'
import type { Answer, LookupMatch } from '../evaluate/query.js'
import { formatInstant } from '../model/instant.js'
import type { Relationship as ModelRelationship } from '../model/relationship.js'
import type { Change, LookupResult, Relationship, Verdict } from './types.js'

const NOTHING_MISSING: readonly string[] = Object.freeze([])

export function toVerdict(answer: Answer): Verdict {
  return { result: answer.kind, missing: answer.kind === 'conditional' ? [...answer.missing].sort() : NOTHING_MISSING }
}

export function toLookupResult({ id, answer, excluded }: LookupMatch): LookupResult {
  const { result, missing } = toVerdict(answer)
  return excluded ? { id, result, missing, excluded: excluded.map(toLookupResult) } : { id, result, missing }
}

export function toPublicRelationship(relationship: ModelRelationship): Relationship {
  const { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation, caveat, expiresAt } =
    relationship
  return {
    resource: `${resourceType}:${resourceId}`,
    relation,
    subject: `${subjectType}:${subjectId}${subjectRelation && `#${subjectRelation}`}`,
    // Watchers in one process share relationship objects, so each result gets its own copy of the caveat context.
    ...(caveat && { caveat: caveat.context ? structuredClone(caveat) : { name: caveat.name } }),
    ...(expiresAt && { expiresAt: formatInstant(expiresAt) }),
  }
}

export function toChange(event: WatchEvent): Change {
  const updates = event.kind === 'updates' ? event.updates : []
  return {
    token: event.token,
    updates: updates.map(({ operation, relationship }) => ({
      operation: operation === 'delete' ? operation : 'touch',
      relationship: toPublicRelationship(relationship),
    })),
    schemaChanged: event.kind === 'schema',
    ...(event.metadata && { metadata: structuredClone(event.metadata) }),
  }
}
