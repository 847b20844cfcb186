import { CloveError, quote } from '../../model/errors.js'
import { type Piece, piecesOf } from './layout-tokens.js'
import type { Source } from '../source.js'

/** A statement may go on over several lines after these. SpiceDB allows no break before one. */
const JOINERS = new Set(['+', '-', '&', '|', ',', '='])
const OPENERS = new Set([...JOINERS, '(', ':'])
const NO_SPACE_BEFORE = new Set([':', ',', ')', '#', '/', '.', '->', '<', '>', '*'])
const NO_SPACE_AFTER = new Set(['(', '#', '/', '.', '->', '<'])

/**
 * Lays out a schema file: tabs, one statement a line, even spaces. Only blanks and semicolons change, so comments,
 * imports, partials, parentheses and order all stay.
 */
export function tidySchema({ name, text }: Source): string {
  const pieces = piecesOf({ name, text: text.replace(/\r\n?/g, '\n') })
  const layout = new Layout()
  for (const piece of pieces) layout.add(piece)
  const tidied = layout.text()
  if (contentOf(piecesOf({ name: `${name} (formatted)`, text: tidied })) === contentOf(pieces)) return tidied
  throw new CloveError('internal', `${quote(name)} cannot be formatted without changing more than its layout`)
}

function contentOf(pieces: readonly Piece[]): string {
  const trimmed = ({ text }: { text: string }): string[] =>
    text
      .trim()
      .split('\n')
      .map((line) => line.trim())
  return JSON.stringify(pieces.map((piece) => [...piece.comments, piece].map(trimmed)))
}

class Layout {
  private readonly lines: string[] = []
  private depth = 0
  private previous: Piece | undefined
  /** Set while a break that came before an operator waits to follow it. */
  private owesBreak = false
  /** Set from the start of an item, or the end of one, until the blank line that belongs there is written. */
  private owesBlank = false
  private afterOpening = false

  text(): string {
    return this.lines.map((line) => `${line}\n`).join('')
  }

  add(piece: Piece): void {
    const { text, role, comments } = piece
    if (role === 'item') this.owesBlank = true
    this.addComments(piece)
    if (role === 'cel') this.addExpression(text)
    else if (text === '}') this.close(comments.length > 0)
    else if (role === 'within') this.continueStatement(piece)
    else if (text !== '') this.startLine(text, this.depth, piece.breaksBefore > 1)
    this.previous = piece
  }

  private startLine(text: string, depth: number, blankAbove = false): void {
    if ((blankAbove || this.owesBlank) && !this.afterOpening && this.lines.length > 0) this.lines.push('')
    this.lines.push('\t'.repeat(depth) + text)
    this.owesBlank = false
    this.afterOpening = false
  }

  private append(text: string): void {
    this.lines[this.lines.length - 1] += text
  }

  private addComments({ text, role, comments, breaksBefore }: Piece): void {
    const inStatement = role === 'within' && text !== '}'
    const depth = this.depth + (inStatement ? 1 : 0)
    // Comments that share their line with the next statement belong to it, not to the one before.
    const leadOn = role !== 'within' && text !== '' && breaksBefore === 0
    const allLead = leadOn && comments.every((comment) => comment.breaksBefore === 0)
    for (const comment of comments) {
      const written = reindent(comment.text, '\t'.repeat(depth))
      if (comment.breaksBefore === 0 && this.lines.length > 0 && !allLead) this.append(` ${written}`)
      else this.startLine(written, depth, !inStatement && comment.breaksBefore > 1)
    }
  }

  private continueStatement({ text, comments, breaksBefore }: Piece): void {
    const { text: before = '', role: roleBefore } = this.previous ?? {}
    const hasComments = comments.length > 0
    const breaks = breaksBefore > 0 && (hasComments || OPENERS.has(before))
    const isCall = text === '(' && /[\p{L}\p{Nd}_]$/u.test(before)
    const isSplice = before === '...' && roleBefore === 'line'
    const tight = isCall || isSplice || NO_SPACE_BEFORE.has(text) || NO_SPACE_AFTER.has(before)
    if (breaks || (this.owesBreak && !hasComments)) this.startLine(text, this.depth + 1)
    else this.append(tight && !hasComments ? text : ` ${text}`)
    this.owesBreak = breaksBefore > 0 && !breaks && JOINERS.has(text)
    if (text !== '{') return
    this.depth++
    this.afterOpening = true
  }

  private close(hasComments: boolean): void {
    this.depth--
    const { text, role } = this.previous ?? {}
    const staysOnLine = role === 'cel' ? isVerbatim(text ?? '') : text === '{' && !hasComments
    this.afterOpening = false
    if (staysOnLine) this.append('}')
    else this.startLine('}', this.depth)
    this.owesBlank = true
  }

  private addExpression(text: string): void {
    if (isVerbatim(text)) {
      this.append(text)
      return
    }
    const [first, ...others] = text.trimEnd().split('\n')
    const indents = others.filter((line) => line.trim() !== '').map((line) => line.length - line.trimStart().length)
    const common = indents.reduce((least, indent) => Math.min(least, indent), Number.POSITIVE_INFINITY)
    const lines = [first.trim(), ...others.map((line) => line.slice(common).trimEnd())]
    for (const line of lines.slice(Math.max(0, lines.findIndex(Boolean)))) this.lines.push(line && `\t${line}`)
  }
}

/** Blanks inside a string that may span lines are part of its value. */
function isVerbatim(expression: string): boolean {
  return /"""|'''/.test(expression)
}

/** Lines up the stars of a block comment. One without them may be laid out by hand, and is left so. */
function reindent(comment: string, indent: string): string {
  const [first, ...others] = comment.split('\n').map((line) => line.trimEnd())
  const isStarred = others.every((line) => line.trimStart().startsWith('*'))
  return [first, ...others.map((line) => (isStarred ? `${indent} ${line.trimStart()}` : line))].join('\n')
}
