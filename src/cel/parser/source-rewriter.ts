import { quote } from '../../model/errors.js'
import { ExpressionError } from '../expression-error.js'
import { MESSAGES } from '../well-known-types.js'
import { type Token, tokenize } from './tokenize.js'

/** Stands for the `?` before an element of a list or an entry of a map. */
export const OPTIONAL_ELEMENT = 'present'

const TIME_TYPES = ['google.protobuf.Timestamp', 'google.protobuf.Duration']
/** Names with dots, and the token that must follow each. Any other such name selects fields. */
const QUALIFIED_NAMES = [
  ...['optional.of', 'optional.ofNonZeroValue', 'optional.none'].map((name) => ({ name, next: '(' })),
  ...[...MESSAGES.keys()].map((name) => ({ name, next: '{' })),
  ...TIME_TYPES.map((name) => ({ name, next: undefined })),
].map(({ name, next }) => ({ parts: name.split(/(\.)/), next }))
const CONSTANTS = ['true', 'false', 'null']
const RESERVED_WORDS = new Set(
  'as break const continue else for function if import let loop package namespace return var void while'.split(' '),
)
const RELATIONS = new Set(['==', '!=', '<', '<=', '>', '>=', 'in'])

/** A prefix keeps every name clear of those that cel-js reserves or defines, its extensions among them. */
function disguise(name: string): string {
  if (name.startsWith('.')) return `r_${name.slice(1)}`
  return name.includes('.') ? `q_${name.replaceAll('.', '_')}` : `n_${name}`
}

export function undisguise(name: string): string {
  if (name.startsWith('r_')) return `.${name.slice(2)}`
  return name.startsWith('q_') ? name.slice(2).replaceAll('_', '.') : name.slice(2)
}

interface Piece {
  text: string
  readonly start: number
  readonly end: number
}

/** What is open between one pair of brackets. */
interface Group {
  readonly kind: 'list' | 'map' | 'message' | 'other'
  /** The first piece of the comparison being read. */
  comparisonStart: number
  compared: boolean
  openChoices: number
  optional: 'no' | 'key' | 'value'
}

/**
 * CEL in a spelling that cel-js reads as the standard does. That library lacks `.5`, `.name`, `[?x]`, `{?k: v}`
 * and message literals, misreads raw and bytes literals, and binds `<` tighter than `==`.
 */
export class Respelling {
  readonly text: string
  private readonly tokens: readonly Token[]
  private readonly pieces: Piece[] = []
  private readonly groups: Group[] = []
  private afterOperand = false

  constructor(source: string) {
    this.tokens = tokenize(source)
    this.open('other')
    for (let at = 0; at < this.tokens.length; ) at += this.read(at)
    this.text = this.pieces.map(({ text }) => text).join(' ')
  }

  /** The range of the source behind a range of `text`; undefined when that lies past the last token. */
  locate(start: number, end: number): { start: number; end: number } | undefined {
    let offset = 0
    const covered = this.pieces.filter(({ text }) => {
      const from = offset
      offset += text.length + 1
      return from + text.length > start && from < Math.max(end, start + 1)
    })
    return covered.length > 0 ? { start: covered[0].start, end: covered[covered.length - 1].end } : undefined
  }

  /** Gives the number of tokens consumed. */
  private read(at: number): number {
    const token = this.tokens[at]
    if (token.kind === 'symbol') return this.readSymbol(at)
    this.afterOperand = true
    if (token.kind === 'word') return this.readWord(at)
    this.emit(token, token.kind === 'string' ? respellString(token.text) : token.text.replace(/^\./, '0.'))
    return 1
  }

  private readWord(at: number): number {
    const token = this.tokens[at]
    const { text } = token
    if (CONSTANTS.includes(text)) return this.emit(token)
    if (this.textAt(at - 1) === '.' || (this.textAt(at - 1) === '?' && this.textAt(at - 2) === '.')) {
      return this.emit(token, this.textAt(at + 1) === '(' ? disguise(text) : text)
    }
    const group = this.groups[this.groups.length - 1]
    const isField = group.kind === 'message' && group.openChoices === 0 && this.textAt(at + 1) === ':'
    return isField ? this.emit(token, `"${text}"`) : this.readName(at, false)
  }

