import { hasCode } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import { isExpired, type Relationship, validateRelationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import type { Point } from '../../model/revision.js'
import { checkUpdate } from '../../schema/checks/relationships.js'
import type { Schema } from '../../schema/schema.js'
import type { Draft } from './staging-area.js'
import { type Caller, nextTurn, throwIfAbandoned } from '../scheduler.js'
import { checkStoredContext } from '../request-limits.js'
import type { EngineSettings } from '../settings.js'
import type { Spool } from './spool.js'
import { alreadyExists } from './write-relationships.js'
import type { Writer } from './write-queue.js'

const BATCH_BYTES = 64 * 1024

/** Checks each relationship as it arrives and puts it in the spool. */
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
      checkStoredContext(relationship, settings)
      checkUpdate(schema, { operation: 'create', relationship })
      batch.push(relationship)
      bytes += relationshipSize(relationship)
      if (bytes < BATCH_BYTES) continue
      await Promise.all([spool.add(batch), nextTurn()])
      throwIfAbandoned(caller)
      batch = []
      bytes = 0
    }
  }
  await spool.add(batch)
}

/** Creates all that is in the spool. Keys are rarely taken, so they are looked up only after the store has refused one. */
export function importSpool(writer: Writer, spool: Spool, checkedAgainst: Schema, caller: Caller): Promise<Point> {
  const attempt = (warily: boolean): Promise<Point> =>
    writer.submit({ alone: true, apply: (draft) => createAll(draft, spool, checkedAgainst, warily, caller) }, caller)
  return attempt(false).catch((error) => {
    if (hasCode(error, 'already_exists')) return attempt(true)
    throw error
  })
}

/** Gives the expired rows that give way to a batch, and throws if any other row has one of its keys. */
async function makeWayFor(
  draft: Draft,
  added: readonly Relationship[],
  nowMs: number,
  importedExpired: Set<string>,
): Promise<Relationship[]> {
  const keys = new Set<string>()
  for (const relationship of added) {
    const key = formatKey(relationship)
    if (keys.has(key) || importedExpired.has(key)) throw alreadyExists(relationship)
    keys.add(key)
    if (isExpired(relationship, nowMs)) importedExpired.add(key)
  }
  const stored = await draft.find(added)
  const live = stored.find((each) => !isExpired(each, nowMs))
  if (live) throw alreadyExists(live)
  return stored
}

async function createAll(
  draft: Draft,
  spool: Spool,
  checkedAgainst: Schema,
  warily: boolean,
  caller: Caller,
): Promise<Point> {
  const { nowMs, schema } = draft
  const at = draft.begin({})
  if (!warily) await draft.transaction.expectOnlyAdditions?.(spool.count)
  // An expired row gives way to a new one, but not if this import wrote it.
  const importedExpired = new Set<string>()
  for await (const added of spool.batches()) {
    throwIfAbandoned(caller)
    if (schema !== checkedAgainst)
      for (const relationship of added) checkUpdate(schema, { operation: 'create', relationship })
    await draft.extend({ removed: warily ? await makeWayFor(draft, added, nowMs, importedExpired) : [], added })
  }
  throwIfAbandoned(caller)
  return at
}
