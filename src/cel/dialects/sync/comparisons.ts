// Binds a row to an expression, so that a comparison uses a column's parsed value, and not its text.
//
// A decimal or a JSON value is text in an expression, which keeps it exact in an id. But as text, `100` is below `20`,
// and the JSON `"locked"` is not `locked`. So where a column is an operand of a comparison, the expression is rewritten
// to read it from `@ordered` (for `<` and the like) or `@equated` (for `==` and `in`) in place of `cols`.
import type { CelInput } from '@bufbuild/cel'
import { quote } from '../../../model/errors.js'
import { type CelNode, celMapOf } from '../bufbuild/environment.js'
import type { Row, TextKind } from '../../../integrations/sync/sources/rows.js'
import { rawOrParsed, TEXT_MAPPINGS } from './raw-or-parsed.js'
import { chainOf, partsOf } from './tree.js'

const [ORDERED, EQUATED] = ['@ordered', '@equated']
const VARIABLE_OF_OPERATOR = new Map([
  ...['_<_', '_<=_', '_>_', '_>=_'].map((operator) => [operator, ORDERED] as const),
  ...['_==_', '_!=_', '@in'].map((operator) => [operator, EQUATED] as const),
])

/** `cols['name']` or `cols.name` in a syntax tree. `variable` is the identifier `cols`. */
interface ColumnRead {
  readonly name: string
  readonly variable: { name: string }
}

function columnIn(part: CelNode['exprKind']): ColumnRead | undefined {
  const [operand, key] =
    part.case === 'callExpr' && part.value.function === '_[_]'
      ? part.value.args
      : [part.case === 'selectExpr' && !part.value.testOnly ? part.value.operand : undefined]
  if (operand?.exprKind.case !== 'identExpr' || operand.exprKind.value.name !== 'cols') return undefined
  const name =
    part.case === 'selectExpr'
      ? part.value.field
      : key?.exprKind.case === 'constExpr' && key.exprKind.value.constantKind.value
  return typeof name === 'string' ? { name, variable: operand.exprKind.value } : undefined
}

/** The columns whose values make up an operand, each with the variable from which to read it. */
function columnsOf(node: CelNode, variable: string): [ColumnRead, string][] {
  const part = node.exprKind
  const column = columnIn(part)
  if (column) return [[column, variable]]
  const within = (nodes: readonly CelNode[], from = variable) => nodes.flatMap((each) => columnsOf(each, from))
  if (part.case === 'listExpr') return within(part.value.elements)
  if (part.case !== 'callExpr') return []
  const { function: called, args } = part.value
  if (called === '_?_:_') return within(args.slice(1))
  if (variable === EQUATED && Object.hasOwn(TEXT_MAPPINGS, called)) return within(args)
  // A sum of decimals must add them, and not join their text.
  const terms = chainOf(node, '_+_')
  return terms.every(({ exprKind }) => columnIn(exprKind)) ? within(terms, ORDERED) : []
}

/** A whole number is a bigint, and any other is text without trailing zeros. Both are exact. */
function exactNumberOf(text: string): CelInput {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*[1-9])?0*)?$/.exec(text) ?? []
  if (whole === undefined) return Number(text)
  return fraction ? `${whole}.${fraction}` : BigInt(whole)
}

/** The same, but with a double in place of text, for `<` and `+`. */
function numberOf(name: string, text: string): CelInput {
  const exact = exactNumberOf(text)
  if (typeof exact !== 'string') return exact
  if (Number.isInteger(Number(exact)))
    throw new Error(`a value of ${quote(name)} has too many digits to be compared here; compare it in the query`)
  return Number(exact)
}

/** A JSON object or array stays text. */
function parsedValueOf(kind: TextKind, text: string, readNumber: (text: string) => CelInput): CelInput {
  if (kind === 'padded') return text.trimEnd()
  if (kind === 'decimal') return readNumber(text)
  if (kind === 'unordered' || /^\s*[[{]/.test(text)) return text
  const value = JSON.parse(text)
  return typeof value === 'number' ? readNumber(text.trim()) : value
}

/** The columns that one expression uses, and those that it compares. */
export class ColumnUse {
  private readonly used = new Set<string>()
  private readonly ordered = new Set<string>()
  private readonly equated = new Set<string>()

  /** Rewrites the comparisons of `node` in place. */
  constructor(node: CelNode) {
    const parts = [...partsOf(node)]
    for (const { name } of parts.flatMap((part) => columnIn(part) ?? [])) this.used.add(name)
    for (const part of parts) {
      if (part.case !== 'callExpr') continue
      const { function: operator, args } = part.value
      const variable = VARIABLE_OF_OPERATOR.get(operator)
      if (!variable) continue
      const operands = operator === '@in' && args[1].exprKind.case !== 'listExpr' ? [args[0]] : args
      for (const [column, from] of operands.flatMap((operand) => columnsOf(operand, variable))) {
        const names = from === ORDERED ? this.ordered : this.equated
        names.add(column.name)
        column.variable.name = from
      }
    }
  }

  /** The variables through which the expression reads a row. Throws if a column that it uses is ambiguous, or has no usable order. */
  bindingsOf(row: Row): Record<string, CelInput> {
    const ambiguity = row.ambiguities?.find(({ columns }) => columns.every((name) => this.used.has(name)))
    if (ambiguity) throw new Error(ambiguity.reason)
    const cols = celMapOf(row)
    if (!row.textKinds) return { cols, [ORDERED]: cols, [EQUATED]: cols }
    const ordered = converted(row, this.ordered, (name, kind, text) => {
      if (kind === 'unordered')
        throw new Error(`${quote(name)} is text here, and its type has another order; compare it in the query`)
      return parsedValueOf(kind, text, (digits) => numberOf(name, digits))
    })
    const equated = converted(row, this.equated, (_, kind, text) =>
      rawOrParsed(text, parsedValueOf(kind, text, exactNumberOf)),
    )
    return { cols, [ORDERED]: ordered, [EQUATED]: equated }
  }
}

function converted(
  row: Row,
  names: Iterable<string>,
  convert: (name: string, kind: TextKind, text: string) => CelInput,
): CelInput {
  const values = new Map<string, CelInput>()
  for (const name of names) {
    const [value, kind] = [row.get(name), row.textKinds?.get(name)]
    if (value !== undefined) values.set(name, kind && typeof value === 'string' ? convert(name, kind, value) : value)
  }
  return celMapOf(values)
}
