// The form `resource relation subject`, in which the commands take and print a relationship.

import { objectFrom } from '../../client/arguments.js'
import { quote } from '../../model/errors.js'
import { canonicalJson } from '../../model/json.js'
import { RELATION_NAME, requireName } from '../../model/names.js'
import { invalid } from '../../model/options.js'
import { type Relationship, validateResource } from '../../model/relationship.js'
import { formatRelationship, parseRelationship } from '../../model/relationship-text.js'
import { printable } from '../printable.js'

/** Sorts the keys of a caveat's context, as SpiceDB sends them in another order each time. */
export function formatLine(relationship: Relationship): string {
  const { caveat } = relationship
  const sorted = caveat?.context
    ? { ...relationship, caveat: { ...caveat, context: JSON.parse(canonicalJson(caveat.context)) } }
    : relationship
  return printable(formatRelationship(sorted).replace('#', ' ').replace('@', ' '))
}

/** The subject may carry `[caveat:{…}]` and `[expiration:…]`. */
export function relationshipOfWords(resource: string, relation: string, subject: string): Relationship {
  const { type, id } = objectFrom(resource)
  // Checked apart, so that no word can pass for part of another once they are joined.
  validateResource(type, id)
  requireName(RELATION_NAME, 'relation', relation)
  return parseRelationship(`${resource}#${relation}@${subject}`)
}

/** Also takes the form of validation files, `resource#relation@subject`. */
export function parseLine(text: string): Relationship {
  if (/^[^\s#]*#\S*@/.test(text)) return parseRelationship(text)
  const words = /^(\S+)\s+(\S+)\s+(\S.*)$/s.exec(text)
  if (words) return relationshipOfWords(words[1], words[2], words[3])
  throw invalid(`invalid relationship ${quote(text.split('[', 1)[0])}: expected \`type:id relation type:id\``)
}
