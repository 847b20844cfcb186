import type { Batch } from '../../engine/read/paging.js'
import { MOST_STREAMED_BYTES } from '../../engine/request-limits.js'
import type { Found } from '../../evaluate/query.js'
import type { Encodable } from '../codec.js'
import type { LookupResourcesResponse, LookupResourcesResult } from '../messages/newer.js'
import { LOOKUP_PERMISSIONSHIP, toCaveatInfo } from './to-wire.js'

/** More than the tags and lengths around a result, or around one of its missing parameters. */
const FRAMING_BYTES = 16

function sizeOf({ id, answer }: Found): number {
  const texts = answer.kind === 'conditional' ? [id, ...answer.missing] : [id]
  return texts.reduce((sum, text) => sum + text.length + FRAMING_BYTES, 0)
}

/** Packs a lookup's results into messages of `size`. Only the last is shorter, or one that would be too large. */
export async function* inResponseBatches(
  batches: AsyncIterable<Batch<Found>>,
  size: number,
): AsyncIterable<Encodable<LookupResourcesResponse>[]> {
  let results: Encodable<LookupResourcesResult>[] = []
  let bytes = 0
  const take = ({ token, cursorAfter }: Batch<Found>, last: Found): Encodable<LookupResourcesResponse> => {
    const batched = { results, afterCursor: { token: cursorAfter(last) } }
    results = []
    bytes = 0
    return { lookedUpAt: { token }, batched }
  }
  let latest: Batch<Found> | undefined
  for await (latest of batches) {
    const messages: Encodable<LookupResourcesResponse>[] = []
    for (const found of latest.items) {
      const { id, answer } = found
      results.push({
        resourceObjectId: id,
        permissionship: LOOKUP_PERMISSIONSHIP[answer.kind],
        partialCaveatInfo: toCaveatInfo(answer),
      })
      bytes += sizeOf(found)
      if (results.length === size || bytes > MOST_STREAMED_BYTES) messages.push(take(latest, found))
    }
    if (messages.length > 0) yield messages
  }
  if (latest && results.length > 0) yield [take(latest, latest.items[latest.items.length - 1])]
}
