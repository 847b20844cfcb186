// Reads a paged query so that each row is delivered exactly once, or the read fails. A row that paging lost would look
// like a revoked grant, and its relationship would be deleted.
//
// The sync file supplies the SQL, so its order may have ties, or may not follow the key at all. Two checks guard
// against that:
//
// 1. Each page reads one row ahead, and the next page must begin with that row's key.
// 2. Unless the pages themselves prove that no row was lost (see `PagedRead.run`), the query runs once more as a single
//    page, which must hold the same rows.

import { isDeepStrictEqual } from 'node:util'
import { quote } from '../../../model/errors.js'
import type { Resource } from '../file/expression.js'
import type { Paging, QueryTemplate } from '../file/query.js'
import type { Row } from '../sources/rows.js'
import type { Parameter, Source } from '../sources/source.js'
import { RowDigest } from './row-digest.js'

export const MAX_PAGE_BYTES = 3 * 1024 * 1024
/** The `?<limit>` of the single page that checks the others. A query can add to it and still stay within 32 bits. */
const SINGLE_PAGE_LIMIT = 1_000_000_000

export interface PageLimits {
  /** Overrides the file's `page_size`. */
  readonly rows?: number
  readonly bytes: number
}

/**
 * Handles a row, and returns the size in bytes of what it produced. That size counts towards the page's limit. If it is
 * 0, the row's own size counts.
 */
export type RowConsumer = (row: Row) => number

function estimateRowBytes(row: Row): number {
  let bytes = 500
  for (const [name, value] of row)
    bytes +=
      name.length + (typeof value === 'string' || value instanceof Uint8Array ? value.length : value === null ? 0 : 16)
  return bytes
}

function readKey(query: QueryTemplate, { primaryKey, strategy }: Paging, row: Row): Parameter {
  const key = row.get(primaryKey)
  if (key === undefined)
    throw query.at.error(`primary key not found in query results: there is no column ${quote(primaryKey)}`)
  if (strategy === 'offset' || typeof key === 'string' || typeof key === 'bigint' || key instanceof Uint8Array)
    return key as Parameter
  throw query.at.error(
    `unexpected type for primary key: ${quote(primaryKey)} must be text, bytes or an integer, and never NULL; page by another column, or not at all`,
  )
}

/** Returns 1 if the second key is greater, -1 if it is less, and 0 if they are equal or cannot be ordered here. */
function keyDirection(first: Parameter, second: Parameter): number {
  if (first instanceof Uint8Array && second instanceof Uint8Array) return Buffer.compare(second, first)
  if (first === null || second === null || typeof first === 'object' || typeof first !== typeof second) return 0
  return second > first ? 1 : second < first ? -1 : 0
}

/** A summary, in constant memory, of the rows that have been consumed so far. */
class ConsumedRows {
  readonly digest = new RowDigest()
  lastKey: Parameter = null
  /** Whether the keys have only risen or only fallen, which proves that no row came twice. */
  isMonotonic = true
  private direction = 0

  add(row: Row, key: Parameter): void {
    if (this.digest.count > 0 && this.isMonotonic) {
      const direction = keyDirection(this.lastKey, key)
      this.direction ||= direction
      this.isMonotonic = direction !== 0 && direction === this.direction
    }
    this.digest.add(row)
    this.lastKey = key
  }
}

/** One run of a paged query. It reads the pages in order, and applies the two checks described above. */
class PagedRead {
  private readonly consumed = new ConsumedRows()

  constructor(
    private readonly source: Source,
    private readonly query: QueryTemplate,
    private readonly paging: Paging,
    private readonly resource: Resource | undefined,
  ) {}

  async run(limits: PageLimits, consume: RowConsumer): Promise<void> {
    const pages = await this.readPages(limits, consume)
    const isKnownComplete = this.paging.isLimited && (pages === 1 || this.hasDistinctOffsets)
    if (!isKnownComplete) await this.verifyAgainstSinglePage()
  }

  /**
   * Whether the query pages by offset and no row came twice. Offsets return as many rows as the query has, so none can
   * then be missing. That is not true of a cursor, which can skip rows.
   */
  private get hasDistinctOffsets(): boolean {
    return this.paging.strategy === 'offset' && this.consumed.isMonotonic
  }

