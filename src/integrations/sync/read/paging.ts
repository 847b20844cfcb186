// Reads a paged query so that each row is given once, or the read fails.
//
// The file supplies the SQL, so its order may have ties, or not follow the key at all. Two checks guard against that.
// Each page reads one row ahead, and the next must begin with that row. And unless the keys prove that nothing was lost,
// the query is run once more as a single page, which must hold the same rows.
import { isDeepStrictEqual } from 'node:util'
import { quote } from '../../../model/errors.js'
import type { Resource } from '../file/expression.js'
import type { Paging, Query } from '../file/query.js'
import { RowDigest } from './row-digest.js'
import type { Row } from '../sources/rows.js'
import type { Parameter, Source } from '../sources/source.js'

export const MOST_PAGE_BYTES = 3 * 1024 * 1024
/** The limit of the single page that checks the others. It leaves a query room to add to it within 32 bits. */
const MAX_PAGED_ROWS = 1_000_000_000

export interface PageLimits {
  /** In place of the file's `page_size`. */
  readonly rows?: number
  readonly bytes: number
}

/** Takes a row, and gives the size of what it made of it. */
export type Consume = (row: Row) => number

function sizeOf(row: Row): number {
  let bytes = 500
  for (const [name, value] of row)
    bytes +=
      name.length + (typeof value === 'string' || value instanceof Uint8Array ? value.length : value === null ? 0 : 16)
  return bytes
}

function keyOf(query: Query, { primaryKey, strategy }: Paging, row: Row): Parameter {
  const key = row.get(primaryKey)
  if (key === undefined)
    throw query.at.error(`primary key not found in query results: there is no column ${quote(primaryKey)}`)
  if (strategy === 'offset' || typeof key === 'string' || typeof key === 'bigint' || key instanceof Uint8Array)
    return key as Parameter
  throw query.at.error(
    `unexpected type for primary key: ${quote(primaryKey)} must be text, bytes or an integer, and never NULL; page by another column, or not at all`,
  )
}

/** 1 if the second key is greater, -1 if it is less, and 0 if they are equal or have no order here. */
function directionOf(first: Parameter, second: Parameter): number {
  if (first instanceof Uint8Array && second instanceof Uint8Array) return Buffer.compare(second, first)
  if (first === null || second === null || typeof first === 'object' || typeof first !== typeof second) return 0
  return second > first ? 1 : second < first ? -1 : 0
}

/** The rows that have been consumed so far. */
class Consumed {
  readonly digest = new RowDigest()
  lastKey: Parameter = null
  /** Whether the keys have only risen or only fallen, which proves that no row came twice. */
  isMonotonic = true
  private direction = 0

  add(row: Row, key: Parameter): void {
    if (this.digest.count > 0 && this.isMonotonic) {
      const direction = directionOf(this.lastKey, key)
      this.direction ||= direction
      this.isMonotonic = direction !== 0 && direction === this.direction
    }
    this.digest.add(row)
    this.lastKey = key
  }
}

class PagedRead {
  private readonly consumed = new Consumed()

  constructor(
    private readonly source: Source,
    private readonly query: Query,
    private readonly paging: Paging,
    private readonly resource: Resource | undefined,
  ) {}

  async run(limits: PageLimits, consume: Consume): Promise<void> {
    const pages = await this.readPages(limits, consume)
    const isProven = this.paging.limited && (pages === 1 || this.hasDistinctOffsets)
    if (!isProven) await this.verify()
  }

  /** Offsets give as many rows as the query has, so none is missing if none came twice. A cursor can pass over some. */
  private get hasDistinctOffsets(): boolean {
    return this.paging.strategy === 'offset' && this.consumed.isMonotonic
  }

  /** A page ends at its row limit or its size, and the next starts at the first row that was not consumed. */
  private async readPages(limits: PageLimits, consume: Consume): Promise<number> {
    const { query, paging, consumed } = this
    const maxRows = limits.rows ?? paging.pageRows
    const pageEnds = new Set<string>()
    let pageRows = maxRows
    let next: { readonly key: Parameter } | undefined

    for (let pages = 1; ; pages++) {
      let [taken, bytes] = [0, 0]
      const expected = next
      next = undefined
      await this.fetch(pages === 1 ? 'first' : 'next', pageRows + 1, (row) => {
        if (next) return
        const [key, size] = [keyOf(query, paging, row), sizeOf(row)]
        if (taken === 0 && expected && !isDeepStrictEqual(key, expected.key))
          throw this.lostRows('a page does not begin where the one before it ended')
        if (taken === pageRows || (taken > 0 && bytes + size > limits.bytes)) next = { key }
        else {
          // Noted first, as `consume` may add to the row.
          consumed.add(row, key)
          bytes += consume(row) || size
          taken++
        }
      })

      if (expected && taken === 0) throw this.lostRows('a page that should have had rows is empty')
      if (!next && (paging.limited || taken === 0)) return pages
      if (paging.strategy === 'cursor') {
        const { lastKey } = consumed
        const end = lastKey instanceof Uint8Array ? Buffer.from(lastKey).toString('hex') : String(lastKey)
        if (isDeepStrictEqual((next as typeof expected)?.key, lastKey) || pageEnds.has(end))
          throw this.lostRows('a key is repeated')
        pageEnds.add(end)
      }
      // Asking for many more large rows than fit would fetch each of them many times.
      pageRows = Math.min(maxRows, 2 * taken)
    }
  }

  /** Where no row came twice, the count is enough. A column such as RAND() may then differ from one read to the next. */
  private async verify(): Promise<void> {
    const { digest, isMonotonic } = this.consumed
    const whole = new RowDigest()
    const mismatch = (): Error => this.lostRows('the pages do not add up to the whole result')
    let count = 0
    await this.fetch('whole', MAX_PAGED_ROWS, (row) => {
      if (++count > digest.count) throw mismatch()
      if (!isMonotonic) whole.add(row)
    })
    if (!isMonotonic && !whole.equals(digest)) throw mismatch()
    if (count < digest.count && !this.hasDistinctOffsets)
      throw this.query.at.error(
        'the query cannot be read as one page, which checks that no row was lost; limit it only by `LIMIT ?<limit>`',
      )
  }

  private fetch(page: 'first' | 'next' | 'whole', limit: number, onRow: (row: Row) => void): Promise<void> {
    const { source, query, resource, consumed } = this
    const offset = BigInt(page === 'next' ? consumed.digest.count : 0)
    const statementFrom = (cursor: Parameter) =>
      query.statement(source.quote, resource, { page, limit: BigInt(limit), offset, cursor })
    if (page !== 'next' && this.paging.strategy === 'cursor') return source.firstPage(statementFrom, onRow)
    return source.query(statementFrom(consumed.lastKey), onRow)
  }

  private lostRows(fault: string): Error {
    return this.query.at.error(
      `${fault}, so rows would be lost; ORDER BY the \`primary_key\` ${quote(this.paging.primaryKey)}, which must be unique and never NULL, or take the paging out`,
    )
  }
}

/** Gives each row of a query to `consume` once. If this fails, whatever was made of the rows must be thrown away. */
export function readRows(
  source: Source,
  query: Query,
  resource: Resource | undefined,
  limits: PageLimits,
  consume: Consume,
): Promise<void> {
  if (!query.paging) return source.query(query.statement(source.quote, resource), consume)
  return new PagedRead(source, query, query.paging, resource).run(limits, consume)
}
