// Splits an import into batches, and implements its `skip` and `touch` conflict modes with ordinary writes. The library
// and the command line both use it.

import type { Caller } from '../engine/scheduler.js'
import { hasCode } from '../model/errors.js'
import { relationshipSize } from '../model/protobuf-size.js'
import type { Relationship, Update } from '../model/relationship.js'
import { formatKey } from '../model/relationship-text.js'
import type { Backend } from './backend.js'

export interface ImportResult {
  readonly written: number
  readonly skipped: number
}

type Batches = AsyncIterable<readonly Relationship[]>
type WriteBackend = Pick<Backend, 'write'>

const MAX_BATCH_RELATIONSHIPS = 1000
const MAX_BATCH_BYTES = 1024 * 1024
/** How many parts `createMissing` splits a batch into. Two splits reduce 1,000 relationships to single ones. */
const PARTS_PER_SPLIT = 32

/** Groups relationships into batches that are small enough for any server to accept in one message. */
export async function* inBatches<T>(
  source: Iterable<T> | AsyncIterable<T>,
  convert: (item: T) => Relationship,
  maxCount = MAX_BATCH_RELATIONSHIPS,
): Batches {
  let batch: Relationship[] = []
  let bytes = 0
  for await (const item of source) {
    const relationship = convert(item)
    bytes += relationshipSize(relationship)
    if (batch.push(relationship) < maxCount && bytes < MAX_BATCH_BYTES) continue
    yield batch
    batch = []
    bytes = 0
  }
  if (batch.length > 0) yield batch
}

const dedupeByKey = (batch: readonly Relationship[]): Relationship[] => [
  ...new Map(batch.map((each) => [formatKey(each), each])).values(),
]

function writeAll(
  backend: WriteBackend,
  operation: Update['operation'],
  batch: readonly Relationship[],
  caller: Caller,
): Promise<string> {
  return backend.write({ updates: batch.map((relationship) => ({ operation, relationship })) }, caller)
}

/**
 * Writes batch by batch, so the import as a whole is not atomic. If the input has two relationships with the same key,
 * `touch` keeps the later one and `skip` the earlier one.
 */
export async function importWithConflicts(
  backend: WriteBackend,
  batches: Batches,
  onConflict: 'skip' | 'touch',
  caller: Caller,
): Promise<ImportResult> {
  let [written, seen] = [0, 0]
  for await (const batch of batches) {
    seen += batch.length
    if (onConflict === 'skip')
      written += await createMissing(backend, dedupeByKey(batch.toReversed()).reverse(), caller)
    else written += await writeAll(backend, 'touch', dedupeByKey(batch), caller).then(() => batch.length)
  }
  return { written, skipped: seen - written }
}

/**
 * Creates the relationships that do not exist yet, and returns how many it created.
 *
 * After a conflict, the batch is split and each part is tried again. A relationship is skipped only when the server
 * rejects it on its own, so the result is correct even while other clients write.
 */
async function createMissing(backend: WriteBackend, batch: readonly Relationship[], caller: Caller): Promise<number> {
  try {
    await writeAll(backend, 'create', batch, caller)
    return batch.length
  } catch (error) {
    if (!hasCode(error, 'already_exists')) throw error
  }
  if (batch.length === 1) return 0
  const size = Math.ceil(batch.length / PARTS_PER_SPLIT)
  const parts = Array.from({ length: Math.ceil(batch.length / size) }, (_, index) =>
    batch.slice(index * size, (index + 1) * size),
  )
  let created = 0
  if (size > 1) {
    for (const part of parts) created += await createMissing(backend, part, caller)
    return created
  }
  for (const outcome of await Promise.allSettled(parts.map((part) => createMissing(backend, part, caller)))) {
    if (outcome.status === 'rejected') throw outcome.reason
    created += outcome.value
  }
  return created
}
