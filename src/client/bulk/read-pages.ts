// Pages through a listing with the server's own cursors, for `clove relationship read` and the lookups. It passes on
// each reply as the server sent it. (The library pages with ../paging.ts, which has cursors of its own.)

import { isTransient } from '../remote/retry.js'

export interface Cursor {
  readonly token: string
}

export interface PagedReply {
  readonly afterResultCursor?: Cursor | null
}

export interface PageOptions<Reply> {
  /** Makes one call, for a page or for everything. */
  call(cursor: Cursor | undefined): AsyncIterable<readonly Reply[]>
  /** The limit that each call states, or 0 for none. A cursor is valid only with the same limit. */
  readonly pageLimit?: number
  /** How many results to read in total, or 0 for all. */
  readonly limit?: number
  /** Where to start, from an earlier listing. */
  readonly cursor?: string
}

export interface PagingResult {
  /** The cursor of the last result, or the starting cursor if there was no result. */
  readonly cursor: Cursor | undefined
  /** True if a full page ended without a cursor, so that the next page could not be requested. */
  readonly isCutShort: boolean
}

/** Passes replies to `onReplies` as they arrive, until it has `limit` of them or a page is shorter than `pageLimit`. */
export async function readPages<Reply extends PagedReply>(
  options: PageOptions<Reply>,
  onReplies: (replies: readonly Reply[]) => Promise<void>,
): Promise<PagingResult> {
  const limit = options.limit || Number.POSITIVE_INFINITY
  let cursor = options.cursor ? { token: options.cursor } : undefined
  let count = 0
  for (let hasMore = true; hasMore && count < limit; ) {
    const countBefore = count
    try {
      for await (const batch of options.call(cursor)) {
        const replies = batch.slice(0, limit - count)
        cursor = replies.at(-1)?.afterResultCursor ?? undefined
        await onReplies(replies)
        count += replies.length
        if (count === limit) break
      }
      hasMore = count - countBefore >= (options.pageLimit || Number.POSITIVE_INFINITY)
      if (hasMore && !cursor) return { cursor, isCutShort: true }
    } catch (error) {
      // The channel does not resume an interrupted page, but the next page can start at the last cursor.
      if (!options.pageLimit || !cursor || count === countBefore || !isTransient(error)) throw error
    }
  }
  return { cursor, isCutShort: false }
}
