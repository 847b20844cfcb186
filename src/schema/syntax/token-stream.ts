import { quote } from '../../model/errors.js'
import { describeBadName, follows, type NameRule } from '../../model/names.js'
import { suggestion } from '../../model/did-you-mean.js'
import { Lexer, type Token } from './lexer.js'
import { parseError, type SchemaError, type Source, type Span } from '../source.js'
import type { Flag, Name } from './ast.js'

/** The parser's place in a file: one token of lookahead, and the words that the file's flags have reserved. */
export class Tokens {
  current: Token
  private previous: Token
  private readonly lexer: Lexer
  private readonly flags = new Set<Flag>()
  private readonly reserved = new Set(['definition', 'caveat', 'relation', 'permission', 'nil', 'with'])

  constructor(source: Source) {
    this.lexer = new Lexer(source)
    this.current = this.lexer.next()
    this.previous = this.current
  }

  enable(flag: Flag): void {
    this.flags.add(flag)
    this.reserved.add(flag)
    if (flag === 'expiration') this.reserved.add('and')
  }

  enabled(flag: Flag): boolean {
    return this.flags.has(flag)
  }

  at(text: string): boolean {
    return this.current.text === text
  }

  advance(): Token {
    this.previous = this.current
    this.current = this.lexer.next()
    return this.previous
  }

  accept(text: string): boolean {
    if (!this.at(text)) return false
    this.advance()
    return true
  }

  expect(text: string): void {
    if (!this.accept(text)) throw this.unexpected(quote(text))
  }

  /** Any word, reserved or not. */
  word(role: string): Name {
    if (this.current.kind !== 'word') throw this.unexpected(`a ${role}`)
    const token = this.advance()
    return { text: token.text, span: token }
  }

  name(role: string, rule?: NameRule): Name {
    return this.conforming(this.unreservedWord(role), role, rule)
  }

  /** Words joined by `/`. */
  path(role: string, rule?: NameRule): Name {
    const first = this.current
    let text = this.unreservedWord(role).text
    while (this.accept('/')) text += `/${this.unreservedWord(role).text}`
    return this.conforming({ text, span: this.spanFrom(first) }, role, rule)
  }

  /** One item, and one more after each separator. */
  separated<T>(separator: string, item: () => T): T[] {
    const items = [item()]
    while (this.accept(separator)) items.push(item())
    return items
  }

  /** The CEL between a pair of braces, which has tokens of its own. */
  expression(): Span {
    if (!this.at('{')) throw this.unexpected('`{`')
    const span = this.lexer.expression(this.current)
    this.advance()
    this.expect('}')
    return span
  }

  spanFrom(first: Span): Span {
    return { source: first.source, start: first.start, end: this.previous.end }
  }

  unexpected(wanted: string, keywords: readonly string[] = []): SchemaError {
    const { kind, text } = this.current
    const found =
      kind === 'end' ? 'the end of the schema' : `${this.reserved.has(text) ? 'keyword ' : ''}${quote(text)}`
    return parseError(`expected ${wanted}, found ${found}${suggestion(text, keywords)}`, this.current)
  }

  private unreservedWord(role: string): Name {
    if (this.reserved.has(this.current.text)) throw this.unexpected(`a ${role}`)
    return this.word(role)
  }

  private conforming(name: Name, role: string, rule?: NameRule): Name {
    if (rule && !follows(rule, name.text)) throw parseError(describeBadName(rule, role, name.text), name.span)
    return name
  }
}
