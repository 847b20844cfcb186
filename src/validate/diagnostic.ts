import type { TraceStep } from '../evaluate/trace.js'
import { CloveError, quote } from '../model/errors.js'
import { type Position, positionOf, SchemaError, type Source, type Span, spanInFile } from '../schema/source.js'

interface Extras {
  /** The name of the lint that raised a warning. */
  readonly lint?: string
  /** For a failed assertion: how the check came to its answer. */
  readonly trace?: TraceStep
  /** For a key whose expected relations are wrong: the lines that would be right. */
  readonly actual?: readonly string[]
}

/** A remark about a piece of text, which may lie inside a YAML string. */
export interface Remark extends Extras {
  readonly message: string
  readonly span: Span
}

/** A remark whose span and position count in the file as it was written. */
export interface Finding extends Remark {
  readonly severity: 'error' | 'warning'
  readonly position: Position
}

export function findingOf(severity: Finding['severity'], remark: Remark): Finding {
  const span = spanInFile(remark.span)
  return { ...remark, severity, span, position: positionOf(span.source, span.start) }
}

/** A fault in a YAML file, or in what one of its strings says. */
export class DocumentError extends CloveError {
  // Private, so that logging the error does not log the whole file.
  readonly #span: Span

  /** `place` is the whole source for a fault that has no line. */
  constructor(
    readonly fault: string,
    place: Span | Source,
  ) {
    const span = 'source' in place ? place : { source: place, start: 0, end: 0 }
    const line = 'source' in place ? `, line ${positionOf(span.source, span.start).line}` : ''
    super('invalid_argument', `${quote(span.source.name)}${line}: ${fault}`)
    this.#span = span
  }

  get span(): Span {
    return this.#span
  }
}

/** A file holds nothing to read, which a caller that merges several files may let pass. */
export class EmptyFileError extends DocumentError {}

/** What a failure says, and where: at its own place if it has one, else at `span`. A bug is thrown on. */
export function remarkOf(error: unknown, span: Span): Remark {
  if (error instanceof SchemaError || error instanceof DocumentError) return { message: error.fault, span: error.span }
  if (error instanceof CloveError) return { message: error.message, span }
  throw error
}

/** Runs `read`, and gives a failure the place `span`. */
export function placed<T>(span: Span, read: () => T): T {
  try {
    return read()
  } catch (error) {
    const remark = remarkOf(error, span)
    throw new DocumentError(remark.message, remark.span)
  }
}

export function textOf({ source, start, end }: Span): string {
  return source.text.slice(start, end)
}
