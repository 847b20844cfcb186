// Cuts the stream of a bulk export into the pages that are sent as messages.

import { relationshipSize } from '../../model/protobuf-size.js'
import type { Relationship } from '../../model/relationship.js'
import { MAX_STREAMED_BYTES } from '../request-limits.js'
import type { Batch } from './paging.js'

/** Each page holds one resource type, at most `pageSize` relationships, and no more bytes than fit in a message. */
export async function* exportPages(
  batches: AsyncIterable<Batch<Relationship>>,
  pageSize: number,
): AsyncIterable<Batch<Relationship>> {
  let items: Relationship[] = []
  let bytes = 0
  let last: Batch<Relationship> | undefined
  for await (const batch of batches) {
    last = batch
    for (const relationship of batch.items) {
      const size = relationshipSize(relationship)
      const full = items.length === pageSize || bytes + size > MAX_STREAMED_BYTES
      if (items.length > 0 && (full || items[0].resourceType !== relationship.resourceType)) {
        yield { ...batch, items }
        items = []
        bytes = 0
      }
      items.push(relationship)
      bytes += size
    }
  }
  if (last) yield { ...last, items }
}
