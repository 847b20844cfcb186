// Bulk import, in two phases. First the relationships are validated and buffered in a Spool, while other writes go on.
// Then all of them are written in one transaction, as one revision.

import { hasCode } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import { isExpired, type Relationship, validateRelationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { RevisionId } from '../../model/revision.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import type { Schema } from '../../schema/schema.js'
import { validateStoredContext } from '../request-limits.js'
import { type Caller, throwIfCancelled, yieldToEventLoop } from '../scheduler.js'
import type { EngineSettings } from '../settings.js'
import type { Spool } from './spool.js'
import type { StagingArea } from './staging-area.js'
import type { WriteQueue } from './write-queue.js'
import { alreadyExistsError } from './write-relationships.js'

const BATCH_BYTES = 64 * 1024

/** Validates each relationship as it arrives, and adds it to the spool. */
export async function spoolRelationships(
  arriving: AsyncIterable<readonly Relationship[]>,
  spool: Spool,
  schema: Schema,
  settings: EngineSettings,
  caller: Caller,
): Promise<void> {
  let batch: Relationship[] = []
  let bytes = 0
  for await (const relationships of arriving) {
    for (const relationship of relationships) {
      validateRelationship(relationship)
      validateStoredContext(relationship, settings)
      checkUpdate(schema, { operation: 'create', relationship })
      batch.push(relationship)
      bytes += relationshipSize(relationship)
      if (bytes < BATCH_BYTES) continue
      await Promise.all([spool.add(batch), yieldToEventLoop()])
      throwIfCancelled(caller)
      batch = []
      bytes = 0
    }
  }
  await spool.add(batch)
}

/**
 * Creates everything in the spool. Duplicates are rare, so the first attempt relies on the store's unique index. Only
 * if that fails does a second attempt look up each key, to name the duplicate or to replace an expired row.
 */
export function importSpool(
  writer: WriteQueue,
  spool: Spool,
  checkedAgainst: Schema,
  caller: Caller,
): Promise<RevisionId> {
  const attempt = (checkKeys: boolean): Promise<RevisionId> =>
    writer.submit(
      { needsOwnTransaction: true, apply: (staging) => createAll(staging, spool, checkedAgainst, checkKeys, caller) },
      caller,
    )
  return attempt(false).catch((error) => {
    if (hasCode(error, 'already_exists')) return attempt(true)
    throw error
  })
}

/**
 * Returns the expired rows that have the same keys as this batch, and must be removed first. Throws for any other
 * duplicate.
 */
async function findExpiredConflicts(
  staging: StagingArea,
  added: readonly Relationship[],
  nowMs: number,
  importedExpired: Set<string>,
): Promise<Relationship[]> {
  const keys = new Set<string>()
  for (const relationship of added) {
    const key = formatKey(relationship)
    if (keys.has(key) || importedExpired.has(key)) throw alreadyExistsError(relationship)
    keys.add(key)
    if (isExpired(relationship, nowMs)) importedExpired.add(key)
  }
  const stored = await staging.find(added)
  const live = stored.find((each) => !isExpired(each, nowMs))
  if (live) throw alreadyExistsError(live)
  return stored
}

async function createAll(
  staging: StagingArea,
  spool: Spool,
  checkedAgainst: Schema,
  checkKeys: boolean,
  caller: Caller,
): Promise<RevisionId> {
  const { nowMs, schema } = staging
  const at = staging.beginRevision({})
  if (!checkKeys) await staging.transaction.expectOnlyAdditions?.(spool.count)
  // A new row replaces an expired one, unless this same import wrote it. Then the import holds a duplicate.
  const importedExpired = new Set<string>()
  for await (const added of spool.batches()) {
    throwIfCancelled(caller)
    if (schema !== checkedAgainst)
      for (const relationship of added) checkUpdate(schema, { operation: 'create', relationship })
    await staging.extendRevision({
      removed: checkKeys ? await findExpiredConflicts(staging, added, nowMs, importedExpired) : [],
      added,
    })
  }
  throwIfCancelled(caller)
  return at
}
