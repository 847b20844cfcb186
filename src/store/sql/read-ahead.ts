// Pages through a table with one page of prefetch, so that the database and the caller work at the same time. Both SQL
// stores use it for `readAll`.

import type { RelationshipPages } from '../store.js'
import { fromRow, type ShortRow } from './rows.js'

/** A page of rows, and the position from which to fetch the next. The position is null when no rows were left. */
export type RowPage<Position> = readonly [rows: readonly ShortRow[] | null, end: Position | null]

/** Yields each page, and fetches the next one while the caller works on it. */
export async function* readAhead<Position>(
  start: Position,
  fetchAfter: (position: Position) => Promise<RowPage<Position>>,
): RelationshipPages {
  for (let next = fetchAfter(start); ; ) {
    const [rows, end] = await next
    if (end === null) return
    next = fetchAfter(end)
    // A caller that stops early never awaits the prefetched page, whose failure would be an unhandled rejection.
    next.catch(() => {})
    yield rows?.map(fromRow) ?? []
  }
}
