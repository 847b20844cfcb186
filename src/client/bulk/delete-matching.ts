// Deletes the relationships on a server that match a filter, in one transaction or in several, for
// `clove relationship bulk-delete`.

import { v1 } from '@authzed/authzed-node'
import type { Encodable } from '../../api/codec.js'
import { CloveError } from '../../model/errors.js'
import type { Channel, ResponseOf } from '../remote/channel.js'
import { formatRelationshipCount, mayHaveTakenEffect, withNote } from './partial-failure.js'

const { PARTIAL } = v1.DeleteRelationshipsResponse_DeletionProgress

export interface DeleteMatchingOptions {
  readonly filter: Encodable<v1.RelationshipFilter>
  /** The most to delete in one transaction, or 0 for no limit. */
  readonly limit: number
  /** If false and more than `limit` match, nothing is deleted, and the error's code is `too_many_to_delete`. */
  readonly allowSeveralTransactions: boolean
  /** Called after each transaction, with the number that it deleted. */
  onDeleted(count: number): void
}

/**
 * Returns the last transaction's reply, with the total of all transactions as its count. A `CloveError` other than
 * `too_many_to_delete` says how many relationships had been deleted.
 */
export async function deleteMatching(
  channel: Channel,
  { filter, limit, allowSeveralTransactions, onDeleted }: DeleteMatchingOptions,
): Promise<ResponseOf<'DeleteRelationships'>> {
  const request = {
    relationshipFilter: filter,
    optionalLimit: limit,
    optionalAllowPartialDeletions: allowSeveralTransactions && limit > 0,
  }
  let total = 0
  try {
    for (;;) {
      const reply = await channel.unary('DeleteRelationships', request)
      const count = Number(reply.relationshipsDeletedCount)
      total += count
      onDeleted(count)
      if (!allowSeveralTransactions || reply.deletionProgress !== PARTIAL)
        return { ...reply, relationshipsDeletedCount: String(total) }
    }
  } catch (error) {
    if (!(error instanceof CloveError) || error.code === 'too_many_to_delete') throw error
    const inDoubtNote = mayHaveTakenEffect(error) ? ', and perhaps more' : ''
    throw withNote(error, `deleted: ${formatRelationshipCount(total)}${inDoubtNote}`)
  }
}
