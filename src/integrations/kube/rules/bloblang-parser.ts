// Parses the subset of Bloblang, the expression language of rule templates, that the proxy supports. Anything outside
// the subset is an error when the rules are loaded. A rule's `if` is in another language, CEL (condition.ts).
//
// To add a function or a method, list it in `FUNCTIONS` or `METHODS`, implement it in `evaluateFunction` or
// `evaluateMethod` (bloblang-evaluator.ts), and add it to the table of expressions in docs/kubernetes.md.

import { didYouMean } from '../../../model/did-you-mean.js'
import { invalidArgumentError, quote } from '../../../model/errors.js'

/** The functions, each of which takes one string. */
export const FUNCTIONS = ['split_name', 'split_namespace'] as const
/** The methods, with the number of arguments that each takes, which is 0 or 1. */
const METHODS = { index: 1, string: 0, keys: 0, map_each: 1, filter: 1 }
/** The binary operators, from the lowest precedence to the highest. */
const OPERATORS = [['==', '!='], ['+'], ['|']] as const
const MAX_TOKENS = 1000
const TOKEN = /[^\S\n]*(\n|"(?:[^"\\\n]|\\.)*"|\$?[A-Za-z_]\w*|->|-?\d+(?:\.\d+)?|[=!]=|[^\s])/y

export type Expr =
  | { readonly kind: 'literal'; readonly value: string | number | boolean | null | Record<string, never> }
  | { readonly kind: 'this' }
  | { readonly kind: 'variable'; readonly name: string }
  | { readonly kind: 'list'; readonly items: readonly Expr[] }
  | { readonly kind: 'field'; readonly of: Expr; readonly name: string }
  | { readonly kind: 'function'; readonly name: (typeof FUNCTIONS)[number]; readonly argument: Expr }
  | { readonly kind: 'method'; readonly name: keyof typeof METHODS; readonly of: Expr; readonly argument: Expr }
  | {
      readonly kind: 'binary'
      readonly operator: (typeof OPERATORS)[number][number]
      readonly left: Expr
      readonly right: Expr
    }
  | { readonly kind: 'bind'; readonly name: string; readonly value: Expr; readonly body: Expr }
  | { readonly kind: 'if'; readonly test: Expr; readonly yes: Expr; readonly no: Expr }

const THIS: Expr = { kind: 'this' }
const CONSTANTS = new Map([
  ['null', null],
  ['true', true],
  ['false', false],
])
const isName = (token: string): boolean => /^[A-Za-z_]/.test(token)

/** A recursive-descent parser for one expression. A syntax error names the position of the offending token. */
class Parser {
  private readonly tokens: { readonly text: string; readonly offset: number; readonly startsLine: boolean }[] = []
  private next = 0
  private readonly bound: string[] = []

  constructor(private readonly source: string) {
    const pattern = new RegExp(TOKEN)
    let startsLine = false
    for (let match = pattern.exec(source); match; match = pattern.exec(source)) {
      const text = match[1]
      if (text !== '\n') this.tokens.push({ text, offset: pattern.lastIndex - text.length, startsLine })
      startsLine = text === '\n'
      if (this.tokens.length > MAX_TOKENS)
        throw invalidArgumentError(`an expression may have at most ${MAX_TOKENS} parts`)
    }
  }

  parse(): Expr {
    const expr = this.peek() === 'let' || this.peek() === 'root' ? this.statements() : this.expression()
    if (this.peek() !== '') throw this.unexpected()
    return expr
  }

  private statements(): Expr {
    if (this.next > 0 && this.tokens[this.next]?.startsLine === false) throw this.unexpected()
    if (this.accept('let')) {
      const name = `$${this.name()}`
      this.expect('=')
      return this.binding(name, this.expression(), () => this.statements())
    }
    this.expect('root')
    this.expect('=')
    return this.expression()
  }

  private binding(name: string, value: Expr, parseBody: () => Expr): Expr {
    this.bound.push(name)
    const body = parseBody()
    this.bound.pop()
    return { kind: 'bind', name, value, body }
  }

