// The changes that a dual write makes to relationships, and the changes that undo them.
import type { Changes, Clove, Filter, Relationship } from '../../../client/index.js'
import { hasCode } from '../../../model/errors.js'
import { collect, mapFewAtOnce } from '../../../model/concurrency/batches.js'
import { StatusError } from '../status.js'

/** One write holds 1,000 changes, some of which are the workflow's own. */
export const MAX_CHANGES = 990

export interface Delta {
  readonly create?: readonly Relationship[]
  readonly touch: readonly Relationship[]
  readonly delete: readonly Relationship[]
}

export const tooManyChanges = (): StatusError =>
  new StatusError(413, `the request would change more than ${MAX_CHANGES} relationships`)

/** False, and nothing is written, if a precondition fails. */
export function writeIfAllowed(db: Clove, changes: Changes): Promise<boolean> {
  return db.write(changes).then(
    () => true,
    (error) => (hasCode(error, 'precondition_failed') ? false : Promise.reject(error)),
  )
}

export const textOf = ({ resource, relation, subject }: Relationship): string => `${resource}#${relation}@${subject}`

export function exactly({ resource, relation, subject }: Relationship): Filter {
  const [[resourceType, resourceId], [subjectType, subjectId, subjectRelation = '']] = [resource, subject].map((each) =>
    each.split(/[:#]/),
  )
  return { resourceType, resourceId, relation, subjectType, subjectId, subjectRelation }
}

export async function readNow(db: Clove, filter: Filter): Promise<Relationship[]> {
  const found = await collect(db.read(filter, { consistency: 'fully_consistent', limit: MAX_CHANGES + 1 }))
  return found.map(({ cursor: _, ...relationship }) => relationship)
}

/** Each relationship that is to change, once. What is both deleted and written is replaced. */
export async function changesOf(
  db: Clove,
  wanted: Required<Delta>,
  deleteFilters: readonly Filter[],
): Promise<Map<string, [keyof Delta, Relationship]>> {
  const matched = await mapFewAtOnce(deleteFilters, (filter) => readNow(db, filter))
  const changes = new Map<string, [keyof Delta, Relationship]>()
  for (const { resource, relation, subject } of [...matched.flat(), ...wanted.delete])
    changes.set(textOf({ resource, relation, subject }), ['delete', { resource, relation, subject }])
  const replaced = new Set(changes.keys())
  for (const each of wanted.touch) changes.set(textOf(each), ['touch', each])
  for (const each of wanted.create) changes.set(textOf(each), [replaced.has(textOf(each)) ? 'touch' : 'create', each])
  if (changes.size > MAX_CHANGES) throw tooManyChanges()
  return changes
}

/** The write that makes the changes, and the one that puts back exactly what is there now, caveats and expiry too. */
export async function deltasOf(
  db: Clove,
  changes: Iterable<[keyof Delta, Relationship]>,
): Promise<{ apply: Delta; undo: Delta }> {
  const apply: Record<keyof Delta, Relationship[]> = { create: [], touch: [], delete: [] }
  const undo: Record<'touch' | 'delete', Relationship[]> = { touch: [], delete: [] }
  await mapFewAtOnce([...changes], async ([operation, relationship]) => {
    const [before] = await readNow(db, exactly(relationship))
    // A change that changes nothing is left out, or undoing it could bring back what someone revokes meanwhile.
    if (operation === 'delete' ? !before : operation === 'touch' && before && !before.caveat && !before.expiresAt)
      return
    apply[operation].push(relationship)
    if (before) undo.touch.push(before)
    else undo.delete.push(relationship)
  })
  return { apply, undo }
}
