import type { Caller } from '../engine/scheduler.js'
import { hasCode } from '../model/errors.js'
import { relationshipSize } from '../model/protobuf-size.js'
import type { Relationship, Update } from '../model/relationship.js'
import { formatKey } from '../model/relationship-text.js'
import type { Backend } from './backend.js'

export interface Imported {
  readonly written: number
  readonly skipped: number
}

type Batches = AsyncIterable<readonly Relationship[]>
type Writing = Pick<Backend, 'write'>

const BATCH_RELATIONSHIPS = 1000
const BATCH_BYTES = 1024 * 1024
/** Two splits take a batch down to single relationships. */
const SPLIT_WAYS = 32

/** Groups relationships into batches that every server takes in one message. */
export async function* inBatches<T>(
  source: Iterable<T> | AsyncIterable<T>,
  convert: (item: T) => Relationship,
  most = BATCH_RELATIONSHIPS,
): Batches {
  let batch: Relationship[] = []
  let bytes = 0
  for await (const item of source) {
    const relationship = convert(item)
    bytes += relationshipSize(relationship)
    if (batch.push(relationship) < most && bytes < BATCH_BYTES) continue
    yield batch
    batch = []
    bytes = 0
  }
  if (batch.length > 0) yield batch
}

const distinct = (batch: readonly Relationship[]): Relationship[] => [
  ...new Map(batch.map((each) => [formatKey(each), each])).values(),
]

function writeAll(
  backend: Writing,
  operation: Update['operation'],
  batch: readonly Relationship[],
  caller: Caller,
): Promise<string> {
  return backend.write({ updates: batch.map((relationship) => ({ operation, relationship })) }, caller)
}

/** Writes batch by batch. Of two relationships with one key, `touch` keeps the later and `skip` the earlier. */
export async function importOverConflicts(
  backend: Writing,
  batches: Batches,
  onConflict: 'skip' | 'touch',
  caller: Caller,
): Promise<Imported> {
  let [written, seen] = [0, 0]
  for await (const batch of batches) {
    seen += batch.length
    if (onConflict === 'skip') written += await createNew(backend, distinct(batch.toReversed()).reverse(), caller)
    else written += await writeAll(backend, 'touch', distinct(batch), caller).then(() => batch.length)
  }
  return { written, skipped: seen - written }
}

/** Narrows a conflict down, so that only what exists is skipped, and the server decides that even under other writers. */
async function createNew(backend: Writing, batch: readonly Relationship[], caller: Caller): Promise<number> {
  try {
    await writeAll(backend, 'create', batch, caller)
    return batch.length
  } catch (error) {
    if (!hasCode(error, 'already_exists')) throw error
  }
  if (batch.length === 1) return 0
  const size = Math.ceil(batch.length / SPLIT_WAYS)
  const parts = Array.from({ length: Math.ceil(batch.length / size) }, (_, index) =>
    batch.slice(index * size, (index + 1) * size),
  )
  let created = 0
  if (size > 1) {
    for (const part of parts) created += await createNew(backend, part, caller)
    return created
  }
  for (const outcome of await Promise.allSettled(parts.map((part) => createNew(backend, part, caller)))) {
    if (outcome.status === 'rejected') throw outcome.reason
    created += outcome.value
  }
  return created
}
