import type { Filter, Precondition } from '../../../src/model/filter.js'
import type { Relationship, Update } from '../../../src/model/relationship.js'
import { formatKey } from '../../../src/model/relationship-text.js'
import type { Schema } from './schema.js'
import { World } from './world.js'

/** What one revision holds. Expired relationships stay, as an earlier clock may still see them. */
export interface State {
  readonly schema: Schema
  readonly stored: ReadonlyMap<string, Relationship>
}

export type Change =
  | { readonly kind: 'write'; readonly updates: readonly Update[]; readonly preconditions?: readonly Precondition[] }
  | {
      readonly kind: 'delete'
      readonly filter: Filter
      readonly limit?: number
      readonly preconditions?: readonly Precondition[]
    }
  | { readonly kind: 'schema'; readonly schema: Schema }

export interface Effect {
  readonly state: State
  /** If there are any, the change must fail with one of these codes. */
  readonly errorCodes: readonly string[]
  readonly deletedCount?: number
}

export function applyChange(state: State, change: Change, nowMs: number): Effect {
  const world = new World(state.schema, state.stored.values(), nowMs)
  const errorCodes = expectedErrorCodes(world, change)
  if (errorCodes.length > 0) return { state, errorCodes }
  const stored = new Map(state.stored)
  switch (change.kind) {
    case 'schema':
      return { state: { schema: change.schema, stored }, errorCodes }
    case 'write':
      for (const { operation, relationship } of change.updates) {
        if (operation === 'delete') stored.delete(formatKey(relationship))
        else stored.set(formatKey(relationship), relationship)
      }
      return { state: { ...state, stored }, errorCodes }
    case 'delete': {
      const matches = world.matching(change.filter)
      for (const relationship of matches) stored.delete(formatKey(relationship))
      return { state: { ...state, stored }, errorCodes, deletedCount: matches.length }
    }
  }
}

function expectedErrorCodes(world: World, change: Change): string[] {
  if (change.kind === 'schema') {
    return world.relationships.every((each) => fits(change.schema, each)) ? [] : ['schema_in_use']
  }
  const errorCodes: string[] = []
  for (const { operation, filter } of change.preconditions ?? []) {
    if (world.matching(filter).length > 0 !== (operation === 'must_match')) errorCodes.push('precondition_failed')
  }
  if (change.kind === 'delete') {
    if (change.limit && world.matching(change.filter).length > change.limit) errorCodes.push('too_many_to_delete')
    return errorCodes
  }
  const live = new Set(world.relationships.map(formatKey))
  const updated = new Set<string>()
  for (const { operation, relationship } of change.updates) {
    const key = formatKey(relationship)
    if (updated.has(key)) errorCodes.push('duplicate_update')
    if (operation === 'create' && live.has(key)) errorCodes.push('already_exists')
    if (operation !== 'delete' && !fits(world.schema, relationship)) errorCodes.push('invalid_subject_type')
    updated.add(key)
  }
  return errorCodes
}

function fits(schema: Schema, relationship: Relationship): boolean {
  const { resourceType, relation, subjectType, subjectId, subjectRelation, caveat, expiresAt } = relationship
  return (schema.definitions[resourceType].relations[relation] ?? []).some(
    (allowed) =>
      allowed.type === subjectType &&
      allowed.form === (subjectId === '*' ? '*' : subjectRelation) &&
      allowed.caveat === caveat?.name &&
      Boolean(allowed.expires) === Boolean(expiresAt),
  )
}
