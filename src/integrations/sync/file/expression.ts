import { type CelInput, isCelError, isCelUint, parse } from '@bufbuild/cel'
import { isReflectMessage } from '@bufbuild/protobuf/reflect'
import { tokenize } from '../../../cel/parser/tokenize.js'
import { type CloveError, messageOf, quote } from '../../../model/errors.js'
import { suggestion } from '../../../model/did-you-mean.js'
import type { Field } from '../../../yaml/field.js'
import { type CelNode, celProgram } from '../../../cel/dialects/bufbuild/environment.js'
import type { Row } from '../sources/rows.js'
import { isTimestamp } from '../sources/source.js'
import { textOfTime } from '../sources/times.js'
import { ColumnUse } from '../../../cel/dialects/sync/comparisons.js'
import { truthOf } from '../../../cel/dialects/sync/equality.js'
import { ENVIRONMENT, REQUIRE_MAP, textOfBytes } from './functions.js'
import { asRawOrParsed } from '../../../cel/dialects/sync/raw-or-parsed.js'
import { chainOf, isResourceId, operandsOf, partsOf, usesResource } from '../../../cel/dialects/sync/tree.js'

const MOST_CHARACTERS = 10_000
const FUNCTIONS = new Set([...ENVIRONMENT.funcs].map(({ name }) => name))
const TYPE_NAMES = ['int', 'uint', 'double', 'bool', 'string', 'bytes', 'list', 'map', 'null_type', 'type', 'google']

export type Resource = ReadonlyMap<string, CelInput>
export type Scope = { readonly cols: Row; readonly resource?: Resource }
type Program = (scope: Scope) => unknown

/** `.word` is a column, except where the dot follows a value. Strings are left alone. */
function withColumns(source: string): string {
  const tokens = tokenize(source)
  const parts = tokens.map(({ text }) => text)
  for (const [index, { text }] of tokens.entries()) {
    const [before, name] = [tokens[index - 1], tokens[index + 1]]
    if (
      text !== '.' ||
      !/^[A-Za-z_]/.test(name?.text ?? '') ||
      (before && (before.kind !== 'symbol' || ')]}'.includes(before.text)))
    )
      continue
    // `has` takes only the form with a dot.
    const tested = tokens[index - 2]?.text === 'has' && tokens[index + 2]?.text === ')'
    parts.splice(index, 2, 'cols', tested ? `.${name.text}` : `['${name.text}']`)
  }
  // The library's parser takes no space around a dot, nor between empty parentheses.
  return parts
    .map((part, index) =>
      index === 0 || part[0] === '.' || part === ')' || parts[index - 1] === '.' ? part : ` ${part}`,
    )
    .join('')
}

function requireKnownNames(node: CelNode, variables: readonly string[]): void {
  const parts = [...partsOf(node)]
  const local = parts.flatMap((part) =>
    part.case === 'comprehensionExpr' ? [part.value.iterVar, part.value.accuVar] : [],
  )
  for (const part of parts) {
    if (part.case === 'identExpr' && ![...variables, ...local, ...TYPE_NAMES].includes(part.value.name))
      throw new Error(
        `unknown name ${quote(part.value.name)}; a column is written \`.${part.value.name}\`, and text goes in inner quotes`,
      )
    const called = part.case === 'callExpr' ? part.value.function : ''
    if (/^[a-z]/i.test(called) && !FUNCTIONS.has(called))
      throw new Error(`unknown function ${quote(called)}${suggestion(called, FUNCTIONS)}`)
  }
}

/** The library says that text has no fields, so `has(cols.json.disabled)` would be false for every row. It must fail instead. */
function guardPresenceTests(node: CelNode): void {
  for (const part of [...partsOf(node)]) {
    if (part.case !== 'selectExpr' || !part.value.testOnly || !part.value.operand) continue
    const { operand } = part.value
    const call = { $typeName: 'cel.expr.Expr.Call' as const, function: REQUIRE_MAP, args: [operand] }
    part.value.operand = { ...operand, exprKind: { case: 'callExpr', value: call } }
  }
}

/** One of a file's CEL expressions. Its failures name its line. */
export class Expression {
  /** The text that it always gives, if it is a bare word or a string. */
  readonly constant: string | undefined
  readonly usesResource: boolean
  readonly source: string
  private readonly node: CelNode
  /** The name of the column that is the whole expression, if one is. */
  private readonly bareColumn: string | undefined
  private readonly columnUse: ColumnUse
  private readonly program: Program

