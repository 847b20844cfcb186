// The form `resource relation subject`, in which the commands take and print a relationship.

import { objectFrom } from '../../client/arguments.js'
import { quote } from '../../model/errors.js'
import { canonicalJson } from '../../model/json.js'
import { RELATION_NAME, requireName } from '../../model/names.js'
import { invalid } from '../../model/options.js'
import { type Relationship, validateResource } from '../../model/relationship.js'
import {
  formatRelationship,
  looksLikeRelationship,
  parseRelationship,
  withoutContext,
} from '../../model/relationship-text.js'
import { printable } from '../terminal/escape.js'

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
  if (looksLikeRelationship(text)) return parseRelationship(text)
  const shown = withoutContext(text)
  const words = [...shown.matchAll(/\S+/g)]
  // The subject is found by its colon, so that an id with spaces is quoted whole when it is refused.
  const at = words.findIndex(([word], index) => index >= 2 && word.includes(':'))
  if (at >= 0) {
    const [relation, subject] = words.slice(at - 1)
    return relationshipOfWords(text.slice(0, relation.index).trimEnd(), relation[0], text.slice(subject.index))
  }
  throw invalid(`invalid relationship ${quote(shown.split('[', 1)[0])}: expected \`type:id relation type:id\``)
}
