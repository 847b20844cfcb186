// Parses CEL source into our syntax tree. The source is rewritten into a form that cel-js reads correctly, cel-js
// parses that, and its tree is converted. Every error points into the original source.

import { type ASTNode, Environment, ParseError } from '@marcbachmann/cel-js'
import { quote } from '../../model/errors.js'
import type { Expression } from '../ast.js'
import { ExpressionError } from '../expression-error.js'
import { MAX_CHARACTERS, MAX_NESTING } from '../limits.js'
import { convertTree, TOO_DEEP } from './convert-tree.js'
import { SourceRewriter } from './source-rewriter.js'

const MAX_MESSAGE_CHARACTERS = 300

/**
 * Throws if `text` is too long. `text` is `source` itself or its reprinted form, and the error spans all of `source`.
 */
export function requireWithinMaxLength(text: string, source: string): void {
  if (text.length <= MAX_CHARACTERS) return
  throw new ExpressionError(`the expression is longer than ${MAX_CHARACTERS} characters`, 0, source.length)
}

interface ParsedExpression {
  readonly expression: Expression
  /** Builds an error that points at the source of `node`. */
  errorAt(node: Expression, message: string): ExpressionError
}

let parser: Environment | undefined

/** Parses CEL without checking its types. Throws `ExpressionError`. */
export function parse(source: string): ParsedExpression {
  requireWithinMaxLength(source, source)
  parser ??= new Environment({
    enableOptionalTypes: true,
    // The depth that cel-js limits counts brackets, and a reprinted expression may have several for one level of the
    // tree.
    limits: { maxDepth: 2 * MAX_NESTING + 10, maxListElements: MAX_CHARACTERS, maxMapEntries: MAX_CHARACTERS },
  })
  const rewriter = new SourceRewriter(source)
  const origins = new Map<Expression, ASTNode>()
  const errorInSource = (
    node: { start: number; end: number } | undefined,
    describe: (text: string) => string,
  ): ExpressionError => {
    const range = node && rewriter.locate(node.start, node.end)
    const end = source.trimEnd().length
    if (!range) return new ExpressionError('the expression is incomplete', end, end)
    return new ExpressionError(describe(source.slice(range.start, range.end)), range.start, range.end)
  }
  try {
    const expression = convertTree(parser.parse(rewriter.text).ast, origins)
    return { expression, errorAt: (node, message) => errorInSource(origins.get(node), () => message) }
  } catch (error) {
    if (!(error instanceof ParseError)) throw error
    throw errorInSource(error.node, (text) => describeSyntaxError(error, text))
  }
}

function describeSyntaxError({ code, summary }: ParseError, text: string): string {
  switch (code) {
    case 'refused':
      return summary
    case 'expected_token':
    case 'unexpected_token':
    case 'unexpected_character':
      return `unexpected ${quote(text)}`
    case 'limit_exceeded':
      return summary.includes('maxDepth') ? TOO_DEEP : 'the expression has too many parts'
    default:
      return (summary[0].toLowerCase() + summary.slice(1, MAX_MESSAGE_CHARACTERS))
        .replaceAll("'", '`')
        .replace(/[\p{C}\p{Zl}\p{Zp}]/gu, ' ')
  }
}
