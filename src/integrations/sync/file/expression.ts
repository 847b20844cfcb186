// Evaluates the expressions of a sync file against the rows of a query. The language is in src/cel/dialects/sync. This
// file converts the results to ids and conditions, and words the errors.

import {
  asRawOrParsed,
  type CelInput,
  decodeText,
  type SyncExpression,
  type SyncProgram,
  toBoolean,
} from '../../../cel/dialects/sync/index.js'
import { ErrorValue } from '../../../cel/index.js'
import { type CloveError, messageOf, quote } from '../../../model/errors.js'
import type { YamlField } from '../../../yaml/field.js'
import type { Row } from '../sources/rows.js'
import { isTimestamp } from '../sources/source.js'
import { formatTime } from '../sources/times.js'
import { DIALECT } from './functions.js'
import { prepareRow } from './prepare-row.js'

/** The value of `resource` in an expression, with the keys `ID`, `Type`, `DisplayName` and `profile`. */
export type Resource = ReadonlyMap<string, CelInput>
/** The variables of an expression. `cols` is the row. This is unrelated to a query's `scope` key. */
export type Scope = { readonly cols: Row; readonly resource?: Resource }
type Program = (scope: Scope) => unknown

/** One compiled expression of a sync file. Every error that it throws quotes its source and names its line. */
export class Expression {
  /** The expression's value, if it is a bare word or a string literal. */
  readonly constant: string | undefined
  readonly usesResource: boolean
  readonly source: string
  private readonly compiled: SyncExpression
  /** The column's name, if the whole expression is one column, such as `.id`. */
  private readonly bareColumn: string | undefined
  private readonly program: Program

  constructor(
    private readonly field: YamlField,
    variables: readonly string[],
  ) {
    this.source = field.scalarText().trim()
    try {
      this.compiled = DIALECT.compile(this.source, variables)
    } catch (error) {
      throw field.error(`invalid expression ${quote(this.source)}: ${messageOf(error)}`)
    }
    this.constant = this.compiled.constant
    this.usesResource = this.compiled.usesResource
    // Most expressions are a bare column, which can be read without the interpreter.
    const column = /^\.(\w+)$/.exec(this.source)?.[1]
    const interpret = this.withPreparedRow(this.compiled.program)
    this.program = column
      ? (scope) => (scope.cols.ambiguities ? undefined : scope.cols.get(column)) ?? interpret(scope)
      : interpret
    this.bareColumn = column
  }

  error(cause: string): CloveError {
    return this.field.error(`${quote(this.source)}: ${cause}`)
  }

  value(scope: Scope): unknown {
    const value = this.constant ?? this.program(scope)
    if (value instanceof ErrorValue) {
      const missing = [...this.source.matchAll(/(?<![\w)\]])\.(\w+)/g)].find(
        ([, name]) => !scope.cols.has(name) && value.message.includes(name),
      )
      throw this.error(
        missing
          ? `the query has no column ${quote(missing[1])}, only ${[...scope.cols.keys()].map(quote).join(', ')}`
          : value.message,
      )
    }
    // A JSON column's null arrives as text, and would otherwise become the id `null`.
    if (value === 'null' && this.bareColumn && scope.cols.textKinds?.get(this.bareColumn) === 'json') return null
    return value
  }

  text(scope: Scope): string {
    const value = this.value(scope)
    if (value === null) throw this.error('it is NULL; leave such rows out in the query, or with `skip_if`')
    if (typeof value !== 'object') return String(value)
    if (isTimestamp(value)) return formatTime(value)
    try {
      if (value instanceof Uint8Array) return decodeText(value)
    } catch (error) {
      throw this.error(messageOf(error))
    }
    throw this.error('it is not text')
  }

  isTrue(scope: Scope): boolean {
    const truth = toBoolean(this.value(scope))
    if (truth === undefined) throw this.error('it is neither true nor false')
    return truth
  }

  /**
   * For a `skip_if`, returns a function that lists the only resource ids for which a row might not be skipped. That
   * saves testing each row against every resource.
   *
   * The function returns undefined if it cannot tell. As a rule it can tell when one alternative of the expression has
   * the form `X != resource.ID`.
   */
  compileResourceIdFilter(): (cols: Row) => readonly string[] | undefined {
    const { rowOnly, comparedWithId } = this.compiled.compileRowAlternatives()
    const rowTests = rowOnly.map((program) => this.withPreparedRow(program))
    const compared = comparedWithId && this.withPreparedRow(comparedWithId)
    return (cols) => {
      if (rowTests.some((program) => program({ cols }) === true)) return []
      const id = compared?.({ cols })
      if (id === undefined || id instanceof ErrorValue) return undefined
      if (id === null) return []
      if (typeof id === 'string') return [id]
      const both = asRawOrParsed(id)
      if (both) return [...new Set([both.raw, String(both.parsed)])]
      throw this.error('`resource.ID` is text and the other side is not; use `string(…)`')
    }
  }

  private withPreparedRow(run: SyncProgram): Program {
    return ({ cols, resource }) => {
      try {
        return run(prepareRow(cols, this.compiled.columnUse), resource)
      } catch (error) {
        throw this.error(messageOf(error))
      }
    }
  }
}
