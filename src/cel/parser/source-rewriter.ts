// The first stage of parsing, which works around the places where the parser of cel-js departs from standard CEL.
// convert-tree.ts reverses the encodings that it introduces.

import { quote } from '../../model/errors.js'
import { ExpressionError } from '../expression-error.js'
import { MESSAGE_TYPES } from '../well-known-types.js'
import { type Token, tokenize } from './tokenize.js'

/** The name of the function call that encodes the `?` before an element of a list or an entry of a map. */
export const OPTIONAL_ELEMENT = 'present'

const TIME_TYPES = ['google.protobuf.Timestamp', 'google.protobuf.Duration']
/** The names that contain dots, and the token that must follow each. In any other name, a dot selects a field. */
const QUALIFIED_NAMES = [
  ...['optional.of', 'optional.ofNonZeroValue', 'optional.none'].map((name) => ({ name, next: '(' })),
  ...[...MESSAGE_TYPES.keys()].map((name) => ({ name, next: '{' })),
  ...TIME_TYPES.map((name) => ({ name, next: undefined })),
].map(({ name, next }) => ({ parts: name.split(/(\.)/), next }))
const CONSTANTS = ['true', 'false', 'null']
const RESERVED_WORDS = new Set(
  'as break const continue else for function if import let loop package namespace return var void while'.split(' '),
)
const COMPARISONS = new Set(['==', '!=', '<', '<=', '>', '>=', 'in'])

/** Adds a prefix, so that no name collides with one that cel-js or its extensions reserve or define. */
function mangle(name: string): string {
  if (name.startsWith('.')) return `r_${name.slice(1)}`
  return name.includes('.') ? `q_${name.replaceAll('.', '_')}` : `n_${name}`
}

export function demangle(name: string): string {
  if (name.startsWith('r_')) return `.${name.slice(2)}`
  return name.startsWith('q_') ? name.slice(2).replaceAll('_', '.') : name.slice(2)
}

/** A token of the rewritten text, with the range of the source that it came from. */
interface OutputToken {
  text: string
  readonly start: number
  readonly end: number
}

/** The state of the rewriter within one pair of brackets. */
interface BracketGroup {
  readonly kind: 'list' | 'map' | 'message' | 'other'
  /** The index in the output of the first token of the comparison being read. */
  comparisonStart: number
  hasComparison: boolean
  openConditionals: number
  optional: 'no' | 'key' | 'value'
}

/**
 * Rewrites CEL source into an equivalent `text` that cel-js parses as the standard requires, and maps positions back.
 *
 * cel-js lacks `.5`, `.name`, `[?x]`, `{?k: v}` and message literals. It also misreads raw and bytes literals, and
 * gives `<` a higher precedence than `==`.
 */
export class SourceRewriter {
  readonly text: string
  private readonly tokens: readonly Token[]
  private readonly output: OutputToken[] = []
  private readonly groups: BracketGroup[] = []
  private isAfterOperand = false

  constructor(source: string) {
    this.tokens = tokenize(source)
    this.open('other')
    for (let index = 0; index < this.tokens.length; ) index += this.read(index)
    this.text = this.output.map(({ text }) => text).join(' ')
  }

  /** Maps a range of `text` to a range of the source. Returns undefined if the range lies after the last token. */
  locate(start: number, end: number): { start: number; end: number } | undefined {
    let offset = 0
    const covered = this.output.filter(({ text }) => {
      const from = offset
      offset += text.length + 1
      return from + text.length > start && from < Math.max(end, start + 1)
    })
    return covered.length > 0 ? { start: covered[0].start, end: covered[covered.length - 1].end } : undefined
  }

  /** Like the other `read…` methods, returns the number of tokens that it consumed. */
  private read(index: number): number {
    const token = this.tokens[index]
    if (token.kind === 'symbol') return this.readSymbol(index)
    this.isAfterOperand = true
    if (token.kind === 'word') return this.readWord(index)
    this.emit(token, token.kind === 'string' ? rewriteString(token.text) : token.text.replace(/^\./, '0.'))
    return 1
  }

  private readWord(index: number): number {
    const token = this.tokens[index]
    const { text } = token
    if (CONSTANTS.includes(text)) return this.emit(token)
    if (this.textAt(index - 1) === '.' || (this.textAt(index - 1) === '?' && this.textAt(index - 2) === '.')) {
      return this.emit(token, this.textAt(index + 1) === '(' ? mangle(text) : text)
    }
    const group = this.groups[this.groups.length - 1]
    const isField = group.kind === 'message' && group.openConditionals === 0 && this.textAt(index + 1) === ':'
    return isField ? this.emit(token, `"${text}"`) : this.readName(index, false)
  }

