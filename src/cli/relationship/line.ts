// Parses and formats `resource relation subject`, the form in which the commands accept and print a relationship.

import { parseObjectRef } from '../../client/arguments.js'
import { invalidArgumentError, quote } from '../../model/errors.js'
import { canonicalJson } from '../../model/json.js'
import { RELATION_NAME, requireName } from '../../model/names.js'
import { type Relationship, validateResource } from '../../model/relationship.js'
import {
  formatRelationship,
  looksLikeRelationship,
  parseRelationship,
  withoutContext,
} from '../../model/relationship-text.js'
import { escapeControlCharacters } from '../terminal/escape.js'

/** Sorts the keys of a caveat's context, because SpiceDB sends them in a different order each time. */
export function formatLine(relationship: Relationship): string {
  const { caveat } = relationship
  const sorted = caveat?.context
    ? { ...relationship, caveat: { ...caveat, context: JSON.parse(canonicalJson(caveat.context)) } }
    : relationship
  return escapeControlCharacters(formatRelationship(sorted).replace('#', ' ').replace('@', ' '))
}

/** The subject may carry `[caveat:{…}]` and `[expiration:…]`. */
export function parseWords(resource: string, relation: string, subject: string): Relationship {
  const { type, id } = parseObjectRef(resource)
  // The words are validated separately, so that none can pass for part of another once they are joined.
  validateResource(type, id)
  requireName(RELATION_NAME, 'relation', relation)
  return parseRelationship(`${resource}#${relation}@${subject}`)
}

/** Also accepts the form that validation files use, `resource#relation@subject`. */
export function parseLine(text: string): Relationship {
  if (looksLikeRelationship(text)) return parseRelationship(text)
  const redacted = withoutContext(text)
  const words = [...redacted.matchAll(/\S+/g)]
  // The subject is found by its colon, so that the error for an id with spaces quotes the whole id.
  const subjectIndex = words.findIndex(([word], index) => index >= 2 && word.includes(':'))
  if (subjectIndex >= 0) {
    const [relation, subject] = words.slice(subjectIndex - 1)
    return parseWords(text.slice(0, relation.index).trimEnd(), relation[0], text.slice(subject.index))
  }
  throw invalidArgumentError(
    `invalid relationship ${quote(redacted.split('[', 1)[0])}: expected \`type:id relation type:id\``,
  )
}
