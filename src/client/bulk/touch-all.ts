// Touches batches of relationships on a server, several batches at a time and in no fixed order, for `clove import`.

import { toUpdate } from '../../api/convert/to-wire.js'
import { CloveError } from '../../model/errors.js'
import type { Relationship } from '../../model/relationship.js'
import type { Channel } from '../remote/channel.js'
import { formatRelationshipCount, withNote } from './partial-failure.js'

export interface TouchAllOptions {
  /** How many writes may be in flight at once. */
  readonly workers: number
  /** Called after each write, with the size of its batch. */
  onWritten(count: number): void
}

/**
 * Returns the number of relationships written. After a failure no new batch starts, and those in flight are awaited.
 */
export async function touchAll(
  channel: Channel,
  batches: AsyncIterable<readonly Relationship[]>,
  { workers, onWritten }: TouchAllOptions,
): Promise<number> {
  let total = 0
  // The workers share one iterator, so it ends for all of them when one leaves its loop.
  const work = async (): Promise<void> => {
    for await (const batch of batches) {
      const updates = batch.map((relationship) => toUpdate({ operation: 'touch', relationship }))
      await channel.unary('WriteRelationships', { updates })
      total += batch.length
      onWritten(batch.length)
    }
  }
  const outcomes = await Promise.allSettled(Array.from({ length: workers }, work))
  const failure = outcomes.find((outcome) => outcome.status === 'rejected')?.reason
  if (failure === undefined) return total
  if (!(failure instanceof CloveError)) throw failure
  throw withNote(failure, `The import stopped after ${formatRelationshipCount(total)}. It can be run again.`)
}
