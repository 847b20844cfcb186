// Chooses the index that serves a filter, and groups filters that can share a statement. The SQLite and PostgreSQL
// stores have the same two indexes on the relationship key.

import type { Filter } from '../../model/filter.js'
import { KEY_FIELDS, type KeyField } from './rows.js'

/** Sorts after every character that an id may hold, so `prefix + this` is an upper bound for ids with that prefix. */
export const AFTER_ALL_ID_CHARACTERS = '\x7f'

export interface Index {
  readonly name: string
  readonly fields: readonly KeyField[]
}

const BY_RESOURCE: Index = { name: 'clove_by_resource', fields: KEY_FIELDS }
// For a single subject, this index sorts rows in the same order as `BY_RESOURCE`, so reads are in key order on both.
const BY_SUBJECT: Index = {
  name: 'clove_by_subject',
  fields: ['subjectType', 'subjectId', 'resourceType', 'resourceId', 'relation', 'subjectRelation'],
}

export function indexFor(filter: Filter): Index {
  const hasResource = filter.resourceType !== undefined && filter.resourceId !== undefined
  return !hasResource && filter.subjectType !== undefined && filter.subjectId !== undefined ? BY_SUBJECT : BY_RESOURCE
}

/**
 * Splits the fields of the filter's index in two: the leading fields that the filter fixes, and the remaining fields,
 * by which its matches are ordered.
 */
export function splitIndexFields(filter: Filter): {
  readonly fixed: readonly KeyField[]
  readonly free: readonly KeyField[]
} {
  const { fields } = indexFor(filter)
  const firstFree = fields.findIndex((field) => filter[field] === undefined)
  const fixed = firstFree < 0 ? fields : fields.slice(0, firstFree)
  return { fixed, free: fields.slice(fixed.length) }
}

/** Filters that set the same fields, and so can share a statement. */
export interface FilterGroup {
  readonly fields: readonly KeyField[]
  readonly filters: Filter[]
  /** The position of each filter in the original list. */
  readonly positions: number[]
}

export function groupByShape(filters: readonly Filter[]): FilterGroup[] {
  const groups = new Map<number, FilterGroup>()
  for (const [position, filter] of filters.entries()) {
    const shape = KEY_FIELDS.reduce((bits, field) => bits * 2 + (filter[field] === undefined ? 0 : 1), 0)
    const group = groups.get(shape) ?? {
      fields: KEY_FIELDS.filter((field) => filter[field] !== undefined),
      filters: [],
      positions: [],
    }
    group.filters.push(filter)
    group.positions.push(position)
    groups.set(shape, group)
  }
  return [...groups.values()]
}
