// The model's results in the terms of the public interface.
import type { WatchEvent } from '../engine/watch/watch-events.js'
import type { Answer, Found } from '../evaluate/query.js'
import { formatInstant } from '../model/instant.js'
import type { Relationship as ModelRelationship } from '../model/relationship.js'
import type { Change, LookupResult, Relationship, Verdict } from './types.js'

const NOTHING_MISSING: readonly string[] = Object.freeze([])

export function verdictOf(answer: Answer): Verdict {
  return { result: answer.kind, missing: answer.kind === 'conditional' ? [...answer.missing].sort() : NOTHING_MISSING }
}

export function lookupResultOf({ id, answer, excluded }: Found): LookupResult {
  const { result, missing } = verdictOf(answer)
  return excluded ? { id, result, missing, excluded: excluded.map(lookupResultOf) } : { id, result, missing }
}

export function relationshipOf(relationship: ModelRelationship): Relationship {
  const { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation, caveat, expiresAt } =
    relationship
  return {
    resource: `${resourceType}:${resourceId}`,
    relation,
    subject: `${subjectType}:${subjectId}${subjectRelation && `#${subjectRelation}`}`,
    // Watchers in one process share their relationships, so each gets its own copy of a context.
    ...(caveat && { caveat: caveat.context ? structuredClone(caveat) : { name: caveat.name } }),
    ...(expiresAt && { expiresAt: formatInstant(expiresAt) }),
  }
}

export function changeOf(event: WatchEvent): Change {
  const updates = event.kind === 'updates' ? event.updates : []
  return {
    token: event.token,
    updates: updates.map(({ operation, relationship }) => ({
      operation: operation === 'delete' ? operation : 'touch',
      relationship: relationshipOf(relationship),
    })),
    schemaChanged: event.kind === 'schema',
    ...(event.metadata && { metadata: structuredClone(event.metadata) }),
  }
}
