// Computes the relationship changes of a dual write, and the changes that undo them. It also has the small database
// operations that dual writes share with the uid records.

import type { Changes, Clove, Filter, Relationship } from '../../../client/index.js'
import { collect, mapInBatches } from '../../../model/concurrency/batches.js'
import { hasCode } from '../../../model/errors.js'
import { StatusError } from '../status.js'

/** A database write holds at most 1,000 changes, and a few of those are the workflow's markers. */
export const MAX_CHANGES = 990

/** Changes to relationships. It is stored in the journal, so its field names must not change. */
export interface Delta {
  readonly create?: readonly Relationship[]
  readonly touch: readonly Relationship[]
  readonly delete: readonly Relationship[]
}

export const tooManyChangesError = (): StatusError =>
  new StatusError(413, `the request would change more than ${MAX_CHANGES} relationships`)

/** Returns false, having written nothing, if a precondition fails. */
export function tryWrite(db: Clove, changes: Changes): Promise<boolean> {
  return db.write(changes).then(
    () => true,
    (error) => (hasCode(error, 'precondition_failed') ? false : Promise.reject(error)),
  )
}

export const relationshipKey = ({ resource, relation, subject }: Relationship): string =>
  `${resource}#${relation}@${subject}`

/** Returns the filter that matches only this relationship. */
export function exactFilter({ resource, relation, subject }: Relationship): Filter {
  const [[resourceType, resourceId], [subjectType, subjectId, subjectRelation = '']] = [resource, subject].map((each) =>
    each.split(/[:#]/),
  )
  return { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation }
}

/** Reads with full consistency. It stops one past `MAX_CHANGES`, which is enough to show that there are too many. */
export async function readLatest(db: Clove, filter: Filter): Promise<Relationship[]> {
  const found = await collect(db.read(filter, { consistency: 'fully_consistent', limit: MAX_CHANGES + 1 }))
  return found.map(({ cursor: _, ...relationship }) => relationship)
}

/**
 * Returns one operation for each relationship that is to change. One that is both deleted and written becomes a touch.
 */
export async function collectChanges(
  db: Clove,
  requested: Required<Delta>,
  deleteFilters: readonly Filter[],
): Promise<Map<string, [keyof Delta, Relationship]>> {
  const matched = await mapInBatches(deleteFilters, (filter) => readLatest(db, filter))
  const changes = new Map<string, [keyof Delta, Relationship]>()
  for (const { resource, relation, subject } of [...matched.flat(), ...requested.delete])
    changes.set(relationshipKey({ resource, relation, subject }), ['delete', { resource, relation, subject }])
  const replaced = new Set(changes.keys())
  for (const each of requested.touch) changes.set(relationshipKey(each), ['touch', each])
  for (const each of requested.create)
    changes.set(relationshipKey(each), [replaced.has(relationshipKey(each)) ? 'touch' : 'create', each])
  if (changes.size > MAX_CHANGES) throw tooManyChangesError()
  return changes
}

/**
 * Returns the delta that makes the changes, and the delta that restores exactly what is stored now, including caveats
 * and expiry.
 */
export async function computeDeltas(
  db: Clove,
  changes: Iterable<[keyof Delta, Relationship]>,
): Promise<{ apply: Delta; undo: Delta }> {
  const apply: Record<keyof Delta, Relationship[]> = { create: [], touch: [], delete: [] }
  const undo: Record<'touch' | 'delete', Relationship[]> = { touch: [], delete: [] }
  await mapInBatches([...changes], async ([operation, relationship]) => {
    const [before] = await readLatest(db, exactFilter(relationship))
    // A change that would have no effect is left out. Undoing it could bring back a relationship that someone revokes
    // meanwhile.
    if (operation === 'delete' ? !before : operation === 'touch' && before && !before.caveat && !before.expiresAt)
      return
    apply[operation].push(relationship)
    if (before) undo.touch.push(before)
    else undo.delete.push(relationship)
  })
  return { apply, undo }
}