  /**
   * Reads every page, and returns how many there were. A page ends at its limit of rows or of bytes, and the next one
   * starts at the first row that was not consumed.
   */
  private async readPages(limits: PageLimits, consume: RowConsumer): Promise<number> {
    const { query, paging, consumed } = this
    const maxPageSize = limits.rows ?? paging.pageSize
    const pageEnds = new Set<string>()
    let pageSize = maxPageSize
    let next: { readonly key: Parameter } | undefined

    for (let pages = 1; ; pages++) {
      let [rowCount, bytes] = [0, 0]
      const expected = next
      next = undefined
      await this.fetch(pages === 1 ? 'first' : 'next', pageSize + 1, (row) => {
        if (next) return
        const [key, size] = [readKey(query, paging, row), estimateRowBytes(row)]
        if (rowCount === 0 && expected && !isDeepStrictEqual(key, expected.key))
          throw this.lostRowsError('a page does not begin where the one before it ended')
        if (rowCount === pageSize || (rowCount > 0 && bytes + size > limits.bytes)) next = { key }
        else {
          // The row is recorded first, because `consume` may add a column to it.
          consumed.add(row, key)
          bytes += consume(row) || size
          rowCount++
        }
      })

      if (expected && rowCount === 0) throw this.lostRowsError('a page that should have had rows is empty')
      if (!next && (paging.isLimited || rowCount === 0)) return pages
      if (paging.strategy === 'cursor') {
        const { lastKey } = consumed
        const end = lastKey instanceof Uint8Array ? Buffer.from(lastKey).toString('hex') : String(lastKey)
        if (isDeepStrictEqual((next as typeof expected)?.key, lastKey) || pageEnds.has(end))
          throw this.lostRowsError('a key is repeated')
        pageEnds.add(end)
      }
      // Rows that do not fit in a page are fetched again for the next, so the page size follows the number that did
      // fit.
      pageSize = Math.min(maxPageSize, 2 * rowCount)
    }
  }

  /**
   * Reads the query as one page, and compares that with the consumed rows. If the keys show that no row came twice,
   * only the counts are compared, which lets a column such as RAND() differ between the two reads.
   */
  private async verifyAgainstSinglePage(): Promise<void> {
    const { digest, isMonotonic } = this.consumed
    const whole = new RowDigest()
    const mismatchError = (): Error => this.lostRowsError('the pages do not add up to the whole result')
    let count = 0
    await this.fetch('whole', SINGLE_PAGE_LIMIT, (row) => {
      if (++count > digest.count) throw mismatchError()
      if (!isMonotonic) whole.add(row)
    })
    if (!isMonotonic && !whole.equals(digest)) throw mismatchError()
    if (count < digest.count && !this.hasDistinctOffsets)
      throw this.query.at.error(
        'the query cannot be read as one page, which checks that no row was lost; limit it only by `LIMIT ?<limit>`',
      )
  }

  private fetch(page: 'first' | 'next' | 'whole', limit: number, onRow: (row: Row) => void): Promise<void> {
    const { source, query, resource, consumed } = this
    const offset = BigInt(page === 'next' ? consumed.digest.count : 0)
    const statementForCursor = (cursor: Parameter) =>
      query.toStatement(source.identifierQuote, resource, { page, limit: BigInt(limit), offset, cursor })
    if (page !== 'next' && this.paging.strategy === 'cursor') return source.firstPage(statementForCursor, onRow)
    return source.query(statementForCursor(consumed.lastKey), onRow)
  }

  private lostRowsError(problem: string): Error {
    return this.query.at.error(
      `${problem}, so rows would be lost; ORDER BY the \`primary_key\` ${quote(this.paging.primaryKey)}, which must be unique and never NULL, or take the paging out`,
    )
  }
}

/** Passes each row of a query to `consume` once. If this throws, the caller must discard what it made of the rows. */
export function readRows(
  source: Source,
  query: QueryTemplate,
  resource: Resource | undefined,
  limits: PageLimits,
  consume: RowConsumer,
): Promise<void> {
  if (!query.paging) return source.query(query.toStatement(source.identifierQuote, resource), consume)
  return new PagedRead(source, query, query.paging, resource).run(limits, consume)
}
