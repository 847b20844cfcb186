import { type ASTNode, Environment, ParseError } from '@marcbachmann/cel-js'
import { quote } from '../../model/errors.js'
import type { Expression } from '../ast.js'
import { ExpressionError } from '../expression-error.js'
import { MOST_CHARACTERS, MOST_NESTING } from '../limits.js'
import { hasUint, type ParameterType } from '../../caveat/parameter-type.js'
import { checkTypes, type Reading, SPICEDB_READING, TypeFault } from '../checker/check.js'
import { readTree, TOO_DEEP } from './convert-tree.js'
import { Respelling } from './source-rewriter.js'

type Parameters = ReadonlyMap<string, ParameterType>

const MOST_MESSAGE_CHARACTERS = 300
const READINGS: readonly Reading[] = [
  SPICEDB_READING,
  { uintAs: 'int', lenient: true },
  { uintAs: 'uint', lenient: false },
  { uintAs: 'uint', lenient: true },
]

export function requireLength(text: string, source: string): void {
  if (text.length <= MOST_CHARACTERS) return
  throw new ExpressionError(`the expression is longer than ${MOST_CHARACTERS} characters`, 0, source.length)
}

interface Parsed {
  readonly expression: Expression
  errorAt(culprit: Expression, message: string): ExpressionError
}

let parser: Environment | undefined

/** Parses CEL without checking its types. Throws `ExpressionError`. */
export function parseUnchecked(source: string): Parsed {
  requireLength(source, source)
  parser ??= new Environment({
    enableOptionalTypes: true,
    // The parser counts brackets, and reprinting may spend several on a level of the tree.
    limits: { maxDepth: 2 * MOST_NESTING + 10, maxListElements: MOST_CHARACTERS, maxMapEntries: MOST_CHARACTERS },
  })
  const respelling = new Respelling(source)
  const origins = new Map<Expression, ASTNode>()
  const located = (
    node: { start: number; end: number } | undefined,
    describe: (culprit: string) => string,
  ): ExpressionError => {
    const range = node && respelling.locate(node.start, node.end)
    const end = source.trimEnd().length
    if (!range) return new ExpressionError('the expression is incomplete', end, end)
    return new ExpressionError(describe(source.slice(range.start, range.end)), range.start, range.end)
  }
  try {
    const expression = readTree(parser.parse(respelling.text).ast, origins)
    return { expression, errorAt: (culprit, message) => located(origins.get(culprit), () => message) }
  } catch (error) {
    if (!(error instanceof ParseError)) throw error
    throw located(error.node, (culprit) => describeSyntaxError(error, culprit))
  }
}

/** Parses and type-checks the text of a caveat. Throws `ExpressionError`. */
export function parseExpression(source: string, parameters: Parameters): Expression {
  const { expression, errorAt } = parseUnchecked(source)
  const takesUint = [...parameters.values()].some(hasUint)
  let furthest: ExpressionError | undefined
  for (const reading of READINGS.filter(({ uintAs }) => takesUint || uintAs === 'int')) {
    try {
      checkTypes(expression, parameters, reading)
      return expression
    } catch (fault) {
      if (!(fault instanceof TypeFault)) throw fault
      const error = errorAt(fault.culprit, fault.message)
      if (!furthest || (!reading.lenient && error.start > furthest.start)) furthest = error
    }
  }
  throw furthest
}

function describeSyntaxError({ code, summary }: ParseError, culprit: string): string {
  switch (code) {
    case 'refused':
      return summary
    case 'expected_token':
    case 'unexpected_token':
    case 'unexpected_character':
      return `unexpected ${quote(culprit)}`
    case 'limit_exceeded':
      return summary.includes('maxDepth') ? TOO_DEEP : 'the expression has too many parts'
    default:
      return (summary[0].toLowerCase() + summary.slice(1, MOST_MESSAGE_CHARACTERS))
        .replaceAll("'", '`')
        .replace(/[\p{C}\p{Zl}\p{Zp}]/gu, ' ')
  }
}
