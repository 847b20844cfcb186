// Writes the relationships on lines of text in order, one batch at a time, for `clove relationship create`, `touch` and
// `delete`. An error names the line at which it arose, and says which lines were written and which are in doubt.

import { CloveError, quote } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import type { Relationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import { formatShape, shapeOfRelationship } from '../../schema/subject-shape.js'
import { formatRelationshipCount, mayHaveTakenEffect, withNote } from './partial-failure.js'

/**
 * A batch is sent once it reaches this size. It can overshoot by one relationship, and still stays within the 4 MiB
 * that a server accepts by default.
 */
const MAX_BATCH_BYTES = 2 * 1024 * 1024

export interface WriteLinesOptions {
  /** What messages call the input, such as `stdin`. */
  readonly sourceName: string
  parse(text: string): Relationship
  /** Writes all of the relationships or none. */
  send(relationships: readonly Relationship[]): Promise<void>
  readonly batchSize: number
  /** The word for the operation in messages: `written` or `deleted`. */
  readonly verb: string
}

interface Entry {
  readonly line: number
  readonly relationship: Relationship
}

export async function writeLines(
  lines: AsyncIterable<{ readonly number: number; readonly text: string }>,
  options: WriteLinesOptions,
): Promise<void> {
  const formatLocation = (range: string): string => `${quote(options.sourceName)}, ${range}: `
  const batch = new Map<string, Entry>()
  let [bytes, writtenCount, lastWrittenLine] = [0, 0, 0]
  let location = ''
  let inDoubtNote = ''

  async function flush(): Promise<void> {
    const entries = [...batch.values()]
    if (entries.length === 0) return
    await options.send(entries.map(({ relationship }) => relationship)).catch((error) => {
      if (!(error instanceof CloveError)) throw error
      const rejectedEntry = entries.find(({ relationship }) => isErrorAbout(error, relationship))
      location = formatLocation(formatLineRange(rejectedEntry ? [rejectedEntry] : entries))
      if (mayHaveTakenEffect(error)) inDoubtNote = `; ${formatLineRange(entries)} may have been ${options.verb} too`
      throw error
    })
    writtenCount += entries.length
    lastWrittenLine = entries[entries.length - 1].line
    batch.clear()
    bytes = 0
  }

  try {
    for await (const { number, text } of lines) {
      if (text.startsWith('//')) continue
      location = formatLocation(`line ${number}`)
      const relationship = options.parse(text)
      location = ''
      const key = formatKey(relationship)
      // A server rejects two updates of one relationship in the same call, so the second one starts a new batch.
      if (batch.has(key)) await flush()
      batch.set(key, { line: number, relationship })
      bytes += relationshipSize(relationship)
      if (batch.size >= options.batchSize || bytes >= MAX_BATCH_BYTES) await flush()
    }
    await flush()
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    const written =
      writtenCount === 0 ? 'nothing' : `${formatRelationshipCount(writtenCount)}, through line ${lastWrittenLine}`
    throw withNote(error, `${options.verb}: ${written}${inDoubtNote}`, location)
  }
}

function formatLineRange(entries: readonly Entry[]): string {
  const [first, last] = [entries[0].line, entries[entries.length - 1].line]
  return first === last ? `line ${first}` : `lines ${first} to ${last}`
}

/** A server does not say which update it rejected, but the details of its error usually identify it. */
function isErrorAbout({ code, details }: CloveError, relationship: Relationship): boolean {
  const { resourceType, relation, subjectType, subjectRelation } = relationship
  const { definition_name: type } = details
  const name = details.relation_or_permission_name ?? details.permission_name ?? details.relation_name
  const onRelation = resourceType === type && relation === name
  switch (code) {
    case 'unknown_definition':
      return resourceType === type || subjectType === type
    case 'unknown_relation':
      return onRelation || (subjectType === type && subjectRelation === name)
    case 'cannot_update_permission':
      return onRelation
    case 'invalid_subject_type':
      return onRelation && formatShape(shapeOfRelationship(relationship)) === details.subject_type
    default:
      return details.relationship?.split('[', 1)[0] === formatKey(relationship)
  }
}
