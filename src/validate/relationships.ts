import { quote } from '../model/errors.js'
import { structSize } from '../model/protobuf-size.js'
import type { Relationship } from '../model/relationship.js'
import { formatKey, parseRelationship } from '../model/relationship-text.js'
import { checkUpdate } from '../schema/checks/relationships.js'
import type { Schema } from '../schema/schema.js'
import { positionOf, type Source, type Span } from '../schema/source.js'
import { DocumentError, placed, type Remark, remarkOf, textOf } from './diagnostic.js'

export interface WrittenRelationship {
  readonly relationship: Relationship
  readonly span: Span
}

/** Reads one relationship from each line that is neither blank nor a comment. */
export function parseRelationships(source: Source): WrittenRelationship[] {
  const byKey = new Map<string, WrittenRelationship>()
  for (const { 0: line, index: start } of source.text.matchAll(/\S[^\n]*/g)) {
    if (line.startsWith('//')) continue
    const span = { source, start, end: start + line.trimEnd().length }
    const relationship = placed(span, () => parseRelationship(textOf(span)))
    placed(span, () => structSize(relationship.caveat?.context ?? {}, 'caveat context'))
    const key = formatKey(relationship)
    const earlier = byKey.get(key)
    if (earlier) {
      throw new DocumentError(`${quote(key)} is already on line ${positionOf(source, earlier.span.start).line}`, span)
    }
    byKey.set(key, { relationship, span })
  }
  return [...byKey.values()]
}

/** A remark for each relationship that the schema does not allow. */
export function* misfits(schema: Schema, relationships: readonly WrittenRelationship[]): Generator<Remark> {
  for (const { relationship, span } of relationships) {
    try {
      checkUpdate(schema, { operation: 'touch', relationship })
    } catch (error) {
      yield remarkOf(error, span)
    }
  }
}

/** Throws for the first relationship that the schema does not allow. */
export function relationshipsFitting(schema: Schema, written: readonly WrittenRelationship[]): Relationship[] {
  const [misfit] = misfits(schema, written)
  if (misfit) throw new DocumentError(misfit.message, misfit.span)
  return written.map(({ relationship }) => relationship)
}
