// The CEL dialect of sync files, whose expressions read a row of a SQL query (`cols`) and the current `resource`. It
// runs on @bufbuild/cel, with a shorthand for columns and an equality that suits database values. It has no type
// checker, because the types of the columns are not known until the query runs.

import { type CelEnv, type CelInput, type CelResult, isCelError, isCelUint } from '@bufbuild/cel'
import { isReflectMessage } from '@bufbuild/protobuf/reflect'
import { messageOf } from '../../../model/errors.js'
import { ExpressionError } from '../../expression-error.js'
import { ErrorValue } from '../../values.js'
import { type CelNode, compileProgram, toCelMap } from '../bufbuild/environment.js'
import { type ColumnUse, EQUATED, ORDERED, rewriteComparisons } from './comparisons.js'
import { createSyncEnvironment, type SyncFunctions } from './environment.js'
import { parseSyncExpression } from './parse.js'
import { flattenChain, isResourceId, operandsOf, stringConstant, usesResource } from './tree.js'

export { decodeText } from './environment.js'
export { toBoolean } from './equality.js'
export { asRawOrParsed, rawOrParsed } from './raw-or-parsed.js'
export type { CelInput, ColumnUse, SyncFunctions }

type Values = ReadonlyMap<string, CelInput>

/** A row's values by column name. Where a column is compared, it is read from `ordered` or `equated`, if given. */
export interface Columns {
  readonly raw: Values
  /** The operands of `<`, `<=`, `>` and `>=`, and the terms of a compared sum. */
  readonly ordered?: Values
  /** The operands of `==`, `!=` and `in`. */
  readonly equated?: Values
}

/**
 * Returns the value of an expression, or an `ErrorValue` if it fails. Both an int and a uint are returned as a bigint,
 * and a timestamp as a protobuf `Timestamp`.
 */
export type SyncProgram = (columns: Columns, resource: Values | undefined) => unknown

/** Some alternatives of an expression `a || b || …`, which can be evaluated without a resource. */
export interface RowAlternatives {
  /** The alternatives that do not read `resource`. */
  readonly rowOnly: readonly SyncProgram[]
  /** The `X` of the first alternative of the form `X != resource.ID`, where `X` does not read `resource`. */
  readonly comparedWithId: SyncProgram | undefined
}

export interface SyncExpression {
  /** The expression's value, if it is a bare word or a string literal. */
  readonly constant: string | undefined
  readonly usesResource: boolean
  readonly columnUse: ColumnUse
  readonly program: SyncProgram
  compileRowAlternatives(): RowAlternatives
}

function unwrap(result: CelResult): unknown {
  if (isCelError(result)) return new ErrorValue(result.message)
  if (isReflectMessage(result) && result.message.$typeName === 'google.protobuf.Timestamp') return result.message
  return isCelUint(result) ? result.value : result
}

/**
 * Compiles the expressions of sync files, which may call the given functions. Only some operations count towards the
 * cost limit: see ../bufbuild/environment.ts.
 */
export class SyncDialect {
  private readonly environment: CelEnv
  private readonly functionNames: ReadonlySet<string>

  constructor(functions: SyncFunctions) {
    this.environment = createSyncEnvironment(functions)
    this.functionNames = new Set([...this.environment.funcs].map(({ name }) => name))
  }

  /** `variables` names those that the expression may read. Throws `ExpressionError`, with a message of one line. */
  compile(source: string, variables: readonly string[]): SyncExpression {
    try {
      const node = parseSyncExpression(source, variables, this.functionNames)
      // This changes the tree, so it must come before the tree is compiled.
      const columnUse = rewriteComparisons(node)
      return {
        constant: stringConstant(node),
        usesResource: usesResource(node),
        columnUse,
        program: this.compileNode(node),
        compileRowAlternatives: () => this.compileRowAlternatives(node),
      }
    } catch (error) {
      // The library's position refers to the rewritten source, so it is dropped.
      const [message] = messageOf(error).split('\n')
      throw new ExpressionError(message.replace(/^<input>:\d+:\d+: /, ''), 0, source.length)
    }
  }

  private compileRowAlternatives(root: CelNode): RowAlternatives {
    const alternatives = flattenChain(root, '_||_')
    return {
      rowOnly: alternatives.filter((node) => !usesResource(node)).map((node) => this.compileNode(node)),
      comparedWithId: alternatives
        .map((node) => operandsOf(node, '_!=_') ?? [])
        .flatMap((sides) => (sides.some(isResourceId) ? sides.filter((side) => !usesResource(side)) : []))
        .map((node) => this.compileNode(node))
        .at(0),
    }
  }

  private compileNode(node: CelNode): SyncProgram {
    const run = compileProgram(this.environment, node)
    return ({ raw, ordered, equated }, resource) => {
      const cols = toCelMap(raw)
      return unwrap(
        run({
          cols,
          [ORDERED]: ordered ? toCelMap(ordered) : cols,
          [EQUATED]: equated ? toCelMap(equated) : cols,
          resource,
        }),
      )
    }
  }
}
