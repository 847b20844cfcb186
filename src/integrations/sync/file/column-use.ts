// Binds a row to an expression, so that a comparison goes by what a column means, and not by its text.
//
// A decimal or a JSON value is text in an expression, which keeps it exact in an id. But as text, `100` is below `20`,
// and the JSON `"locked"` is not `locked`. So where a column is an operand of a comparison, the expression is rewritten
// to read it from another variable than `cols`, which holds the value to compare.
import type { CelInput } from '@bufbuild/cel'
import { quote } from '../../../model/errors.js'
import { type CelNode, celMapOf } from '../../cel/environment.js'
import type { Row, TextKind } from '../sources/rows.js'
import { eitherReading } from './equality.js'
import { isResourceId, partsOf } from './syntax.js'

const [ORDERED, EQUATED] = ['@ordered', '@equated']
const VARIABLE_OF_OPERATOR = new Map([
  ...['_<_', '_<=_', '_>_', '_>=_'].map((operator) => [operator, ORDERED] as const),
  ...['_==_', '_!=_', '@in'].map((operator) => [operator, EQUATED] as const),
])

/** For `cols['name']` or `cols.name`: the name, and the identifier `cols`. */
function columnIn(part: CelNode['exprKind']): { name: string; variable: { name: string } } | undefined {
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

/** The nodes whose value an operand passes on as it is: itself, the branches of `?:`, or the items of a list. */
function sourcesOf(node: CelNode): CelNode[] {
  const part = node.exprKind
  if (part.case === 'listExpr') return part.value.elements.flatMap(sourcesOf)
  return part.case === 'callExpr' && part.value.function === '_?_:_'
    ? part.value.args.slice(1).flatMap(sourcesOf)
    : [node]
}

/** A whole number is exact, whatever its size. Any other is a double. */
function numberOf(name: string, text: string): bigint | number {
  const whole = /^(-?\d+)(\.0*)?$/.exec(text)?.[1]
  if (whole !== undefined) return BigInt(whole)
  if (Number.isInteger(Number(text)) && !/e/i.test(text))
    throw new Error(`a value of ${quote(name)} has too many digits to be compared here; compare it in the query`)
  return Number(text)
}

/** A JSON object or array stays text. */
function meaningOf(name: string, kind: TextKind, text: string): CelInput {
  if (kind === 'padded') return text.replace(/ +$/, '')
  if (kind === 'decimal') return numberOf(name, text)
  if (kind === 'unordered' || /^\s*[[{]/.test(text)) return text
  const value = JSON.parse(text)
  return typeof value === 'number' ? numberOf(name, text.trim()) : value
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
      // This form picks a row's resource by its id, which is the column's text.
      if (!variable || (operator === '_!=_' && args.some(isResourceId))) continue
      const operands = operator === '@in' && args[1].exprKind.case !== 'listExpr' ? [args[0]] : args
      for (const column of operands.flatMap(sourcesOf).flatMap(({ exprKind }) => columnIn(exprKind) ?? [])) {
        column.variable.name = variable
        ;(variable === ORDERED ? this.ordered : this.equated).add(column.name)
      }
    }
  }

  /** The variables through which the expression reads a row. Throws if it cannot read this one rightly. */
  bindingsOf(row: Row): Record<string, CelInput> {
    const ambiguity = row.ambiguities?.find(({ columns }) => columns.every((name) => this.used.has(name)))
    if (ambiguity) throw new Error(ambiguity.reason)
    const cols = celMapOf(row)
    if (!row.textKinds) return { cols, [ORDERED]: cols, [EQUATED]: cols }
    const ordered = converted(row, this.ordered, (name, kind, text) => {
      if (kind === 'unordered')
        throw new Error(`${quote(name)} is text here, and its type has another order; compare it in the query`)
      return meaningOf(name, kind, text)
    })
    const equated = converted(row, this.equated, (name, kind, text) => eitherReading(text, meaningOf(name, kind, text)))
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
