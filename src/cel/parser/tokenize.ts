// The CEL tokenizer, for code that rewrites or inspects source and must leave the contents of strings alone.

import { quote } from '../../model/errors.js'
import { ExpressionError } from '../expression-error.js'

export interface Token {
  readonly kind: 'string' | 'number' | 'word' | 'symbol'
  readonly text: string
  readonly start: number
  readonly end: number
}

const WHITESPACE_OR_COMMENT = /[ \t\r\n\f]+|\/\/[^\r\n]*|\/\*[\s\S]*?\*\//y
const RAW_STRING = /[bB]?[rR](?:"""[\s\S]*?"""|'''[\s\S]*?'''|"[^"\r\n]*"|'[^'\r\n]*')/y
const STRING = /[bB]?(?:("""|''')(?:\\[\s\S]|[^\\])*?\1|"(?:\\.|[^\\"\r\n])*"|'(?:\\.|[^\\'\r\n])*')/y
const PATTERNS: readonly (readonly [Token['kind'], RegExp])[] = [
  ['string', RAW_STRING],
  ['string', STRING],
  ['number', /0x[\da-fA-F]+[uU]?|\d*\.\d+(?:[eE][+-]?\d+)?|\d+(?:[eE][+-]?\d+|[uU])?/y],
  ['symbol', /in\b|[=!<>]=|&&|\|\||[-+*/%!<>?:.,()[\]{}]/y],
  ['word', /[a-zA-Z_]\w*/y],
]

/** Splits CEL source into tokens, leaving out whitespace and comments. Throws `ExpressionError`. */
export function tokenize(text: string): Token[] {
  const tokens: Token[] = []
  for (let offset = 0; offset < text.length; ) {
    WHITESPACE_OR_COMMENT.lastIndex = offset
    if (WHITESPACE_OR_COMMENT.test(text)) {
      offset = WHITESPACE_OR_COMMENT.lastIndex
      continue
    }
    const token = tokenAt(text, offset)
    tokens.push(token)
    offset = token.end
  }
  return tokens
}

function tokenAt(text: string, start: number): Token {
  if (text.startsWith('/*', start)) throw new ExpressionError('this comment is never closed', start, start + 2)
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = start
    if (pattern.test(text)) return { kind, text: text.slice(start, pattern.lastIndex), start, end: pattern.lastIndex }
  }
  const character = String.fromCodePoint(text.codePointAt(start) ?? 0)
  const hint = '=&|'.includes(character) ? `; did you mean ${quote(character.repeat(2))}?` : ''
  const problem = `"'`.includes(character) ? 'this string is never closed' : `unexpected character ${quote(character)}`
  throw new ExpressionError(problem + hint, start, start + character.length)
}
