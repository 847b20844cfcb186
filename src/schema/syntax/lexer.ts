// The lexer of the schema language. The parser reads it through `TokenStream`. The source formatter also uses its
// tokens, but not their comments: see print/layout-tokens.ts.

import { quote } from '../../model/errors.js'
import { parseError, type Source, type Span } from '../source.js'

export interface Token extends Span {
  readonly kind: 'word' | 'symbol' | 'string' | 'end'
  readonly text: string
  readonly comments: readonly string[]
}

const WORD = /[\p{L}\p{Nd}_]+/uy
const SYMBOL = /\.\.\.|->|[{}()<>:;,|#*=+&./-]/y
const STRING = /"""[\s\S]*?"""|(?!""")"[^"\r\n]*"|'[^'\r\n]*'/y
const WHITESPACE = /\s+/y
const LINE_COMMENT = /\/\/[^\r\n]*/y
const NO_COMMENTS: readonly string[] = []

/**
 * Splits schema text into tokens on demand, and attaches to each token the comments before it.
 *
 * The grammar ignores line breaks. They matter only for comments: a comment that trails a statement on its line is
 * dropped, so that it does not become the documentation of the next statement.
 */
export class Lexer {
  private offset = 0
  private mayEndStatement = false

  constructor(private readonly source: Source) {}

  next(): Token {
    const comments = this.skipTrivia()
    const start = this.offset
    const kind = this.scan()
    const text = this.source.text.slice(start, this.offset)
    this.mayEndStatement = kind === 'word' || kind === 'string' || text === '}' || text === ')' || text === '*'
    return { kind, text, comments, source: this.source, start, end: this.offset }
  }

  /**
   * Skips the CEL expression that follows `openBrace`, and returns its span, which ends before the matching brace.
   * Braces in CEL strings and comments do not count.
   */
  readCelExpression(openBrace: Token): Span {
    const { text } = this.source
    for (let depth = 0; this.offset < text.length; ) {
      if (this.readComment() !== undefined) continue
      const character = text[this.offset]
      if (character === '}' && depth-- === 0) return { source: this.source, start: openBrace.end, end: this.offset }
      if (character === '{') depth++
      if (character === '"' || character === "'") this.skipCelString(character)
      else this.offset++
    }
    throw parseError('this `{` is never closed', openBrace)
  }

  private scan(): Token['kind'] {
    const { text } = this.source
    if (this.offset >= text.length) return 'end'
    if (this.skip(WORD)) return 'word'
    if (this.skip(SYMBOL)) return 'symbol'
    if (this.skip(STRING)) return 'string'
    const character = String.fromCodePoint(text.codePointAt(this.offset) ?? 0)
    const problem = `"'`.includes(character)
      ? 'this string is never closed'
      : `unexpected character ${quote(character)}`
    throw parseError(problem, this.spanFrom(this.offset, character.length))
  }

  private skipTrivia(): readonly string[] {
    let comments: string[] | undefined
    for (;;) {
      const start = this.offset
      if (this.skip(WHITESPACE) && this.mayEndStatement && /[\r\n]/.test(this.source.text.slice(start, this.offset))) {
        comments = undefined
        this.mayEndStatement = false
      }
      const comment = this.readComment()
      if (comment === undefined) return comments ?? NO_COMMENTS
      comments ??= []
      const lines = comment.split(/\r\n?|\n/)
      comments.push(lines.map((line) => line.trim()).join('\n'))
    }
  }

  private readComment(): string | undefined {
    const { text } = this.source
    const start = this.offset
    if (text[start] !== '/') return undefined
    if (text[start + 1] === '*') {
      const close = text.indexOf('*/', start + 2)
      if (close < 0) throw parseError('this comment is never closed', this.spanFrom(start, 2))
      this.offset = close + 2
    } else if (!this.skip(LINE_COMMENT)) return undefined
    return text.slice(start, this.offset)
  }

  private skipCelString(quoteChar: string): void {
    const { text } = this.source
    const start = this.offset
    const raw = /(?:^|\W)(?:[bB]?[rR]|[rR][bB])$/.test(text.slice(Math.max(0, start - 3), start))
    const delimiter = text.startsWith(quoteChar.repeat(3), start) ? quoteChar.repeat(3) : quoteChar
    for (this.offset += delimiter.length; !text.startsWith(delimiter, this.offset); this.offset++) {
      const character = text[this.offset]
      if (character === undefined || (delimiter === quoteChar && (character === '\n' || character === '\r'))) {
        throw parseError('this string is never closed', this.spanFrom(start, delimiter.length))
      }
      if (character === '\\' && !raw) this.offset++
    }
    this.offset += delimiter.length
  }

  private skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.offset
    if (!pattern.test(this.source.text)) return false
    this.offset = pattern.lastIndex
    return true
  }

  private spanFrom(start: number, length: number): Span {
    return { source: this.source, start, end: start + length }
  }
}
