// A YAML lexer that follows the rules of Go's yaml.v3, and feeds the parser of the `yaml` package.
//
// The package's own lexer follows YAML 1.2 strictly, and so rejects files that zed and SpiceDB read. For those
// programs, the continuation lines of a quoted string, of `[…]` and of `{…}` may have any indentation. This lexer also
// accepts what only YAML 1.2 allows.

import { CST } from 'yaml'
import { describeCharacter } from '../model/names.js'
import type { Source } from '../schema/source.js'
import { DocumentError } from './document-error.js'

const TRIVIA = /\r?\n| +|\t[ \t]*|#[^\r\n]*/y
const DOCUMENT_MARKER = /(?:---|\.\.\.)(?![^ \t\r\n])/y
const REST_OF_LINE = /[^\r\n]*/y
const INDENTATION = / */y
const WHITESPACE = /[ \t\r\n]*/y
const BLOCK_HEADER = /[^ \t\r\n#]+/y
const TAG = /!<[^ \t\r\n>]*>|[^ \t\r\n,[\]{}]+/y
/** An alias may be used as a key, so its name stops before `: `. */
const ANCHOR_OR_ALIAS = /[&*][\w-]+(?=:(?![^ \t\r\n]))|[^ \t\r\n,[\]{}]+/y
const BLOCK_WORD_END = /[ \t\r\n]|:(?![^ \t\r\n])|$/g
const FLOW_WORD_END = /[ \t\r\n,[\]{}]|:(?![^ \t\r\n[{])|$/g
const AFTER_QUOTE = /[ \t]*(?:[\r\n#:,\]}]|$)/y
/** YAML 1.1, and so yaml.v3, ends a line at these characters. YAML 1.2 and most editors do not. */
const AMBIGUOUS_BREAK = /[\x85\u2028\u2029]/
/** In a quoted string, every reader keeps U+2028 and U+2029 as they are if they stand between two other characters. */
const AMBIGUOUS_BREAK_IN_QUOTES = /\x85|[ \t\n\\][\u2028\u2029]|[\u2028\u2029][ \t\r\n]/
/** Text pasted from a web page may have a no-break space, or the like, as indentation or after a `key:` or `-`. */
const LOOKALIKE_SPACE = /(?:[\w./-]+:|-)?(?! )[\p{Zs}\u200b]/uy

export function invalidYamlError(source: Source, start: number, problem: string): DocumentError {
  // An excerpt of one character would say little, so the span covers the rest of the line.
  const end = start + source.text.slice(start).search(/[\r\n]|$/)
  return new DocumentError(`invalid YAML: ${problem}`, { source, start, end })
}

const toSpaces = (text: string): string => ' '.repeat(text.length)

/**
 * Splits YAML text into the tokens that the `yaml` package's parser takes.
 *
 * The tokens cover the text without gaps, and each has the length that it has in the file, even where its content is
 * replaced by spaces. The parser's offsets are therefore offsets in the file.
 */
export class YamlLexer {
  private readonly text: string
  private offset = 0
  private lineStart = 0
  private inDocument = false
  /** The column of each block collection that is open. */
  private readonly indents: number[] = []
  /** The offset of each `[` and `{` that is open. */
  private readonly brackets: number[] = []
  /** The column of the node that would become a key if a `:` followed on this line. */
  private keyColumn: number | undefined
  /**
   * The first character of the last token that was not whitespace or a comment. Outside brackets, each new line resets
   * it.
   */
  private previous = ''

  constructor(private readonly source: Source) {
    this.text = source.text.replace(/\r(?!\n)/g, '\n').replace(/[\x85\u2028\u2029](?=\r?\n|$)/g, ' ')
  }

  /** Yields the tokens, in linear time. Throws a `DocumentError` for errors that the parser would not notice. */
  *tokens(): Generator<string> {
    if (this.text.startsWith(CST.BOM)) {
      yield this.take(1)
      this.lineStart = 1
    }
    for (;;) {
      const triviaStart = this.offset
      const trivia = this.trivia()
      const atMarker = this.isAtMarker(this.offset)
      if (this.brackets.length > 0 && (atMarker || this.offset === this.text.length)) {
        throw this.error(this.brackets[0], `this \`${this.text[this.brackets[0]]}\` is never closed`)
      }
      if (this.offset === this.text.length) return yield* trivia
      if (this.brackets.length === 0 && this.lineStart >= triviaStart) yield* this.startLine(trivia)
      else yield* trivia

      if (atMarker) {
        this.inDocument = this.text[this.offset] === '-'
        this.indents.length = 0
        yield this.take(this.offset + 3)
      } else if (this.text[this.offset] === '%' && this.offset === this.lineStart && this.brackets.length === 0) {
        // yaml.v3 ignores the version, but under `%YAML 1.1` the parser would read `no` as false. So the directive is
        // hidden from it.
        const directive = this.take(this.endOf(REST_OF_LINE))
        yield /^%YAML[ \t]+1\.[12]\b/.test(directive) ? toSpaces(directive) : directive
      } else {
        if (!this.inDocument) yield CST.DOCUMENT
        this.inDocument = true
        const first = this.text[this.offset]
        yield* this.content(first)
        this.previous = first
      }
    }
  }

  private get column(): number {
    return this.offset - this.lineStart
  }

  private get indent(): number {
    return this.indents.at(-1) ?? -1
  }

  /** Consumes the whitespace, comments and line endings before the next token. */
  private trivia(): string[] {
    const tokens: string[] = []
    for (let end = this.endOf(TRIVIA); end > this.offset; end = this.endOf(TRIVIA)) tokens.push(this.take(end))
    return tokens
  }

  /** Closes each block collection that is indented further than the first token of the new line. */
  private startLine(trivia: string[]): string[] {
    this.keyColumn = undefined
    this.previous = ''
    // yaml.v3 allows a `|` or `>` directly below its key. Replacing the line break with spaces puts both on one line
    // for the parser.
    if (this.column === this.indent && '|>'.includes(this.text[this.offset])) return [toSpaces(trivia.join(''))]
    while (this.indent > this.column) this.indents.pop()
    return trivia
  }

  private content(first: string): string[] {
    const inFlow = this.brackets.length > 0
    if (this.isIndicator(first)) {
      if (!inFlow) {
        const column = first === ':' ? (this.keyColumn ?? this.column) : this.column
        if (column > this.indent) this.indents.push(column)
        this.keyColumn = undefined
      }
      return [this.take(this.offset + 1)]
    }
    this.keyColumn ??= this.column
    if (first === '[' || first === '{') this.brackets.push(this.offset)
    if (first === ']' || first === '}') this.brackets.pop()
    if ('[]{}'.includes(first) || (inFlow && first === ',')) return [this.take(this.offset + 1)]
    if (first === '&' || first === '*') return [this.take(this.endOf(ANCHOR_OR_ALIAS))]
    if (first === '!') return [this.take(this.endOf(TAG))]
    if (first === '"' || first === "'") return [this.quoted(first)]
    if (!inFlow && (first === '|' || first === '>')) return this.blockScalar()
    return [CST.SCALAR, this.plain()]
  }

  /** Whether a `-`, `?` or `:` is syntax, and not the start of a plain string. */
  private isIndicator(first: string): boolean {
    if (!'-?:'.includes(first)) return false
    if (' \t\r\n'.includes(this.text[this.offset + 1] ?? ' ')) return true
    if (this.brackets.length === 0 || first === '-') return false
    if (first === '?') return '[{,'.includes(this.previous)
    return !'[{,:'.includes(this.previous) || ',[]{}'.includes(this.text[this.offset + 1])
  }

  private quoted(quoteChar: string): string {
    const { text, offset: start, lineStart } = this
    let position = start + 1
    for (; text[position] !== quoteChar || (quoteChar === "'" && text[position + 1] === "'"); position++) {
      if (text[position] === (quoteChar === '"' ? '\\' : "'")) position++
      if (position >= text.length || this.isAtMarker(position + 1))
        throw this.error(start, 'this quote is never closed')
    }
    const token = this.take(position + 1, AMBIGUOUS_BREAK_IN_QUOTES)
    // A string that lacks its closing quote runs on to the opening quote of the next string. Report the error where it
    // starts.
    if (this.lineStart !== lineStart && !this.matches(AFTER_QUOTE, this.offset)) {
      throw this.error(start, 'this quote is not closed on its line, and the next one is followed by more text')
    }
    return token
  }

  private plain(): string {
    if (this.text.startsWith('```', this.offset))
      throw this.error(this.offset, 'remove the lines of a Markdown code fence')
    // After a key, such a character can only be part of the value, so it is allowed there.
    if (this.previous !== ':' && this.matches(LOOKALIKE_SPACE, this.offset)) {
      const position = LOOKALIKE_SPACE.lastIndex - 1
      throw this.error(
        position,
        `${describeCharacter(this.text[position])} looks like a space, but is text; type a space instead`,
      )
    }
    return this.take(this.endOfPlain())
  }

  private endOfPlain(): number {
    const { text } = this
    const inFlow = this.brackets.length > 0
    const wordEnd = inFlow ? FLOW_WORD_END : BLOCK_WORD_END
    let end = this.offset + 1
    for (let word = end; ; ) {
      wordEnd.lastIndex = word
      const stop = wordEnd.exec(text)?.index ?? text.length
      if (stop > word) end = stop
      word = this.endOf(WHITESPACE, stop)
      if (word === stop || text[word] === '#' || this.isAtMarker(word)) return end
      const line = stop + text.slice(stop, word).lastIndexOf('\n') + 1
      if (!inFlow && line > stop && this.endOf(INDENTATION, line) - line <= this.indent) return end
    }
  }

  /** Consumes a `|` or `>` scalar: its header, the rest of the header's line, and the content below it. */
  private blockScalar(): string[] {
    const header = this.take(this.endOf(BLOCK_HEADER))
    const tokens = [header]
    while (this.offset < this.text.length && this.offset !== this.lineStart) {
      const end = this.endOf(TRIVIA)
      if (end === this.offset) throw this.error(this.offset, `text must start on the line below \`${header[0]}\``)
      tokens.push(this.take(end))
    }
    tokens.push(CST.SCALAR, this.take(this.endOfBlock(header)))
    return tokens
  }

  private endOfBlock(header: string): number {
    const { text } = this
    const digit = /[1-9]/.exec(header)
    let indent = digit ? Math.max(this.indent, 0) + Number(digit[0]) : undefined
    let [end, widestBlank] = [this.offset, 0]
    for (let line = this.offset; line < text.length; ) {
      const first = this.endOf(INDENTATION, line)
      const spaces = first - line
      const isBlank = '\r\n'.includes(text[first] ?? '\n')
      if (isBlank) widestBlank = Math.max(widestBlank, spaces)
      else {
        // If a blank line above has more spaces than this line, yaml.v3 takes a `#` here for a comment. Any other text
        // in that position is left for the parser to reject.
        indent ??= Math.max(spaces, this.indent + 1, 1, text[first] === '#' ? widestBlank : 0)
        if (spaces < indent) break
      }
      line = text.indexOf('\n', first) + 1 || text.length
      if (!isBlank || header.includes('+') || spaces > (indent ?? spaces)) end = line
    }
    return end
  }

  private isAtMarker(position: number): boolean {
    return (position === this.lineStart || this.text[position - 1] === '\n') && this.matches(DOCUMENT_MARKER, position)
  }

  private matches(sticky: RegExp, position: number): boolean {
    sticky.lastIndex = position
    return sticky.test(this.text)
  }

  private endOf(sticky: RegExp, position: number = this.offset): number {
    return this.matches(sticky, position) ? sticky.lastIndex : position
  }

  private take(end: number, ambiguousBreak: RegExp = AMBIGUOUS_BREAK): string {
    const token = this.text.slice(this.offset, end)
    const found = token.search(ambiguousBreak)
    if (found >= 0) {
      const position = this.offset + found + token.slice(found).search(AMBIGUOUS_BREAK)
      throw this.error(
        position,
        `${describeCharacter(this.text[position])} ends a line for some readers and not for others; remove it`,
      )
    }
    const lastBreak = token.lastIndexOf('\n')
    if (lastBreak >= 0) this.lineStart = this.offset + lastBreak + 1
    this.offset = end
    return token
  }

  private error(position: number, problem: string): DocumentError {
    return invalidYamlError(this.source, position, problem)
  }
}
