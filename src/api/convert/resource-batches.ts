// Packs the results of LookupResources into batched messages, for a request that sets `optional_response_batch_size`.

import type { Batch } from '../../engine/read/paging.js'
import { MAX_STREAMED_BYTES } from '../../engine/request-limits.js'
import type { LookupMatch } from '../../evaluate/query.js'
import type { Encodable } from '../codec.js'
import type { LookupResourcesResponse, LookupResourcesResult } from '../messages/newer.js'
import { LOOKUP_PERMISSIONSHIP, toCaveatInfo } from './to-wire.js'

/** An upper bound on the protobuf tags and lengths around a result, or around one of its missing parameters. */
const FRAMING_BYTES = 16

function estimateBytes({ id, answer }: LookupMatch): number {
  const texts = answer.kind === 'conditional' ? [id, ...answer.missing] : [id]
  return texts.reduce((sum, text) => sum + text.length + FRAMING_BYTES, 0)
}

/** Each message holds `size` results. Only the last one, or one that reaches the byte limit, holds fewer. */
export async function* toBatchedResponses(
  batches: AsyncIterable<Batch<LookupMatch>>,
  size: number,
): AsyncIterable<Encodable<LookupResourcesResponse>[]> {
  let results: Encodable<LookupResourcesResult>[] = []
  let bytes = 0
  const flush = ({ token, cursorAfter }: Batch<LookupMatch>, last: LookupMatch): Encodable<LookupResourcesResponse> => {
    const batched = { results, afterCursor: { token: cursorAfter(last) } }
    results = []
    bytes = 0
    return { lookedUpAt: { token }, batched }
  }
  let latest: Batch<LookupMatch> | undefined
  for await (latest of batches) {
    const messages: Encodable<LookupResourcesResponse>[] = []
    for (const match of latest.items) {
      const { id, answer } = match
      results.push({
        resourceObjectId: id,
        permissionship: LOOKUP_PERMISSIONSHIP[answer.kind],
        partialCaveatInfo: toCaveatInfo(answer),
      })
      bytes += estimateBytes(match)
      if (results.length === size || bytes > MAX_STREAMED_BYTES) messages.push(flush(latest, match))
    }
    if (messages.length > 0) yield messages
  }
  if (latest && results.length > 0) yield [flush(latest, latest.items[latest.items.length - 1])]
}
