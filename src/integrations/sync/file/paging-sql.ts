// Inspects and rewrites the SQL of a paged query, for read/paging.ts. It works with regular expressions and not with a
// parser, and leaves alone any SQL that it does not recognise.

import { enclosingParentheses } from '../sources/sql-text.js'

/** What may follow a whole condition, or a whole LIMIT clause. */
const CLAUSE_END = String.raw`(?=\s*(?:$|[);#]|--|/\*|\b(?:AND|OR|ORDER|GROUP|HAVING|WINDOW|LIMIT|OFFSET|UNION|WHERE|JOIN|LEFT|INNER|ROWS?)\b))`
/**
 * Matches `?<cursor>`: alone, spliced in, in a CAST, or as the only argument of a function. A `::type` or a collation
 * may follow.
 */
const CURSOR = String.raw`(?:\?<cursor(?:\|unquoted)?>|'\?<cursor\|unquoted>'|\w*\s*\(\s*\?<cursor>(?:\s+AS\s+[\w ]+)?\s*\))(?:\s*::\s*\w+)?(?:\s+COLLATE\s+[\w"-]+)?`
const COLUMN = String.raw`[\w."\x60]+`
/**
 * Matches `<`, `<=`, `>` or `>=`. It excludes the end of `<>`, `->` or a `?<name>`. It also excludes a comparison
 * under NOT, where making it true would match no row.
 */
const COMPARISON = String.raw`(?<![<>@#|-]|\?<[\w|]+|\bNOT[\s(]+${COLUMN}\s*)[<>]=?`
const KEY_FIRST = new RegExp(String.raw`(${COMPARISON})\s*${CURSOR}${CLAUSE_END}`, 'gi')
const CURSOR_FIRST = new RegExp(
  String.raw`(?<=\b(?:WHERE|AND|OR|ON|HAVING)[\s(]+)${CURSOR}(\s*[<>]=?\s*${COLUMN})${CLAUSE_END}`,
  'gi',
)
const ROW_COUNT = new RegExp(
  String.raw`(\b(?:LIMIT(?:\s*(?:\?<offset(?:\|\w+)?>|\d+)\s*,)?|FETCH\s+(?:FIRST|NEXT))\s*)(\d+|\?<[\w|]+>)${CLAUSE_END}`,
  'gi',
)

/**
 * Makes `KEY > ?<cursor>` true for every row, for the first page. No cursor value could do that, because any value
 * leaves out NULL keys and the key that equals it. The replacement, `KEY > NULL IS NULL`, is true for any KEY in every
 * supported database.
 */
export function withoutCursorBound(sql: string): string {
  return sql.replace(KEY_FIRST, '$1 NULL IS NULL').replace(CURSOR_FIRST, 'NULL$1 IS NULL')
}

/**
 * Returns whether a page with fewer rows than `?<limit>` must be the last one. For that, `LIMIT ?<limit>` must be on
 * the outermost query, with no other limit that could cut a page short. A `LIMIT 1` that ends a subquery is allowed,
 * because that subquery is assumed to return a single value.
 */
export function isLimitedByPlaceholder(sql: string): boolean {
  const last = [...sql.matchAll(ROW_COUNT)].at(-1)
  const limits = sql.match(/(?<!\?<)\b(LIMIT\b(?!\s+1\s*\))|FETCH\s+(FIRST|NEXT)\b)/gi)
  if (!last || !/^\?<limit\b/i.test(last[2]) || limits?.length !== 1) return false
  if (sql.match(/\?<limit\b/gi)?.length !== 1) return false
  const rest = sql.slice(last.index)
  return rest.split(')').length <= rest.split('(').length
}

/**
 * Rewrites a query so that it can return all of its rows as one page. In the outermost query, and in each subquery that
 * contains the cursor or offset, the count of each LIMIT becomes `?<limit>`, except in `LIMIT 1`.
 */
export function withLimitPlaceholder(sql: string): string {
  const enclosing = enclosingParentheses(sql)
  const pagedScopes = new Set([-1])
  for (const { index } of sql.matchAll(/\?<(cursor|offset)\b/gi))
    for (let open = enclosing[index]; open >= 0; open = enclosing[open]) pagedScopes.add(open)
  const limits = [...sql.matchAll(ROW_COUNT)]
  // In a query without `?<limit>`, the last LIMIT sets the page size, unless it comes before the cursor.
  const last = /\?<limit\b/i.test(sql) ? undefined : limits.at(-1)
  const pageLimitIndex = last && !/\?<cursor\b/i.test(sql.slice(last.index)) ? last.index : undefined
  return sql.replace(ROW_COUNT, (whole, start, count, at) =>
    at === pageLimitIndex || (pagedScopes.has(enclosing[at]) && !/^(1$|\?<limit\b)/i.test(count))
      ? `${start}?<limit>`
      : whole,
  )
}
