// Source texts, spans and positions, and the `SchemaError` that points at a span. The validator and the YAML reader use
// the same types, so an error in a schema inside a YAML string can give its line in the YAML file.

import { CloveError, type ErrorDetails, quote } from '../model/errors.js'

/** A text, and the name by which errors refer to it. */
export interface Source {
  readonly name: string
  readonly text: string
  /**
   * Set if the text is part of a larger file, such as a string in YAML. `offsetOf` maps an offset in the text to its
   * offset in that file.
   */
  readonly embeddedIn?: { readonly file: Source; offsetOf(offset: number): number }
}

/** A range of a source, as string offsets. `end` is exclusive. */
export interface Span {
  readonly source: Source
  readonly start: number
  readonly end: number
}

/** A line and a column, both counted from 1. Columns count code points. */
export interface Position {
  readonly line: number
  readonly column: number
}

const EXCERPT_CHARACTERS = 60

export function lineStart(text: string, offset: number): number {
  return offset === 0 ? 0 : Math.max(text.lastIndexOf('\n', offset - 1), text.lastIndexOf('\r', offset - 1)) + 1
}

export function toPosition({ text, embeddedIn }: Source, offset: number): Position {
  if (embeddedIn) return toPosition(embeddedIn.file, embeddedIn.offsetOf(offset))
  const linesAbove = text.slice(0, offset).match(/\r\n?|\n/g)?.length ?? 0
  const before = [...text.slice(lineStart(text, offset), offset)].length
  return { line: linesAbove + 1, column: before + 1 }
}

/** Maps a span in embedded text to the file that the user wrote. Any other span is returned as it is. */
export function spanInFile(span: Span): Span {
  const { embeddedIn } = span.source
  if (!embeddedIn) return span
  const start = embeddedIn.offsetOf(span.start)
  return { source: embeddedIn.file, start, end: span.end > span.start ? embeddedIn.offsetOf(span.end - 1) + 1 : start }
}

/**
 * Makes text safe to show on a terminal. Each control or invisible character becomes a space, so columns do not shift.
 */
export function toPrintable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, ' ')
}

/** Moves an offset that would split a surrogate pair to the start of the pair. */
function characterStart(text: string, offset: number): number {
  return (text.codePointAt(offset - 1) ?? 0) > 0xffff ? offset - 1 : offset
}

function sliceCodePoints(text: string, start: number, end: number): string {
  return text.slice(characterStart(text, start), characterStart(text, end))
}

/** Returns the line on which a span starts, with the span underlined. */
function formatExcerpt({ source: { text }, start, end }: Span, line: number): string {
  const restOfLine = (to: number): string => toPrintable(sliceCodePoints(text, start, to).split(/[\r\n]/, 1)[0])
  const from = Math.max(lineStart(text, start), start - EXCERPT_CHARACTERS)
  const before = toPrintable(sliceCodePoints(text, from, start)).trimStart()
  const shown = (before + restOfLine(start + EXCERPT_CHARACTERS)).trimEnd()
  const underline = '^'.repeat(Math.max(1, [...restOfLine(Math.min(end, start + EXCERPT_CHARACTERS))].length))
  const margin = ' '.repeat(String(line).length)
  return `  ${line} | ${shown}\n  ${margin} | ${' '.repeat([...before].length)}${underline}`
}

/**
 * A parse error or type error in schema text.
 *
 * The message has the position, the problem and an excerpt, while `fault` has the problem alone. Lines and columns
 * count from 1 in the message, and from 0 in the details that the API returns.
 */
export class SchemaError extends CloveError {
  override readonly name: string = 'SchemaError'
  readonly position: Position

  constructor(
    code: 'schema_parse' | 'schema_type',
    /** The message without its position and excerpt. Programs catch this error, so the field's name must stay. */
    readonly fault: string,
    readonly span: Span,
    details: ErrorDetails = {},
  ) {
    const start = toPosition(span.source, span.start)
    const end = toPosition(span.source, Math.max(span.start, characterStart(span.source.text, span.end - 1)))
    const kind = code === 'schema_parse' ? 'parse' : 'type'
    const location = `${quote(span.source.name)}, line ${start.line}, column ${start.column}`
    super(code, `${kind} error in ${location}: ${fault}\n${formatExcerpt(span, start.line)}`, {
      start_line_number: String(start.line - 1),
      start_column_position: String(start.column - 1),
      end_line_number: String(end.line - 1),
      end_column_position: String(end.column - 1),
      source_code: sliceCodePoints(
        span.source.text,
        span.start,
        Math.min(span.end, span.start + 4 * EXCERPT_CHARACTERS),
      ),
      ...details,
    })
    this.position = start
  }
}

export function parseError(problem: string, span: Span): SchemaError {
  return new SchemaError('schema_parse', problem, span)
}

export function typeError(problem: string, span: Span, details: ErrorDetails = {}): SchemaError {
  return new SchemaError('schema_type', problem, span, details)
}
