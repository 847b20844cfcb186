// Parses and formats a relationship's text form, such as `doc:plan#viewer@user:ana[on_network]`. Error messages never
// quote a caveat's context, which may be secret.

import { type CloveError, invalidArgumentError, quote } from './errors.js'
import { formatInstant, type Instant, parseInstant } from './instant.js'
import { isJsonObject } from './json.js'
import {
  CAVEAT_NAME,
  describeBadName,
  encodeIdHint,
  isValidName,
  OBJECT_ID,
  RELATION_NAME,
  requireName,
  TYPE_NAME,
  WILDCARD,
} from './names.js'
import {
  type CaveatRef,
  type Relationship,
  type RelationshipKey,
  validateRelationship,
  validateResource,
} from './relationship.js'

const KEY = /^([^:#@[{]*):([^#@[{]*)#([^#@[{]*)@([^:#@[{]*):([^[{]*)(?=\[|$)/
/** Matches `#relation@type:`, even if the ids on either side of it wrongly hold `#`, `@` or `:`. */
const BETWEEN_IDS = /#([^#@:]*)@([^#@:]*):/
const EXPIRY_PREFIX = '[expiration:'

export function formatKey(key: RelationshipKey): string {
  const subjectRelation = key.subjectRelation && `#${key.subjectRelation}`
  return `${key.resourceType}:${key.resourceId}#${key.relation}@${key.subjectType}:${key.subjectId}${subjectRelation}`
}

export function formatRelationship(relationship: Relationship): string {
  const { caveat, expiresAt } = relationship
  const context = caveat?.context && Object.keys(caveat.context).length > 0 ? `:${JSON.stringify(caveat.context)}` : ''
  const caveatText = caveat ? `[${caveat.name}${context}]` : ''
  const expiryText = expiresAt ? `${EXPIRY_PREFIX}${formatInstant(expiresAt)}]` : ''
  return formatKey(relationship) + caveatText + expiryText
}

/** Parses `type:id#relation@type:id[#relation]`, followed by an optional `[caveat:{…}]` and `[expiration:…]`. */
export function parseRelationship(text: string): Relationship {
  const key = KEY.exec(text)
  if (!key) throwInvalidKey(withoutContext(text))
  const [keyText, resourceType, resourceId, relation, subjectType, subjectText] = key
  const [subjectId, subjectRelation = ''] = splitRelation(subjectText, 'subject')
  const [caveatText, expiresAt] = splitExpiry(keyText, text.slice(keyText.length))
  const relationship: Relationship = {
    resourceType,
    resourceId,
    relation,
    subjectType,
    subjectId,
    subjectRelation: subjectRelation === '...' ? '' : subjectRelation,
    ...(caveatText && { caveat: parseCaveat(keyText, subjectText, caveatText) }),
    ...(expiresAt && { expiresAt }),
  }
  validateRelationship(relationship)
  return relationship
}

/** Cuts the text where a caveat's context seems to start, so that it is safe to quote in a message. */
export function withoutContext(text: string): string {
  const bracket = text.indexOf('[')
  const starts = [text.search(/\{\s*["']/), bracket < 0 ? -1 : text.indexOf('{', bracket)].filter((at) => at >= 0)
  return starts.length > 0 ? `${text.slice(0, Math.min(...starts) + 1)}…` : text
}

/** Whether the text has `#relation@type:`, as a whole relationship does. */
export function looksLikeRelationship(text: string): boolean {
  return BETWEEN_IDS.test(withoutContext(text))
}

/** Throws for text that `KEY` does not match. If the parts can be told apart, the error names the invalid one. */
function throwInvalidKey(text: string): never {
  const middle = BETWEEN_IDS.exec(text)
  const colon = text.indexOf(':')
  if (middle && colon < middle.index) {
    const [{ length }, relation, subjectType] = middle
    validateResource(text.slice(0, colon), text.slice(colon + 1, middle.index))
    requireName(RELATION_NAME, 'relation', relation)
    requireName(TYPE_NAME, 'subject type', subjectType)
    const [subjectId] = splitRelation(text.slice(middle.index + length).split('[', 1)[0], 'subject')
    requireName(OBJECT_ID, 'subject id', subjectId)
  }
  throw malformedError(text, 'expected `type:id#relation@type:id`')
}

/**
 * Splits `id` or `id#relation`. The relation is a valid name or `...`; the caller must check the id. If the text after
 * a `#` is not a relation name, the `#` may have been meant as part of the id, so the error quotes the whole text.
 */
export function splitRelation(text: string, role: 'resource' | 'subject'): [id: string, relation?: string] {
  const hash = text.lastIndexOf('#')
  if (hash < 0) return [text]
  const [id, relation] = [text.slice(0, hash), text.slice(hash + 1)]
  if (relation === '...' || isValidName(RELATION_NAME, relation)) return [id, relation]
  if (id !== WILDCARD && !isValidName(OBJECT_ID, id))
    throw invalidArgumentError(describeBadName(OBJECT_ID, `${role} id`, text))
  const message =
    relation === ''
      ? `invalid ${role}: expected a relation after \`#\``
      : describeBadName(RELATION_NAME, role === 'subject' ? 'subject relation' : 'relation', relation)
  throw invalidArgumentError(message + encodeIdHint(text, '#'))
}

function splitExpiry(keyText: string, suffixes: string): [caveatText: string, expiresAt?: Instant] {
  const start = suffixes.lastIndexOf(EXPIRY_PREFIX)
  // A caveat may be named `expiration`, and its context may hold any text.
  if (start < 0 || !suffixes.endsWith(']') || suffixes.endsWith('}]')) return [suffixes]
  const time = suffixes.slice(start + EXPIRY_PREFIX.length, -1)
  const expiresAt = parseInstant(time)
  if (!expiresAt) throw malformedError(keyText, `${quote(time)} is not a time such as 2030-01-02T03:04:05Z`)
  return [suffixes.slice(0, start), expiresAt]
}

function parseCaveat(keyText: string, subjectText: string, text: string): CaveatRef {
  const parts = /^\[([^:[\]]*)(?::(.*))?\]$/s.exec(text)
  // Brackets that cannot hold a context may have been meant as part of the subject's id.
  const hint = (): string => (/[:{"']/.test(text) ? '' : encodeIdHint(subjectText + text, '['))
  if (!parts)
    throw malformedError(keyText, `only \`[caveat]\`, \`[caveat:{…}]\` and then \`[expiration:…]\` may follow${hint()}`)
  const [, name, json] = parts
  if (!isValidName(CAVEAT_NAME, name))
    throw invalidArgumentError(describeBadName(CAVEAT_NAME, 'caveat name', withoutContext(name)) + hint())
  if (json === undefined) return { name }
  let context: unknown
  try {
    context = JSON.parse(json)
  } catch {
    // Reported below, without the parser's message: that quotes the context, which may be secret.
  }
  if (!isJsonObject(context)) throw malformedError(keyText, `the context of caveat ${quote(name)} is not a JSON object`)
  return Object.keys(context).length > 0 ? { name, context } : { name }
}

function malformedError(text: string, cause: string): CloveError {
  return invalidArgumentError(`invalid relationship ${quote(text.split('[', 1)[0])}: ${cause}`)
}