  /** A leading dot is kept only on a variable, because it makes no difference to a function or a qualified name. */
  private readName(index: number, hasLeadingDot: boolean): number {
    const token = this.tokens[index]
    const { text } = token
    if (RESERVED_WORDS.has(text)) throw new ExpressionError(`${quote(text)} is a reserved word`, token.start, token.end)
    const qualified = QUALIFIED_NAMES.find(
      ({ parts, next }) =>
        parts.every((part, i) => this.textAt(index + i) === part) &&
        (!next || this.textAt(index + parts.length) === next),
    )
    const parts = qualified?.parts ?? [text]
    const after: Token | undefined = this.tokens[index + parts.length]
    const name = (hasLeadingDot && !qualified && after?.text !== '(' ? '.' : '') + parts.join('')
    this.emit({ ...token, end: this.tokens[index + parts.length - 1].end }, mangle(name))
    if (!MESSAGE_TYPES.has(name)) return parts.length
    if (after?.text === '(')
      throw new ExpressionError(`${quote(name)} takes its fields in braces`, after.start, after.end)
    if (after?.text !== '{') return parts.length
    this.emit(after, '({')
    this.open('message')
    this.isAfterOperand = false
    return parts.length + 1
  }

  private readSymbol(index: number): number {
    const token = this.tokens[index]
    const { text } = token
    const { isAfterOperand } = this
    const group = this.groups[this.groups.length - 1]
    this.isAfterOperand = ')]}'.includes(text)
    if ((text === '!' || text === '-') && !isAfterOperand) return this.readPrefixRun(index)
    if (text === '?' && !isAfterOperand) return this.readOptionalMark(index, group)
    if (
      text === '.' &&
      !isAfterOperand &&
      this.tokens[index + 1]?.kind === 'word' &&
      !CONSTANTS.includes(this.tokens[index + 1].text)
    ) {
      this.isAfterOperand = true
      return 1 + this.readName(index + 1, true)
    }
    // An empty literal may have a trailing comma too.
    if (
      text === ',' &&
      group.kind !== 'other' &&
      ['[]', '{}'].includes(`${this.textAt(index - 1)}${this.textAt(index + 1)}`)
    )
      return 1
    // All comparisons have one precedence and group from the left, so `a == b < c` becomes `(a == b) < c`.
    if (COMPARISONS.has(text)) {
      if (group.hasComparison) {
        this.output[group.comparisonStart].text = `(${this.output[group.comparisonStart].text}`
        this.emit(token, ')')
      }
      group.hasComparison = true
      return this.emit(token)
    }
    if (',)]}'.includes(text) && group.optional === 'value') {
      this.emit(token, ')')
      group.optional = 'no'
    }
    this.emit(token, text === '}' && group.kind === 'message' ? '})' : text)
    if (text === '?') group.openConditionals++
    else if (text === ':' && group.openConditionals > 0) group.openConditionals--
    else if (text === ':' && group.optional === 'key') this.openOptional(token, group)
    else if ('([{'.includes(text)) this.open(text === '{' ? 'map' : text === '[' && !isAfterOperand ? 'list' : 'other')
    else if (')]}'.includes(text) && this.groups.length > 1) this.groups.pop()
    if (['?', ':', ',', '&&', '||'].includes(text)) this.startComparison(group)
    return 1
  }

  /** CEL cancels `!!` and `--` while parsing, and does not mix the two. */
  private readPrefixRun(index: number): number {
    const token = this.tokens[index]
    let length = 1
    while (this.textAt(index + length) === token.text) length++
    const next = this.tokens[index + length]
    if (next?.text === '!' || next?.text === '-' || next?.text === '?') {
      throw new ExpressionError(`unexpected ${quote(next.text)}`, next.start, next.end)
    }
    if (length % 2 === 1) this.emit(token)
    return length
  }

  private readOptionalMark(index: number, group: BracketGroup): number {
    const token = this.tokens[index]
    const startsElement = group.kind !== 'other' && ['[', '{', ','].includes(this.textAt(index - 1) ?? '')
    if (!startsElement) this.emit(token)
    else if (group.kind === 'list') this.openOptional(token, group)
    else group.optional = 'key'
    this.startComparison(group)
    return 1
  }

  private openOptional(token: Token, group: BracketGroup): void {
    this.emit(token, `${OPTIONAL_ELEMENT}(`)
    group.optional = 'value'
  }

  private open(kind: BracketGroup['kind']): void {
    this.groups.push({
      kind,
      comparisonStart: this.output.length,
      hasComparison: false,
      openConditionals: 0,
      optional: 'no',
    })
  }

  private startComparison(group: BracketGroup): void {
    group.comparisonStart = this.output.length
    group.hasComparison = false
  }

  private textAt(index: number): string | undefined {
    return this.tokens[index]?.text
  }

  private emit(token: Token, text: string = token.text): 1 {
    this.output.push({ text, start: token.start, end: token.end })
    return 1
  }
}

const encoder = new TextEncoder()

function rewriteString(literal: string): string {
  const prefix = literal.slice(0, literal.search(/["']/)).toLowerCase()
  const quoted = literal.slice(prefix.length).replace(/\r\n?/g, '\n')
  const escaped = prefix.includes('r') ? quoted.replaceAll('\\', '\\\\') : quoted
  if (!prefix.includes('b')) return escaped
  const toEscapes = (text: string): string =>
    Array.from(encoder.encode(text), (byte) => `\\x${byte.toString(16)}`).join('')
  return `b${escaped.replace(/\\.|\P{ASCII}+/gsu, (text) => (text[0] === '\\' ? text : toEscapes(text)))}`
}
