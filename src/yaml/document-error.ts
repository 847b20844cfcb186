// The errors that are thrown while a YAML file is read.

import { CloveError, quote } from '../model/errors.js'
import { type Source, type Span, toPosition } from '../schema/source.js'

/**
 * An error in a YAML file, or in the content of one of its strings. The message has the file's name and the line, while
 * `fault` has the problem alone.
 */
export class DocumentError extends CloveError {
  // A span holds the whole text of its file. This one is private, so that logging the error does not log the file.
  readonly #span: Span

  /** Pass a `Source` as `location` for an error that belongs to no particular line. */
  constructor(
    /** The message without its position. Programs catch this error, so the field's name must stay. */
    readonly fault: string,
    location: Span | Source,
  ) {
    const span = 'source' in location ? location : { source: location, start: 0, end: 0 }
    const line = 'source' in location ? `, line ${toPosition(span.source, span.start).line}` : ''
    super('invalid_argument', `${quote(span.source.name)}${line}: ${fault}`)
    this.#span = span
  }

  get span(): Span {
    return this.#span
  }
}

/** Thrown for a file with no content to read. A caller that merges several files may choose to skip such a file. */
export class EmptyFileError extends DocumentError {}
