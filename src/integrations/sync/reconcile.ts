// The second half of a sync run. It compares the relationships that the source produced with the stored ones, and
// writes the difference. The first half is read/read-source.ts, and run.ts calls the two in order.
//
// Sync treats a stored relationship that the source did not produce as revoked. So it may delete a relationship only if
// all of these hold:
//
// 1. The file owns the relationship's relation. `compareWithStored` reads no other relation, so no other can have a
//    surplus.
// 2. The whole source was read, and did not produce the relationship. After a partial read, every unread row would look
//    revoked. So nothing here is called until `readSource` has returned, and that throws whenever rows may be missing:
//    on a failed query, a timeout, a lost connection, an invalid id, pages that do not add up (read/paging.ts), or a
//    result that MySQL cut short (sources/mysql/completeness.ts).
// 3. The run is not a large deletion (`isLargeDelete`), unless the user allows one. This limits the damage from a query
//    that succeeds but returns too little.

import type { Clove } from '../../client/index.js'
import { formatSchema } from '../../schema/print/format.js'
import { readStoredSchema } from '../schema/stored-schema.js'
import type { ImpliedSchema } from './implied-schema.js'
import type { RelationshipDiff } from './relationship-diff.js'

const MAX_UPDATES_PER_WRITE = 1000
/** A run may delete this many relationships whatever their share, unless it would leave none. */
const MAX_SMALL_DELETE = 10

/** Counts of relationships, within the relations that the file owns. */
export interface DiffSummary {
  /** Those to write: the source produced them, and they are not stored, or are stored with a caveat or an expiry. */
  readonly missing: number
  /** Those to delete: they are stored, and the source did not produce them. */
  readonly surplus: number
  readonly stored: number
  readonly desired: number
  readonly changesSchema: boolean
}

/** Adds the stored relationships of the relations that the file owns to `diff`, and counts the differences. */
export async function compareWithStored(
  db: Clove,
  impliedSchema: ImpliedSchema,
  diff: RelationshipDiff,
  signal: AbortSignal,
  onRead: () => void,
): Promise<DiffSummary> {
  const schema = await readStoredSchema(db)
  const changesSchema = formatSchema(impliedSchema.mergeInto(schema)) !== formatSchema(schema)
  for (const [resourceType, relation] of impliedSchema.ownedRelationsIn(schema)) {
    for await (const { resource, subject, caveat, expiresAt } of db.read(
      { resourceType, relation },
      { consistency: 'fully_consistent', signal },
    )) {
      diff.addStored(`${resource}#${relation}@${subject}`, !caveat && !expiresAt)
      onRead()
    }
  }
  return {
    missing: diff.count('missing'),
    surplus: diff.count('surplus'),
    stored: diff.count('stored'),
    desired: diff.count('desired'),
    changesSchema,
  }
}

export function isLargeDelete({ surplus, stored, desired }: DiffSummary, maxShare: number): boolean {
  return surplus > stored * maxShare && (surplus > MAX_SMALL_DELETE || desired === 0)
}

/**
 * Writes the difference, atomically if it fits in one write. Otherwise the deletions go first, and if the run is
 * interrupted, the next run writes the rest.
 */
export async function applyDiff(
  db: Clove,
  diff: RelationshipDiff,
  { missing, surplus }: DiffSummary,
  signal: AbortSignal,
  onWritten: (count: number) => void,
): Promise<void> {
  const [deletions, touches] = [
    diff.batches('surplus', MAX_UPDATES_PER_WRITE),
    diff.batches('missing', MAX_UPDATES_PER_WRITE),
  ]
  if (missing + surplus === 0) return
  if (missing + surplus <= MAX_UPDATES_PER_WRITE)
    return void (await db.write({ delete: [...deletions].flat(), touch: [...touches].flat() }, { signal }))
  for (const [operation, batches] of [
    ['delete', deletions],
    ['touch', touches],
  ] as const) {
    for (const lines of batches) {
      await db.write({ [operation]: lines }, { signal })
      onWritten(lines.length)
    }
  }
}
