// Splits YAML into the tokens that the `yaml` package's parser takes, by the rules of Go's reader (yaml.v3).
//
// The package's own lexer follows YAML 1.2 to the letter, and so refuses files that zed and SpiceDB read: to them, the
// later lines of a quoted string or of `[…]` and `{…}` may have any indentation. What only YAML 1.2 allows is let
// through too. The tokens cover the text without gaps, each at its written length, so offsets are those of the file.
import { CST } from 'yaml'
import { describeCharacter } from '../model/names.js'
import type { Source } from '../schema/source.js'
import { DocumentError } from '../validate/diagnostic.js'

const TRIVIA = /\r?\n| +|\t[ \t]*|#[^\r\n]*/y
const DOCUMENT_MARKER = /(?:---|\.\.\.)(?![^ \t\r\n])/y
const REST_OF_LINE = /[^\r\n]*/y
const INDENTATION = / */y
const WHITESPACE = /[ \t\r\n]*/y
const BLOCK_HEADER = /[^ \t\r\n#]+/y
const TAG = /!<[^ \t\r\n>]*>|[^ \t\r\n,[\]{}]+/y
/** An alias may be a key, so a name stops before `: `. */
const ANCHOR_OR_ALIAS = /[&*][\w-]+(?=:(?![^ \t\r\n]))|[^ \t\r\n,[\]{}]+/y
const BLOCK_WORD_END = /[ \t\r\n]|:(?![^ \t\r\n])|$/g
const FLOW_WORD_END = /[ \t\r\n,[\]{}]|:(?![^ \t\r\n[{])|$/g
const AFTER_QUOTE = /[ \t]*(?:[\r\n#:,\]}]|$)/y
/** YAML 1.1, and so Go, ends a line at these. YAML 1.2 and most editors do not. */
const DISPUTED_BREAK = /[\x85\u2028\u2029]/
/** Between two other characters of a quoted string, the last two mean themselves to every reader. */
const DISPUTED_BREAK_IN_QUOTES = /\x85|[ \t\n\\][\u2028\u2029]|[\u2028\u2029][ \t\r\n]/
/** Text that is pasted from a page may have a no-break space, or the like, as indentation or after a `key:` or `-`. */
const FALSE_SPACE = /(?:[\w./-]+:|-)?(?! )[\p{Zs}\u200b]/uy

export function invalidYaml(source: Source, start: number, cause: string): DocumentError {
  // One character says little when it is quoted, so the rest of the line is marked.
  const end = start + source.text.slice(start).search(/[\r\n]|$/)
  return new DocumentError(`invalid YAML: ${cause}`, { source, start, end })
}

const blanked = (text: string): string => ' '.repeat(text.length)

export class YamlLexer {
  private readonly text: string
  private at = 0
  private lineStart = 0
  private inDocument = false
  /** The column of each block collection that is open. */
  private readonly indents: number[] = []
  /** The offset of each `[` and `{` that is open. */
  private readonly brackets: number[] = []
  /** Where the node starts that a `:` on this line would make a key. */
  private keyColumn: number | undefined
  /** The first character of the last token that was not a blank or a comment. Outside brackets, each line starts afresh. */
  private previous = ''

  constructor(private readonly source: Source) {
    this.text = source.text.replace(/\r(?!\n)/g, '\n').replace(/[\x85\u2028\u2029](?=\r?\n|$)/g, ' ')
  }

  /** Takes time in proportion to the text. Throws a DocumentError for what the parser would not notice. */
  *tokens(): Generator<string> {
    if (this.text.startsWith(CST.BOM)) {
      yield this.take(1)
      this.lineStart = 1
    }
    for (;;) {
      const triviaStart = this.at
      const trivia = this.trivia()
      const atMarker = this.isAtMarker(this.at)
      if (this.brackets.length > 0 && (atMarker || this.at === this.text.length)) {
        throw this.error(this.brackets[0], `this \`${this.text[this.brackets[0]]}\` is never closed`)
      }
      if (this.at === this.text.length) return yield* trivia
      if (this.brackets.length === 0 && this.lineStart >= triviaStart) yield* this.startLine(trivia)
      else yield* trivia

      if (atMarker) {
        this.inDocument = this.text[this.at] === '-'
        this.indents.length = 0
        yield this.take(this.at + 3)
      } else if (this.text[this.at] === '%' && this.at === this.lineStart && this.brackets.length === 0) {
        // To Go, a version changes nothing, while the parser would start to read `no` as false.
        const directive = this.take(this.endOf(REST_OF_LINE))
        yield /^%YAML[ \t]+1\.[12]\b/.test(directive) ? blanked(directive) : directive
      } else {
        if (!this.inDocument) yield CST.DOCUMENT
        this.inDocument = true
        const first = this.text[this.at]
        yield* this.content(first)
        this.previous = first
      }
    }
  }

  private get column(): number {
    return this.at - this.lineStart
  }

  private get indent(): number {
    return this.indents.at(-1) ?? -1
  }

  /** The blanks, comments and line ends before the next token. */
  private trivia(): string[] {
    const tokens: string[] = []
    for (let end = this.endOf(TRIVIA); end > this.at; end = this.endOf(TRIVIA)) tokens.push(this.take(end))
    return tokens
  }

  /** Closes the block collections that the line's first token lies outside of. */
  private startLine(trivia: string[]): string[] {
    this.keyColumn = undefined
    this.previous = ''
    // Go lets a `|` or `>` stand right below its key. The parser is shown the two on one line.
    if (this.column === this.indent && '|>'.includes(this.text[this.at])) return [blanked(trivia.join(''))]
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
      return [this.take(this.at + 1)]
    }
    this.keyColumn ??= this.column
    if (first === '[' || first === '{') this.brackets.push(this.at)
    if (first === ']' || first === '}') this.brackets.pop()
    if ('[]{}'.includes(first) || (inFlow && first === ',')) return [this.take(this.at + 1)]
    if (first === '&' || first === '*') return [this.take(this.endOf(ANCHOR_OR_ALIAS))]
    if (first === '!') return [this.take(this.endOf(TAG))]
    if (first === '"' || first === "'") return [this.quoted(first)]
    if (!inFlow && (first === '|' || first === '>')) return this.blockScalar()
    return [CST.SCALAR, this.plain()]
  }

  /** Whether a `-`, `?` or `:` is syntax, and not the start of a plain string. */
  private isIndicator(first: string): boolean {
    if (!'-?:'.includes(first)) return false
    if (' \t\r\n'.includes(this.text[this.at + 1] ?? ' ')) return true
    if (this.brackets.length === 0 || first === '-') return false
    if (first === '?') return '[{,'.includes(this.previous)
    return !'[{,:'.includes(this.previous) || ',[]{}'.includes(this.text[this.at + 1])
  }

  private quoted(mark: string): string {
    const { text, at: start, lineStart } = this
    let at = start + 1
    for (; text[at] !== mark || (mark === "'" && text[at + 1] === "'"); at++) {
      if (text[at] === (mark === '"' ? '\\' : "'")) at++
      if (at >= text.length || this.isAtMarker(at + 1)) throw this.error(start, 'this quote is never closed')
    }
    const token = this.take(at + 1, DISPUTED_BREAK_IN_QUOTES)
    // A string that lacks its closing quote runs on to the next string's opening one.
    if (this.lineStart !== lineStart && !this.matches(AFTER_QUOTE, this.at)) {
      throw this.error(start, 'this quote is not closed on its line, and the next one is followed by more text')
    }
    return token
  }

  private plain(): string {
    if (this.text.startsWith('```', this.at)) throw this.error(this.at, 'remove the lines of a Markdown code fence')
    // After a key, the same characters can only be text.
    if (this.previous !== ':' && this.matches(FALSE_SPACE, this.at)) {
      const at = FALSE_SPACE.lastIndex - 1
      throw this.error(at, `${describeCharacter(this.text[at])} looks like a space, but is text; type a space instead`)
    }
    return this.take(this.endOfPlain())
  }

  private endOfPlain(): number {
    const { text } = this
    const inFlow = this.brackets.length > 0
    const wordEnd = inFlow ? FLOW_WORD_END : BLOCK_WORD_END
    let end = this.at + 1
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

  /** The header, the rest of its line, and the lines below it. */
  private blockScalar(): string[] {
    const header = this.take(this.endOf(BLOCK_HEADER))
    const tokens = [header]
    while (this.at < this.text.length && this.at !== this.lineStart) {
      const end = this.endOf(TRIVIA)
      if (end === this.at) throw this.error(this.at, `text must start on the line below \`${header[0]}\``)
      tokens.push(this.take(end))
    }
    tokens.push(CST.SCALAR, this.take(this.endOfBlock(header)))
    return tokens
  }

  private endOfBlock(header: string): number {
    const { text } = this
    const digit = /[1-9]/.exec(header)
    let indent = digit ? Math.max(this.indent, 0) + Number(digit[0]) : undefined
    let [end, widestBlank] = [this.at, 0]
    for (let line = this.at; line < text.length; ) {
      const first = this.endOf(INDENTATION, line)
      const spaces = first - line
      const isBlank = '\r\n'.includes(text[first] ?? '\n')
      if (isBlank) widestBlank = Math.max(widestBlank, spaces)
      else {
        // Below a wider blank line, Go takes a `#` for a comment. Any other text there is the parser's to refuse.
        indent ??= Math.max(spaces, this.indent + 1, 1, text[first] === '#' ? widestBlank : 0)
        if (spaces < indent) break
      }
      line = text.indexOf('\n', first) + 1 || text.length
      if (!isBlank || header.includes('+') || spaces > (indent ?? spaces)) end = line
    }
    return end
  }

  private isAtMarker(at: number): boolean {
    return (at === this.lineStart || this.text[at - 1] === '\n') && this.matches(DOCUMENT_MARKER, at)
  }

  private matches(sticky: RegExp, at: number): boolean {
    sticky.lastIndex = at
    return sticky.test(this.text)
  }

  private endOf(sticky: RegExp, at: number = this.at): number {
    return this.matches(sticky, at) ? sticky.lastIndex : at
  }

  private take(end: number, disputed: RegExp = DISPUTED_BREAK): string {
    const token = this.text.slice(this.at, end)
    const found = token.search(disputed)
    if (found >= 0) {
      const at = this.at + found + token.slice(found).search(DISPUTED_BREAK)
      throw this.error(
        at,
        `${describeCharacter(this.text[at])} ends a line for some readers and not for others; remove it`,
      )
    }
    const lastBreak = token.lastIndexOf('\n')
    if (lastBreak >= 0) this.lineStart = this.at + lastBreak + 1
    this.at = end
    return token
  }

  private error(at: number, cause: string): DocumentError {
    return invalidYaml(this.source, at, cause)
  }
}
