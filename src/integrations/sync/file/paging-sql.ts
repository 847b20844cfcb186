// What paging reads from a file's SQL, and the two changes that it makes. SQL that is not recognised is left alone.
import { enclosingParentheses } from '../sources/sql-text.js'

/** What may follow a whole condition, or a whole LIMIT clause. */
const END = String.raw`(?=\s*(?:$|[);#]|--|/\*|\b(?:AND|OR|ORDER|GROUP|HAVING|WINDOW|LIMIT|OFFSET|UNION|WHERE|JOIN|LEFT|INNER|ROWS?)\b))`
/** The token: alone, spliced, in a CAST, or as the one argument of a function; then perhaps `::type` or a collation. */
const CURSOR = String.raw`(?:\?<cursor(?:\|unquoted)?>|'\?<cursor\|unquoted>'|\w*\s*\(\s*\?<cursor>(?:\s+AS\s+[\w ]+)?\s*\))(?:\s*::\s*\w+)?(?:\s+COLLATE\s+[\w"-]+)?`
const COLUMN = String.raw`[\w."\x60]+`
/** Not the end of `<>`, `->` or another token, and not under NOT, where a true comparison would match no row. */
const COMPARISON = String.raw`(?<![<>@#|-]|\?<[\w|]+|\bNOT[\s(]+${COLUMN}\s*)[<>]=?`
const KEY_FIRST = new RegExp(String.raw`(${COMPARISON})\s*${CURSOR}${END}`, 'gi')
const CURSOR_FIRST = new RegExp(
  String.raw`(?<=\b(?:WHERE|AND|OR|ON|HAVING)[\s(]+)${CURSOR}(\s*[<>]=?\s*${COLUMN})${END}`,
  'gi',
)
const ROW_COUNT = new RegExp(
  String.raw`(\b(?:LIMIT(?:\s*(?:\?<offset(?:\|\w+)?>|\d+)\s*,)?|FETCH\s+(?:FIRST|NEXT))\s*)(\d+|\?<[\w|]+>)${END}`,
  'gi',
)

/**
 * Makes `KEY > ?<cursor>` true for every row, for use on a first page. No value would do: each leaves out the key that
 * equals it, and NULL keys. `KEY > NULL IS NULL` is true whatever expression KEY is, in every supported database.
 */
export function withoutCursorBound(sql: string): string {
  return sql.replace(KEY_FIRST, '$1 NULL IS NULL').replace(CURSOR_FIRST, 'NULL$1 IS NULL')
}

/**
 * Whether a page with fewer rows than `?<limit>` must be the last. That needs the limit on the outermost query, and no
 * other that could cut a page short. `LIMIT 1` is taken to be that of a subquery which gives one value.
 */
export function obeysLimit(sql: string): boolean {
  const last = [...sql.matchAll(ROW_COUNT)].at(-1)
  const limits = sql.match(/(?<!\?<)\b(LIMIT\b(?!\s+1\s*\))|FETCH\s+(FIRST|NEXT)\b)/gi)
  if (!last || !/^\?<limit\b/i.test(last[2]) || limits?.length !== 1) return false
  if (sql.match(/\?<limit\b/gi)?.length !== 1) return false
  const rest = sql.slice(last.index)
  return rest.split(')').length <= rest.split('(').length
}

/**
 * Makes a query that can give all of its rows as one page. It puts `?<limit>` in place of the count of each LIMIT in a
 * query or subquery that contains the cursor or offset, except for `LIMIT 1`.
 */
export function withLimitToken(sql: string): string {
  const enclosing = enclosingParentheses(sql)
  const around = new Set([-1])
  for (const { index } of sql.matchAll(/\?<(cursor|offset)\b/gi))
    for (let open = enclosing[index]; open >= 0; open = enclosing[open]) around.add(open)
  const limits = [...sql.matchAll(ROW_COUNT)]
  // Without `?<limit>`, the closing limit sets the size of a page, unless it comes before the cursor.
  const last = /\?<limit\b/i.test(sql) ? undefined : limits.at(-1)
  const closing = last && !/\?<cursor\b/i.test(sql.slice(last.index)) ? last.index : undefined
  return sql.replace(ROW_COUNT, (whole, start, count, at) =>
    at === closing || (around.has(enclosing[at]) && !/^(1$|\?<limit\b)/i.test(count)) ? `${start}?<limit>` : whole,
  )
}