  private expression(level = 0): Expr {
    if (level === OPERATORS.length) return this.postfix()
    let left = this.expression(level + 1)
    for (;;) {
      const operator = OPERATORS[level].find((each) => this.accept(each))
      if (!operator) return left
      left = { kind: 'binary', operator, left, right: this.expression(level + 1) }
    }
  }

  private postfix(): Expr {
    let of = this.primary()
    while (this.accept('.')) {
      if (this.accept('(')) {
        const name = this.name()
        this.expect('->')
        of = this.binding(name, of, () => this.expressionUntil(')'))
      } else if (this.peek().startsWith('"')) of = { kind: 'field', of, name: this.string() }
      else if (this.peek(1) !== '(') of = { kind: 'field', of, name: this.name() }
      else {
        const name = this.callee('method', Object.keys(METHODS) as (keyof typeof METHODS)[])
        if (METHODS[name] === 0) this.expect(')')
        of = { kind: 'method', name, of, argument: METHODS[name] === 0 ? THIS : this.expressionUntil(')') }
      }
    }
    return of
  }

  private primary(): Expr {
    const token = this.peek()
    if (token.startsWith('"')) return { kind: 'literal', value: this.string() }
    if (/^-?\d/.test(token) && this.accept(token)) return { kind: 'literal', value: Number(token) }
    if (CONSTANTS.has(token) && this.accept(token)) return { kind: 'literal', value: CONSTANTS.get(token) ?? null }
    if (this.accept('this')) return THIS
    if (this.accept('(')) return this.expressionUntil(')')
    if (this.accept('[')) return this.list()
    if (this.accept('if')) return this.conditional()
    if (this.accept('{')) {
      this.expect('}')
      return { kind: 'literal', value: {} }
    }
    if (isName(token) && this.peek(1) === '(')
      return { kind: 'function', name: this.callee('function', FUNCTIONS), argument: this.expressionUntil(')') }
    if (this.bound.includes(token) && this.accept(token)) return { kind: 'variable', name: token }
    if (['root', 'let', 'else', 'match'].includes(token)) throw this.unexpected()
    return { kind: 'field', of: THIS, name: this.name() }
  }

  private list(): Expr {
    const items: Expr[] = []
    while (!this.accept(']')) {
      items.push(this.expression())
      if (this.peek() !== ']') this.expect(',')
    }
    return { kind: 'list', items }
  }

  private conditional(): Expr {
    const test = this.expressionUntil('{')
    const yes = this.expressionUntil('}')
    this.expect('else')
    if (this.accept('if')) return { kind: 'if', test, yes, no: this.conditional() }
    this.expect('{')
    return { kind: 'if', test, yes, no: this.expressionUntil('}') }
  }

  private callee<Name extends string>(label: string, names: readonly Name[]): Name {
    const name = names.find((each) => this.accept(each))
    if (!name)
      throw this.syntaxError(
        `unknown ${label} ${quote(this.peek())}`,
        didYouMean(this.peek(), names) || `; there are ${names.join(', ')}`,
      )
    this.expect('(')
    return name
  }

  private expressionUntil(token: string): Expr {
    const expr = this.expression()
    this.expect(token)
    return expr
  }

  private name(): string {
    if (!isName(this.peek())) throw this.unexpected()
    return this.tokens[this.next++].text
  }

  private string(): string {
    try {
      const text: string = JSON.parse(this.peek())
      this.next++
      return text
    } catch {
      throw this.syntaxError('a string is not closed, or has an unknown escape')
    }
  }

  private peek(ahead = 0): string {
    return this.tokens[this.next + ahead]?.text ?? ''
  }

  private accept(token: string): boolean {
    return this.peek() === token && ++this.next > 0
  }

  private expect(token: string): void {
    if (!this.accept(token)) throw this.unexpected(`; expected ${quote(token)}`)
  }

  private unexpected(hint = ''): Error {
    return this.syntaxError(
      this.peek() === '' ? 'unexpected end' : `unexpected or unsupported ${quote(this.peek())}`,
      hint,
    )
  }

  private syntaxError(cause: string, hint = ''): Error {
    const column = (this.tokens[this.next]?.offset ?? this.source.length) + 1
    return invalidArgumentError(`${cause} at character ${column} of ${quote(this.source)}${hint}`)
  }
}

export const parseBloblang = (source: string): Expr => new Parser(source.trim()).parse()