  constructor(
    private readonly at: Field,
    variables: readonly string[],
  ) {
    this.source = at.written().trim()
    const isWord = /^([A-Za-z_]\w*)?$/.test(this.source) && this.source !== 'true' && this.source !== 'false'
    try {
      if (this.source.length > MOST_CHARACTERS) throw new Error(`it is longer than ${MOST_CHARACTERS} characters`)
      this.node = parse(isWord ? `'${this.source}'` : withColumns(this.source)).expr
      requireKnownNames(this.node, variables)
      guardPresenceTests(this.node)
      this.columnUse = new ColumnUse(this.node)
      // A bare column is most of what files hold, and needs no interpreter.
      const column = /^\.(\w+)$/.exec(this.source)?.[1]
      const general = this.programOf(this.node)
      this.program = column
        ? (scope) => (scope.cols.ambiguities ? undefined : scope.cols.get(column)) ?? general(scope)
        : general
      this.bareColumn = column
    } catch (error) {
      throw at.error(
        `invalid expression ${quote(this.source)}: ${messageOf(error)
          .split('\n')[0]
          .replace(/^<input>:\d+:\d+: /, '')}`,
      )
    }
    const { exprKind } = this.node
    const literal = exprKind.case === 'constExpr' ? exprKind.value.constantKind : undefined
    this.constant = literal?.case === 'stringValue' ? literal.value : undefined
    this.usesResource = usesResource(this.node)
  }

  error(cause: string): CloveError {
    return this.at.error(`${quote(this.source)}: ${cause}`)
  }

  value(scope: Scope): unknown {
    const value = this.constant ?? this.program(scope)
    if (isCelError(value)) {
      const missing = [...this.source.matchAll(/(?<![\w)\]])\.(\w+)/g)].find(
        ([, name]) => !scope.cols.has(name) && value.message.includes(name),
      )
      throw this.error(
        missing
          ? `the query has no column ${quote(missing[1])}, only ${[...scope.cols.keys()].map(quote).join(', ')}`
          : value.message,
      )
    }
    // Otherwise JSON's null would be the id `null`.
    if (value === 'null' && this.bareColumn && scope.cols.textKinds?.get(this.bareColumn) === 'json') return null
    const message = isReflectMessage(value) ? value.message : value
    if (isTimestamp(message)) return message
    return isCelUint(value) ? value.value : value
  }

  text(scope: Scope): string {
    const value = this.value(scope)
    if (value === null) throw this.error('it is NULL; leave such rows out in the query, or with `skip_if`')
    if (typeof value !== 'object') return String(value)
    if (isTimestamp(value)) return textOfTime(value)
    try {
      if (value instanceof Uint8Array) return textOfBytes(value)
    } catch (error) {
      throw this.error(messageOf(error))
    }
    throw this.error('it is not text')
  }

  holds(scope: Scope): boolean {
    const truth = truthOf(this.value(scope))
    if (truth === undefined) throw this.error('it is neither true nor false')
    return truth
  }

  /**
   * For a `skip_if` with an alternative `X != resource.ID`: gives, for a row, the only resource ids that can get past it,
   * or undefined if those are not known. It spares trying each row against every resource.
   */
  onlyResourceIds(): (cols: Row) => readonly string[] | undefined {
    const alternatives = chainOf(this.node, '_||_')
    const ofRow = alternatives.filter((node) => !usesResource(node)).map((node) => this.programOf(node))
    const compared = alternatives
      .map((node) => operandsOf(node, '_!=_') ?? [])
      .flatMap((sides) => (sides.some(isResourceId) ? sides.filter((side) => !usesResource(side)) : []))
      .map((node) => this.programOf(node))
      .at(0)
    return (cols) => {
      if (ofRow.some((program) => program({ cols }) === true)) return []
      const id = compared?.({ cols })
      if (id === undefined || isCelError(id)) return undefined
      if (id === null) return []
      if (typeof id === 'string') return [id]
      const both = asRawOrParsed(id)
      if (both) return [...new Set([both.raw, String(both.parsed)])]
      throw this.error('`resource.ID` is text and the other side is not; use `string(…)`')
    }
  }

  /** For the whole expression, or a part of it. */
  private programOf(node: CelNode): Program {
    const run = celProgram(ENVIRONMENT, node)
    return ({ cols, resource }) => {
      try {
        return run(Object.assign(this.columnUse.bindingsOf(cols), { resource }))
      } catch (error) {
        throw this.error(messageOf(error))
      }
    }
  }
}
