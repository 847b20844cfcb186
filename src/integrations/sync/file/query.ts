import { quote } from '../../../model/errors.js'
import { suggestion } from '../../../model/did-you-mean.js'
import type { Field } from '../../../yaml/field.js'
import { isTimestamp, type Parameter, type Statement } from '../sources/source.js'
import { Expression, type Resource, type Scope } from './expression.js'
import { obeysLimit, withLimitToken, withoutCursorBound } from './paging-sql.js'

const TOKEN = /\?<(\w+)(?:\|(\w+))?>/g
const PAGING_TOKENS = ['limit', 'offset', 'cursor']
const DEFAULT_PAGE_ROWS = 100
const MOST_PAGE_ROWS = 1000
const NO_COLUMNS = new Map()

export const QUERY_KEYS = ['vars', 'pagination', 'scope'] as const

export interface Paging {
  readonly strategy: 'offset' | 'cursor'
  readonly primaryKey: string
  readonly pageRows: number
  /** Whether the query has `LIMIT ?<limit>`. Without it, a short page does not show that the rows have ended. */
  readonly limited: boolean
}

/** The values of the paging tokens. `whole` is a page that starts at the first row, and may be larger than any other. */
export interface PagePosition {
  readonly page: 'first' | 'next' | 'whole'
  readonly limit: bigint
  readonly offset: bigint
  readonly cursor: Parameter
}

export const clampedPageRows = (rows: number): number => Math.min(Math.max(rows, 1), MOST_PAGE_ROWS)

function pagingOf(at: Field, pagination: Field | undefined, tokens: readonly string[]): Paging | undefined {
  const keys = pagination?.lenient([], ['strategy', 'primary_key', 'page_size'])
  if (!tokens.some((name) => PAGING_TOKENS.includes(name))) return undefined
  const [strategy, other] = (['offset', 'cursor'] as const).filter((name) => tokens.includes(name))
  if (!strategy || other) throw at.error('a paged query needs just one of `?<offset>` and `?<cursor>`')
  if (!keys?.primary_key) throw at.error('a paged query needs `pagination`, with `primary_key`')
  if (keys.strategy && keys.strategy.text().toLowerCase() !== strategy)
    throw keys.strategy.error(`the query has \`?<${strategy}>\`, so its strategy is \`${strategy}\``)
  if (strategy === 'cursor' && !/\border\s+by\b/i.test(at.text()))
    throw at.error('a query with `?<cursor>` needs ORDER BY its key, or rows would be lost')
  const size = keys.page_size?.written() ?? '0'
  if (!/^-?\d+$/.test(size)) throw (keys.page_size ?? at).error('`page_size` must be a whole number')
  return {
    strategy,
    primaryKey: keys.primary_key.text(),
    pageRows: clampedPageRows(Number(size) || DEFAULT_PAGE_ROWS),
    limited: obeysLimit(at.text()),
  }
}

function parameterOf(variable: Expression, scope: Scope): Parameter {
  const value = variable.value(scope)
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array || isTimestamp(value))
    return value as Parameter
  throw variable.error('a list, map or duration cannot be a parameter')
}

/** SQL with `?<name>` tokens. */
export class Query {
  readonly paging: Paging | undefined
  /** Whether it runs once, and not in each of `connect.databases`. */
  readonly onCluster: boolean
  /** Whether the statement differs from one resource to the next. */
  readonly usesResource: boolean
  private readonly sql: Readonly<Record<PagePosition['page'], string>>
  private readonly variables = new Map<string, Expression>()

  constructor(
    readonly at: Field,
    { vars, pagination, scope }: Partial<Record<(typeof QUERY_KEYS)[number], Field>>,
    known: readonly string[],
  ) {
    const [next, first] = [at.text(), withoutCursorBound(at.text())]
    this.sql = { first, next, whole: withoutCursorBound(withLimitToken(next)) }
    const declared = new Map(vars?.merged().map(([name, value]) => [name.toLowerCase(), value]))
    const tokens = [...next.matchAll(TOKEN)].map(([, written, option = '']) => {
      const name = written.toLowerCase()
      if (!/^(unquoted|identifier|)$/i.test(option))
        throw at.error(`unknown option ${quote(option)}; there are \`unquoted\` and \`identifier\``)
      if (PAGING_TOKENS.includes(name)) return name
      const variable = declared.get(name)
      if (!variable)
        throw at.error(`\`vars\` has no ${quote(written)}${suggestion(name, [...declared.keys(), ...PAGING_TOKENS])}`)
      this.variables.set(name, new Expression(variable, known))
      return name
    })
    this.paging = pagingOf(at, pagination, tokens)
    if (scope && !['cluster', 'database', ''].includes(scope.text()))
      throw scope.error('`scope` is `cluster`, or left out')
    this.onCluster = scope?.text() === 'cluster'
    this.usesResource = [...this.variables.values()].some((each) => each.usesResource)
  }

  /** `quoteMark` goes around an identifier. A paged query needs `position`. */
  statement(quoteMark: string, resource?: Resource, position?: PagePosition): Statement {
    const scope = { cols: NO_COLUMNS, resource }
    // Splitting at a token also gives its name and its option.
    const pieces = this.sql[position?.page ?? 'next'].split(TOKEN)
    const [fragments, parameters]: [string[], Parameter[]] = [[pieces[0]], []]
    for (let at = 1; at < pieces.length; at += 3) {
      const [name, option, after] = [pieces[at].toLowerCase(), pieces[at + 1]?.toLowerCase(), pieces[at + 2]]
      const variable = this.variables.get(name)
      const value = variable ? parameterOf(variable, scope) : (position?.[name as 'cursor'] ?? null)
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
