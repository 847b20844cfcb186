// Parses the `relationships` of a validation file, and checks them against its schema. Each relationship keeps its
// span, so that an error can give its line.

import { quote } from '../model/errors.js'
import { structSize } from '../model/protobuf-size.js'
import type { Relationship } from '../model/relationship.js'
import { formatKey, parseRelationship } from '../model/relationship-text.js'
import { checkUpdate } from '../schema/checks/relationships.js'
import type { Schema } from '../schema/schema.js'
import { type Source, type Span, toPosition } from '../schema/source.js'
import { DocumentError } from '../yaml/document-error.js'
import { type Diagnostic, spanText, toDiagnostic, withSpan } from './diagnostic.js'

export interface ParsedRelationship {
  readonly relationship: Relationship
  readonly span: Span
}

/** Parses one relationship from each line that is neither blank nor a comment. A repeated relationship is an error. */
export function parseRelationships(source: Source): ParsedRelationship[] {
  const byKey = new Map<string, ParsedRelationship>()
  for (const { 0: line, index: start } of source.text.matchAll(/\S[^\n]*/g)) {
    if (line.startsWith('//')) continue
    const span = { source, start, end: start + line.trimEnd().length }
    const relationship = withSpan(span, () => parseRelationship(spanText(span)))
    withSpan(span, () => structSize(relationship.caveat?.context ?? {}, 'caveat context'))
    const key = formatKey(relationship)
    const earlier = byKey.get(key)
    if (earlier) {
      throw new DocumentError(`${quote(key)} is already on line ${toPosition(source, earlier.span.start).line}`, span)
    }
    byKey.set(key, { relationship, span })
  }
  return [...byKey.values()]
}

/** Yields a diagnostic for each relationship that the schema does not allow. */
export function* invalidRelationships(
  schema: Schema,
  relationships: readonly ParsedRelationship[],
): Generator<Diagnostic> {
  for (const { relationship, span } of relationships) {
    try {
      checkUpdate(schema, { operation: 'touch', relationship })
    } catch (error) {
      yield toDiagnostic(error, span)
    }
  }
}

/** Returns the relationships without their spans, or throws for the first one that the schema does not allow. */
export function requireValidRelationships(schema: Schema, parsed: readonly ParsedRelationship[]): Relationship[] {
  const [invalid] = invalidRelationships(schema, parsed)
  if (invalid) throw new DocumentError(invalid.message, invalid.span)
  return parsed.map(({ relationship }) => relationship)
}
