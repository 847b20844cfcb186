// The token-level operations that `parse.ts` and `parse-expression.ts` are built from.

import { didYouMean } from '../../model/did-you-mean.js'
import { quote } from '../../model/errors.js'
import { describeBadName, isValidName, type NameRule } from '../../model/names.js'
import { parseError, type SchemaError, type Source, type Span } from '../source.js'
import type { Name, UseFlag } from './ast.js'
import { Lexer, type Token } from './lexer.js'

/**
 * The parser's cursor over a file, with one token of lookahead.
 *
 * It also tracks the file's `use` flags, because each flag reserves more words. A method that expects a token throws a
 * `SchemaError` if it finds another.
 */
export class TokenStream {
  current: Token
  private previous: Token
  private readonly lexer: Lexer
  private readonly flags = new Set<UseFlag>()
  private readonly reserved = new Set(['definition', 'caveat', 'relation', 'permission', 'nil', 'with'])

  constructor(source: Source) {
    this.lexer = new Lexer(source)
    this.current = this.lexer.next()
    this.previous = this.current
  }

  enable(flag: UseFlag): void {
    this.flags.add(flag)
    this.reserved.add(flag)
    if (flag === 'expiration') this.reserved.add('and')
  }

  isEnabled(flag: UseFlag): boolean {
    return this.flags.has(flag)
  }

  isAt(text: string): boolean {
    return this.current.text === text
  }

  advance(): Token {
    this.previous = this.current
    this.current = this.lexer.next()
    return this.previous
  }

  accept(text: string): boolean {
    if (!this.isAt(text)) return false
    this.advance()
    return true
  }

  expect(text: string): void {
    if (!this.accept(text)) throw this.unexpectedError(quote(text))
  }

  /** Consumes any word, reserved or not. `label` says what was expected, for the error message. */
  word(label: string): Name {
    if (this.current.kind !== 'word') throw this.unexpectedError(`a ${label}`)
    const token = this.advance()
    return { text: token.text, span: token }
  }

  name(label: string, rule?: NameRule): Name {
    return this.requireValidName(this.unreservedWord(label), label, rule)
  }

  /** Consumes words joined by `/`, such as the prefixed name `app/user`. */
  prefixedName(label: string, rule?: NameRule): Name {
    const first = this.current
    let text = this.unreservedWord(label).text
    while (this.accept('/')) text += `/${this.unreservedWord(label).text}`
    return this.requireValidName({ text, span: this.spanFrom(first) }, label, rule)
  }

  /** Parses one or more items with `separator` between them. */
  separated<T>(separator: string, item: () => T): T[] {
    const items = [item()]
    while (this.accept(separator)) items.push(item())
    return items
  }

  /**
   * Consumes a pair of braces, and returns the span of the CEL between them. CEL has its own tokens, so it is not split
   * here.
   */
  celExpression(): Span {
    if (!this.isAt('{')) throw this.unexpectedError('`{`')
    const span = this.lexer.readCelExpression(this.current)
    this.advance()
    this.expect('}')
    return span
  }

  spanFrom(first: Span): Span {
    return { source: first.source, start: first.start, end: this.previous.end }
  }

  unexpectedError(expected: string, keywords: readonly string[] = []): SchemaError {
    const { kind, text } = this.current
    const found =
      kind === 'end' ? 'the end of the schema' : `${this.reserved.has(text) ? 'keyword ' : ''}${quote(text)}`
    return parseError(`expected ${expected}, found ${found}${didYouMean(text, keywords)}`, this.current)
  }

  private unreservedWord(label: string): Name {
    if (this.reserved.has(this.current.text)) throw this.unexpectedError(`a ${label}`)
    return this.word(label)
  }

  private requireValidName(name: Name, label: string, rule?: NameRule): Name {
    if (rule && !isValidName(rule, name.text)) throw parseError(describeBadName(rule, label, name.text), name.span)
    return name
  }
}
