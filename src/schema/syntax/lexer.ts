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
const BLANK = /\s+/y
const LINE_COMMENT = /\/\/[^\r\n]*/y
const NO_COMMENTS: readonly string[] = []

/** Splits schema text into tokens. The grammar needs no line breaks, so they only tell which comments trail a line. */
export class Lexer {
  private at = 0
  private afterStatement = false

  constructor(private readonly source: Source) {}

  next(): Token {
    const comments = this.skipBlanks()
    const start = this.at
    const kind = this.scan()
    const text = this.source.text.slice(start, this.at)
    this.afterStatement = kind === 'word' || kind === 'string' || text === '}' || text === ')' || text === '*'
    return { kind, text, comments, source: this.source, start, end: this.at }
  }

  /** Reads raw CEL from just after `opening` up to, but not including, the brace that matches it. */
  expression(opening: Token): Span {
    const { text } = this.source
    for (let depth = 0; this.at < text.length; ) {
      if (this.comment() !== undefined) continue
      const character = text[this.at]
      if (character === '}' && depth-- === 0) return { source: this.source, start: opening.end, end: this.at }
      if (character === '{') depth++
      if (character === '"' || character === "'") this.skipCelString(character)
      else this.at++
    }
    throw parseError('this `{` is never closed', opening)
  }

  private scan(): Token['kind'] {
    const { text } = this.source
    if (this.at >= text.length) return 'end'
    if (this.skip(WORD)) return 'word'
    if (this.skip(SYMBOL)) return 'symbol'
    if (this.skip(STRING)) return 'string'
    const character = String.fromCodePoint(text.codePointAt(this.at) ?? 0)
    const fault = `"'`.includes(character) ? 'this string is never closed' : `unexpected character ${quote(character)}`
    throw parseError(fault, this.spanFrom(this.at, character.length))
  }

  private skipBlanks(): readonly string[] {
    let comments: string[] | undefined
    for (;;) {
      const start = this.at
      if (this.skip(BLANK) && this.afterStatement && /[\r\n]/.test(this.source.text.slice(start, this.at))) {
        comments = undefined
        this.afterStatement = false
      }
      const comment = this.comment()
      if (comment === undefined) return comments ?? NO_COMMENTS
      comments ??= []
      const lines = comment.split(/\r\n?|\n/)
      comments.push(lines.map((line) => line.trim()).join('\n'))
    }
  }

  private comment(): string | undefined {
    const { text } = this.source
    const start = this.at
    if (text[start] !== '/') return undefined
    if (text[start + 1] === '*') {
      const close = text.indexOf('*/', start + 2)
      if (close < 0) throw parseError('this comment is never closed', this.spanFrom(start, 2))
      this.at = close + 2
    } else if (!this.skip(LINE_COMMENT)) return undefined
    return text.slice(start, this.at)
  }

  private skipCelString(mark: string): void {
    const { text } = this.source
    const start = this.at
    const raw = /(?:^|\W)(?:[bB]?[rR]|[rR][bB])$/.test(text.slice(Math.max(0, start - 3), start))
    const delimiter = text.startsWith(mark.repeat(3), start) ? mark.repeat(3) : mark
    for (this.at += delimiter.length; !text.startsWith(delimiter, this.at); this.at++) {
      const character = text[this.at]
      if (character === undefined || (delimiter === mark && (character === '\n' || character === '\r'))) {
        throw parseError('this string is never closed', this.spanFrom(start, delimiter.length))
      }
      if (character === '\\' && !raw) this.at++
    }
    this.at += delimiter.length
  }

  private skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.at
    if (!pattern.test(this.source.text)) return false
    this.at = pattern.lastIndex
    return true
  }

  private spanFrom(start: number, length: number): Span {
    return { source: this.source, start, end: start + length }
  }
}
