// Parses a query of a sync file, with its `vars`, `pagination` and `scope`.

import { didYouMean } from '../../../model/did-you-mean.js'
import { quote } from '../../../model/errors.js'
import type { YamlField } from '../../../yaml/field.js'
import { isTimestamp, type Parameter, type Statement } from '../sources/source.js'
import { Expression, type Resource, type Scope } from './expression.js'
import { isLimitedByPlaceholder, withLimitPlaceholder, withoutCursorBound } from './paging-sql.js'

const PLACEHOLDER = /\?<(\w+)(?:\|(\w+))?>/g
const PAGING_PLACEHOLDERS = ['limit', 'offset', 'cursor']
const DEFAULT_PAGE_SIZE = 100
const MAX_PAGE_SIZE = 1000
const NO_COLUMNS = new Map()

export const QUERY_KEYS = ['vars', 'pagination', 'scope'] as const

export interface Paging {
  readonly strategy: 'offset' | 'cursor'
  readonly primaryKey: string
  readonly pageSize: number
  /** Whether `LIMIT ?<limit>` alone limits the query. If not, a short page does not prove that the rows have ended. */
  readonly isLimited: boolean
}

/**
 * The values of the paging placeholders for one page. The `whole` page holds every row, and is read to check the other
 * pages.
 */
export interface PagePosition {
  readonly page: 'first' | 'next' | 'whole'
  readonly limit: bigint
  readonly offset: bigint
  readonly cursor: Parameter
}

export const clampPageSize = (rows: number): number => Math.min(Math.max(rows, 1), MAX_PAGE_SIZE)

function parsePaging(
  at: YamlField,
  pagination: YamlField | undefined,
  placeholders: readonly string[],
): Paging | undefined {
  const keys = pagination?.lenientRecord([], ['strategy', 'primary_key', 'page_size'])
  if (!placeholders.some((name) => PAGING_PLACEHOLDERS.includes(name))) return undefined
  const [strategy, other] = (['offset', 'cursor'] as const).filter((name) => placeholders.includes(name))
  if (!strategy || other) throw at.error('a paged query needs just one of `?<offset>` and `?<cursor>`')
  if (!keys?.primary_key) throw at.error('a paged query needs `pagination`, with `primary_key`')
  if (keys.strategy && keys.strategy.text().toLowerCase() !== strategy)
    throw keys.strategy.error(`the query has \`?<${strategy}>\`, so its strategy is \`${strategy}\``)
  if (strategy === 'cursor' && !/\border\s+by\b/i.test(at.text()))
    throw at.error('a query with `?<cursor>` needs ORDER BY its key, or rows would be lost')
  const size = keys.page_size?.scalarText() ?? '0'
  if (!/^-?\d+$/.test(size)) throw (keys.page_size ?? at).error('`page_size` must be a whole number')
  return {
    strategy,
    primaryKey: keys.primary_key.text(),
    pageSize: clampPageSize(Number(size) || DEFAULT_PAGE_SIZE),
    isLimited: isLimitedByPlaceholder(at.text()),
  }
}

function evaluateParameter(variable: Expression, scope: Scope): Parameter {
  const value = variable.value(scope)
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array || isTimestamp(value))
    return value as Parameter
  throw variable.error('a list, map or duration cannot be a parameter')
}

/**
 * SQL with `?<name>` placeholders, from which a statement is built for each resource and page. A placeholder's value is
 * bound as a parameter, unless `|identifier` or `|unquoted` asks for it to be spliced in.
 */
export class QueryTemplate {
  readonly paging: Paging | undefined
  /** Whether the query runs only in the DSN's own database, and not in each of `connect.databases`. */
  readonly isClusterScoped: boolean
  /** Whether the statement differs from one resource to the next. */
  readonly usesResource: boolean
  private readonly sql: Readonly<Record<PagePosition['page'], string>>
  private readonly variables = new Map<string, Expression>()

  constructor(
    readonly at: YamlField,
    { vars, pagination, scope }: Partial<Record<(typeof QUERY_KEYS)[number], YamlField>>,
    celVariables: readonly string[],
  ) {
    const [next, first] = [at.text(), withoutCursorBound(at.text())]
    this.sql = { first, next, whole: withoutCursorBound(withLimitPlaceholder(next)) }
    const declared = new Map(vars?.nonNullEntries().map(([name, value]) => [name.toLowerCase(), value]))
    const placeholders = [...next.matchAll(PLACEHOLDER)].map(([, written, option = '']) => {
      const name = written.toLowerCase()
      if (!/^(unquoted|identifier|)$/i.test(option))
        throw at.error(`unknown option ${quote(option)}; there are \`unquoted\` and \`identifier\``)
      if (PAGING_PLACEHOLDERS.includes(name)) return name
      const variable = declared.get(name)
      if (!variable)
        throw at.error(
          `\`vars\` has no ${quote(written)}${didYouMean(name, [...declared.keys(), ...PAGING_PLACEHOLDERS])}`,
        )
      this.variables.set(name, new Expression(variable, celVariables))
      return name
    })
    this.paging = parsePaging(at, pagination, placeholders)
    if (scope && !['cluster', 'database', ''].includes(scope.text()))
      throw scope.error('`scope` is `cluster`, or left out')
    this.isClusterScoped = scope?.text() === 'cluster'
    this.usesResource = [...this.variables.values()].some((each) => each.usesResource)
  }

  /** `quoteMark` is the database's quote for identifiers. A paged query needs `position`. */
  toStatement(quoteMark: string, resource?: Resource, position?: PagePosition): Statement {
    const scope = { cols: NO_COLUMNS, resource }
    // `split` also returns the two groups of each placeholder, so the pieces are: SQL, name, option, SQL, and so on.
    const pieces = this.sql[position?.page ?? 'next'].split(PLACEHOLDER)
    const [fragments, parameters]: [string[], Parameter[]] = [[pieces[0]], []]
    for (let at = 1; at < pieces.length; at += 3) {
      const [name, option, after] = [pieces[at].toLowerCase(), pieces[at + 1]?.toLowerCase(), pieces[at + 2]]
      const variable = this.variables.get(name)
      const value = variable ? evaluateParameter(variable, scope) : (position?.[name as 'cursor'] ?? null)
      if (!option) {
        parameters.push(value)
        fragments.push(after)
        continue
      }
      const text = variable?.text(scope) ?? String(value)
      if (option === 'unquoted' && typeof value !== 'string' && !(value instanceof Uint8Array) && /\W/.test(text))
        throw this.at.error(`\`unquoted\` would change the value of ${quote(name)}; bind it as \`?<${name}>\``)
      const quoted = quoteMark + text.replaceAll(quoteMark, quoteMark + quoteMark) + quoteMark
      fragments[fragments.length - 1] += (option === 'unquoted' ? text.replace(/\W/g, '') : quoted) + after
    }
    return { fragments, parameters }
  }
}
