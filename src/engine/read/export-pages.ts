import { relationshipSize } from '../../model/protobuf-size.js'
import type { Relationship } from '../../model/relationship.js'
import type { Batch } from './paging.js'
import { MOST_STREAMED_BYTES } from '../request-limits.js'

/** Regroups ordered relationships into pages of one resource type, cut by count and by bytes. */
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
      const full = items.length === pageSize || bytes + size > MOST_STREAMED_BYTES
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
