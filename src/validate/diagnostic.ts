// Diagnostics, which are the errors and warnings of validation. Each carries the span of the text that it is about.

import type { TraceStep } from '../evaluate/trace.js'
import { CloveError } from '../model/errors.js'
import { type Position, SchemaError, type Span, spanInFile, toPosition } from '../schema/source.js'
import { DocumentError } from '../yaml/document-error.js'

interface DiagnosticDetails {
  /** The name of the lint that raised a warning. */
  readonly lint?: string
  /** For a failed assertion, how the check reached its answer. */
  readonly trace?: TraceStep
  /** For a key whose expected relations are wrong, the lines that would be right. */
  readonly actual?: readonly string[]
}

/** A message about a span of text. The span may be relative to a string inside a YAML file. */
export interface Diagnostic extends DiagnosticDetails {
  readonly message: string
  readonly span: Span
}

/** A diagnostic that is ready to show. Its span and position are relative to the file that the user wrote. */
export interface ReportedDiagnostic extends Diagnostic {
  readonly severity: 'error' | 'warning'
  readonly position: Position
}

export function toReportedDiagnostic(
  severity: ReportedDiagnostic['severity'],
  diagnostic: Diagnostic,
): ReportedDiagnostic {
  const span = spanInFile(diagnostic.span)
  return { ...diagnostic, severity, span, position: toPosition(span.source, span.start) }
}

/**
 * Converts an error to a diagnostic, at the error's own span if it has one, and otherwise at `span`. Anything but a
 * `CloveError` is a bug, and is rethrown.
 */
export function toDiagnostic(error: unknown, span: Span): Diagnostic {
  if (error instanceof SchemaError || error instanceof DocumentError) return { message: error.fault, span: error.span }
  if (error instanceof CloveError) return { message: error.message, span }
  throw error
}

/**
 * Runs `read`. If it throws a `CloveError`, throws a `DocumentError` instead, at `span` unless the error has its own.
 */
export function withSpan<T>(span: Span, read: () => T): T {
  try {
    return read()
  } catch (error) {
    const diagnostic = toDiagnostic(error, span)
    throw new DocumentError(diagnostic.message, diagnostic.span)
  }
}

export function spanText({ source, start, end }: Span): string {
  return source.text.slice(start, end)
}
