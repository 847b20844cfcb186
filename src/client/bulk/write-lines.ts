import { readLines } from '../../files/lines.js'
import { CloveError, quote } from '../../model/errors.js'
import { relationshipSize } from '../../model/protobuf-size.js'
import type { Relationship } from '../../model/relationship.js'
import { formatKey } from '../../model/relationship-text.js'
import { formatShape, shapeOfRelationship } from '../../schema/subject-shape.js'
import { counted, mayHaveHappened, withNote } from './partial-failure.js'

const SOURCE = 'stdin'
/** With the largest relationship added, this is still within the 4 MiB that a server takes by default. */
const MOST_BATCH_BYTES = 2 * 1024 * 1024

export interface LineWriting {
  parse(text: string): Relationship
  /** Applies all or none. */
  send(relationships: readonly Relationship[]): Promise<void>
  readonly batchSize: number
  /** What is done to them, as in `written`. */
  readonly verb: string
}

interface Entry {
  readonly line: number
  readonly relationship: Relationship
}

/** Writes the relationships of a stream in order, a batch at a time. A failure says where, and what was done. */
export async function writeLines(source: AsyncIterable<Uint8Array>, writing: LineWriting): Promise<void> {
  const batch = new Map<string, Entry>()
  let [bytes, done, doneThrough] = [0, 0, 0]
  let place = ''
  let doubt = ''

  async function flush(): Promise<void> {
    const entries = [...batch.values()]
    if (entries.length === 0) return
    await writing.send(entries.map(({ relationship }) => relationship)).catch((error) => {
      if (!(error instanceof CloveError)) throw error
      const culprit = entries.find(({ relationship }) => isNamedBy(error, relationship))
      place = placeOf(linesOf(culprit ? [culprit] : entries))
      if (mayHaveHappened(error)) doubt = `; ${linesOf(entries)} may have been ${writing.verb} too`
      throw error
    })
    done += entries.length
    doneThrough = entries[entries.length - 1].line
    batch.clear()
    bytes = 0
  }

  try {
    for await (const { number, text } of readLines(source, SOURCE)) {
      if (text.startsWith('//')) continue
      place = placeOf(`line ${number}`)
      const relationship = writing.parse(text)
      place = ''
      const key = formatKey(relationship)
      // A server refuses two updates of one relationship in a call, but one after the other they have a meaning.
      if (batch.has(key)) await flush()
      batch.set(key, { line: number, relationship })
      bytes += relationshipSize(relationship)
      if (batch.size >= writing.batchSize || bytes >= MOST_BATCH_BYTES) await flush()
    }
    await flush()
  } catch (error) {
    if (!(error instanceof CloveError)) throw error
    const extent = done === 0 ? 'nothing' : `${counted(done)}, through line ${doneThrough}`
    throw withNote(error, `${writing.verb}: ${extent}${doubt}`, place)
  }
}

const placeOf = (lines: string): string => `${quote(SOURCE)}, ${lines}: `

function linesOf(entries: readonly Entry[]): string {
  const [first, last] = [entries[0].line, entries[entries.length - 1].line]
  return first === last ? `line ${first}` : `lines ${first} to ${last}`
}

/** A server does not say which update it refused, but the details of its error mostly show it. */
function isNamedBy({ code, details }: CloveError, relationship: Relationship): boolean {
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