  /** A rooted name follows a dot, which makes a difference only to a variable. */
  private readName(at: number, rooted: boolean): number {
    const token = this.tokens[at]
    const { text } = token
    if (RESERVED_WORDS.has(text)) throw new ExpressionError(`${quote(text)} is a reserved word`, token.start, token.end)
    const qualified = QUALIFIED_NAMES.find(
      ({ parts, next }) =>
        parts.every((part, i) => this.textAt(at + i) === part) && (!next || this.textAt(at + parts.length) === next),
    )
    const parts = qualified?.parts ?? [text]
    const after: Token | undefined = this.tokens[at + parts.length]
    const name = (rooted && !qualified && after?.text !== '(' ? '.' : '') + parts.join('')
    this.emit({ ...token, end: this.tokens[at + parts.length - 1].end }, disguise(name))
    if (!MESSAGES.has(name)) return parts.length
    if (after?.text === '(')
      throw new ExpressionError(`${quote(name)} takes its fields in braces`, after.start, after.end)
    if (after?.text !== '{') return parts.length
    this.emit(after, '({')
    this.open('message')
    this.afterOperand = false
    return parts.length + 1
  }

  private readSymbol(at: number): number {
    const token = this.tokens[at]
    const { text } = token
    const { afterOperand } = this
    const group = this.groups[this.groups.length - 1]
    this.afterOperand = ')]}'.includes(text)
    if ((text === '!' || text === '-') && !afterOperand) return this.readPrefixRun(at)
    if (text === '?' && !afterOperand) return this.readOptionalMark(at, group)
    if (
      text === '.' &&
      !afterOperand &&
      this.tokens[at + 1]?.kind === 'word' &&
      !CONSTANTS.includes(this.tokens[at + 1].text)
    ) {
      this.afterOperand = true
      return 1 + this.readName(at + 1, true)
    }
    // An empty literal may have a trailing comma too.
    if (text === ',' && group.kind !== 'other' && ['[]', '{}'].includes(`${this.textAt(at - 1)}${this.textAt(at + 1)}`))
      return 1
    if (RELATIONS.has(text)) {
      if (group.compared) {
        this.pieces[group.comparisonStart].text = `(${this.pieces[group.comparisonStart].text}`
        this.emit(token, ')')
      }
      group.compared = true
      return this.emit(token)
    }
    if (',)]}'.includes(text) && group.optional === 'value') {
      this.emit(token, ')')
      group.optional = 'no'
    }
    this.emit(token, text === '}' && group.kind === 'message' ? '})' : text)
    if (text === '?') group.openChoices++
    else if (text === ':' && group.openChoices > 0) group.openChoices--
    else if (text === ':' && group.optional === 'key') this.openOptional(token, group)
    else if ('([{'.includes(text)) this.open(text === '{' ? 'map' : text === '[' && !afterOperand ? 'list' : 'other')
    else if (')]}'.includes(text) && this.groups.length > 1) this.groups.pop()
    if (['?', ':', ',', '&&', '||'].includes(text)) this.startComparison(group)
    return 1
  }

  /** CEL cancels `!!` and `--` while parsing, and does not mix the two. */
  private readPrefixRun(at: number): number {
    const token = this.tokens[at]
    let length = 1
    while (this.textAt(at + length) === token.text) length++
    const next = this.tokens[at + length]
    if (next?.text === '!' || next?.text === '-' || next?.text === '?') {
      throw new ExpressionError(`unexpected ${quote(next.text)}`, next.start, next.end)
    }
    if (length % 2 === 1) this.emit(token)
    return length
  }

  private readOptionalMark(at: number, group: Group): number {
    const token = this.tokens[at]
    const startsElement = group.kind !== 'other' && ['[', '{', ','].includes(this.textAt(at - 1) ?? '')
    if (!startsElement) this.emit(token)
    else if (group.kind === 'list') this.openOptional(token, group)
    else group.optional = 'key'
    this.startComparison(group)
    return 1
  }

  private openOptional(token: Token, group: Group): void {
    this.emit(token, `${OPTIONAL_ELEMENT}(`)
    group.optional = 'value'
  }

  private open(kind: Group['kind']): void {
    this.groups.push({ kind, comparisonStart: this.pieces.length, compared: false, openChoices: 0, optional: 'no' })
  }

  private startComparison(group: Group): void {
    group.comparisonStart = this.pieces.length
    group.compared = false
  }

  private textAt(at: number): string | undefined {
    return this.tokens[at]?.text
  }

  private emit(token: Token, text: string = token.text): 1 {
    this.pieces.push({ text, start: token.start, end: token.end })
    return 1
  }
}

const encoder = new TextEncoder()

function respellString(literal: string): string {
  const prefix = literal.slice(0, literal.search(/["']/)).toLowerCase()
  const quoted = literal.slice(prefix.length).replace(/\r\n?/g, '\n')
  const escaped = prefix.includes('r') ? quoted.replaceAll('\\', '\\\\') : quoted
  if (!prefix.includes('b')) return escaped
  const toEscapes = (text: string): string =>
    Array.from(encoder.encode(text), (byte) => `\\x${byte.toString(16)}`).join('')
  return `b${escaped.replace(/\\.|\P{ASCII}+/gsu, (text) => (text[0] === '\\' ? text : toEscapes(text)))}`
}
