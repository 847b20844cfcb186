// The source formatter behind `clove schema format`. It works on tokens, and changes only whitespace and semicolons, so
// comments, imports, partials, parentheses and order all stay. To print a compiled `Schema`, see `format.ts`.
//
// Each token carries the comments before it (layout-tokens.ts), and `LayoutWriter.addComments` writes them back.

import { CloveError, quote } from '../../model/errors.js'
import type { Source } from '../source.js'
import { type LayoutToken, readLayoutTokens } from './layout-tokens.js'

/** A statement may continue on the next line after one of these. SpiceDB allows no line break before one. */
const INFIX_OPERATORS = new Set(['+', '-', '&', '|', ',', '='])
const MAY_BREAK_AFTER = new Set([...INFIX_OPERATORS, '(', ':'])
const NO_SPACE_BEFORE = new Set([':', ',', ')', '#', '/', '.', '->', '<', '>', '*'])
const NO_SPACE_AFTER = new Set(['(', '#', '/', '.', '->', '<'])

/**
 * Formats a schema file with tabs, even spacing and one statement on each line. As a safeguard, it parses its own
 * output, and throws if anything but the layout has changed.
 */
export function formatSchemaFile({ name, text }: Source): string {
  const tokens = readLayoutTokens({ name, text: text.replace(/\r\n?/g, '\n') })
  const layout = new LayoutWriter()
  for (const token of tokens) layout.add(token)
  const formatted = layout.text()
  const reparsed = readLayoutTokens({ name: `${name} (formatted)`, text: formatted })
  if (contentWithoutLayout(reparsed) === contentWithoutLayout(tokens)) return formatted
  throw new CloveError('internal', `${quote(name)} cannot be formatted without changing more than its layout`)
}

function contentWithoutLayout(tokens: readonly LayoutToken[]): string {
  const trimmed = ({ text }: { text: string }): string[] =>
    text
      .trim()
      .split('\n')
      .map((line) => line.trim())
  return JSON.stringify(tokens.map((token) => [...token.comments, token].map(trimmed)))
}

/**
 * Builds the formatted text from a file's tokens, which must be added in order. It keeps a blank line between
 * statements, and line breaks within a statement where SpiceDB allows them.
 */
class LayoutWriter {
  private readonly lines: string[] = []
  private depth = 0
  private previous: LayoutToken | undefined
  /** True when the source had a line break before an operator. The break is written after the operator instead. */
  private hasPendingBreak = false
  /** True from the start or end of a top-level declaration until the blank line that separates it is written. */
  private hasPendingBlankLine = false
  private isAfterOpenBrace = false

  text(): string {
    return this.lines.map((line) => `${line}\n`).join('')
  }

  add(token: LayoutToken): void {
    const { text, role, comments } = token
    if (role === 'item') this.hasPendingBlankLine = true
    this.addComments(token)
    if (role === 'cel') this.addExpression(text)
    else if (text === '}') this.closeBlock(comments.length > 0)
    else if (role === 'within') this.continueStatement(token)
    else if (text !== '') this.startLine(text, this.depth, token.breaksBefore > 1)
    this.previous = token
  }

  private startLine(text: string, depth: number, blankAbove = false): void {
    if ((blankAbove || this.hasPendingBlankLine) && !this.isAfterOpenBrace && this.lines.length > 0) this.lines.push('')
    this.lines.push('\t'.repeat(depth) + text)
    this.hasPendingBlankLine = false
    this.isAfterOpenBrace = false
  }

  private append(text: string): void {
    this.lines[this.lines.length - 1] += text
  }

  private addComments({ text, role, comments, breaksBefore }: LayoutToken): void {
    const inStatement = role === 'within' && text !== '}'
    const depth = this.depth + (inStatement ? 1 : 0)
    // A comment on the same line as the next statement belongs to that statement, not to the previous one.
    const sharesLineWithStatement = role !== 'within' && text !== '' && breaksBefore === 0
    const areAllLeading = sharesLineWithStatement && comments.every((comment) => comment.breaksBefore === 0)
    for (const comment of comments) {
      const reindented = reindent(comment.text, '\t'.repeat(depth))
      if (comment.breaksBefore === 0 && this.lines.length > 0 && !areAllLeading) this.append(` ${reindented}`)
      else this.startLine(reindented, depth, !inStatement && comment.breaksBefore > 1)
    }
  }

  private continueStatement({ text, comments, breaksBefore }: LayoutToken): void {
    const { text: before = '', role: roleBefore } = this.previous ?? {}
    const hasComments = comments.length > 0
    const breaks = breaksBefore > 0 && (hasComments || MAY_BREAK_AFTER.has(before))
    const isCall = text === '(' && /[\p{L}\p{Nd}_]$/u.test(before)
    const isSplice = before === '...' && roleBefore === 'line'
    const tight = isCall || isSplice || NO_SPACE_BEFORE.has(text) || NO_SPACE_AFTER.has(before)
    if (breaks || (this.hasPendingBreak && !hasComments)) this.startLine(text, this.depth + 1)
    else this.append(tight && !hasComments ? text : ` ${text}`)
    this.hasPendingBreak = breaksBefore > 0 && !breaks && INFIX_OPERATORS.has(text)
    if (text !== '{') return
    this.depth++
    this.isAfterOpenBrace = true
  }

  private closeBlock(hasComments: boolean): void {
    this.depth--
    const { text, role } = this.previous ?? {}
    const staysOnLine = role === 'cel' ? isVerbatim(text ?? '') : text === '{' && !hasComments
    this.isAfterOpenBrace = false
    if (staysOnLine) this.append('}')
    else this.startLine('}', this.depth)
    this.hasPendingBlankLine = true
  }

  private addExpression(text: string): void {
    if (isVerbatim(text)) {
      this.append(text)
      return
    }
    const [first, ...others] = text.trimEnd().split('\n')
    const indents = others.filter((line) => line.trim() !== '').map((line) => line.length - line.trimStart().length)
    const commonIndent = indents.reduce((min, indent) => Math.min(min, indent), Number.POSITIVE_INFINITY)
    const lines = [first.trim(), ...others.map((line) => line.slice(commonIndent).trimEnd())]
    for (const line of lines.slice(Math.max(0, lines.findIndex(Boolean)))) this.lines.push(line && `\t${line}`)
  }
}

/** Whether a CEL expression must be copied unchanged. Whitespace inside a triple-quoted string is part of its value. */
function isVerbatim(expression: string): boolean {
  return /"""|'''/.test(expression)
}

/**
 * Aligns the leading stars of a block comment. A comment without them may be laid out by hand, so it keeps its
 * indentation.
 */
function reindent(comment: string, indent: string): string {
  const [first, ...others] = comment.split('\n').map((line) => line.trimEnd())
  const isStarred = others.every((line) => line.trimStart().startsWith('*'))
  return [first, ...others.map((line) => (isStarred ? `${indent} ${line.trimStart()}` : line))].join('\n')
}
