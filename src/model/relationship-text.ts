import { type CloveError, quote } from './errors.js'
import { formatInstant, type Instant, parseInstant } from './instant.js'
import { isJsonObject } from './json.js'
import {
  CAVEAT_NAME,
  describeBadName,
  follows,
  ifMeantAsId,
  OBJECT_ID,
  RELATION_NAME,
  requireName,
  TYPE_NAME,
  WILDCARD,
} from './names.js'
import { invalid } from './options.js'
import {
  type CaveatRef,
  type Relationship,
  type RelationshipKey,
  validateRelationship,
  validateResource,
} from './relationship.js'

const KEY = /^([^:#@[{]*):([^#@[{]*)#([^#@[{]*)@([^:#@[{]*):([^[{]*)(?=\[|$)/
/** What stands between the two ids. It is found even if they hold the characters that it is made of. */
const MIDDLE = /#([^#@:]*)@([^#@:]*):/
const EXPIRY_OPENING = '[expiration:'

export function formatKey(key: RelationshipKey): string {
  const subjectRelation = key.subjectRelation && `#${key.subjectRelation}`
  return `${key.resourceType}:${key.resourceId}#${key.relation}@${key.subjectType}:${key.subjectId}${subjectRelation}`
}

export function formatRelationship(relationship: Relationship): string {
  const { caveat, expiresAt } = relationship
  const context = caveat?.context && Object.keys(caveat.context).length > 0 ? `:${JSON.stringify(caveat.context)}` : ''
  const caveatText = caveat ? `[${caveat.name}${context}]` : ''
  const expiryText = expiresAt ? `${EXPIRY_OPENING}${formatInstant(expiresAt)}]` : ''
  return formatKey(relationship) + caveatText + expiryText
}

/** Reads `type:id#relation@type:id[#relation]`, then an optional `[caveat:{…}]` and `[expiration:…]`. */
export function parseRelationship(text: string): Relationship {
  const key = KEY.exec(text)
  if (!key) refuseKey(withoutContext(text))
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

/** The text up to where a caveat's context seems to start. A context may be secret, so messages quote only this. */
export function withoutContext(text: string): string {
  const bracket = text.indexOf('[')
  const starts = [text.search(/\{\s*["']/), bracket < 0 ? -1 : text.indexOf('{', bracket)].filter((at) => at >= 0)
  return starts.length > 0 ? `${text.slice(0, Math.min(...starts) + 1)}…` : text
}

/** Whether the text has `#relation@type:`, as a whole relationship does. */
export function looksLikeRelationship(text: string): boolean {
  return MIDDLE.test(withoutContext(text))
}

/** Throws for text that `KEY` does not match, and names the part at fault if the parts can be told apart. */
function refuseKey(text: string): never {
  const middle = MIDDLE.exec(text)
  const colon = text.indexOf(':')
  if (middle && colon < middle.index) {
    const [{ length }, relation, subjectType] = middle
    validateResource(text.slice(0, colon), text.slice(colon + 1, middle.index))
    requireName(RELATION_NAME, 'relation', relation)
    requireName(TYPE_NAME, 'subject type', subjectType)
    const [subjectId] = splitRelation(text.slice(middle.index + length).split('[', 1)[0], 'subject')
    requireName(OBJECT_ID, 'subject id', subjectId)
  }
  throw malformed(text, 'expected `type:id#relation@type:id`')
}

/**
 * Splits `id` or `id#relation`. The relation is a valid name or `...`, and the id is left for the caller to check.
 * If what follows a `#` is no relation, the `#` may have been meant as part of the id, so the error quotes all of it.
 */
export function splitRelation(text: string, role: 'resource' | 'subject'): [id: string, relation?: string] {
  const hash = text.lastIndexOf('#')
  if (hash < 0) return [text]
  const [id, relation] = [text.slice(0, hash), text.slice(hash + 1)]
  if (relation === '...' || follows(RELATION_NAME, relation)) return [id, relation]
  if (id !== WILDCARD && !follows(OBJECT_ID, id)) throw invalid(describeBadName(OBJECT_ID, `${role} id`, text))
  const fault =
    relation === ''
      ? `invalid ${role}: expected a relation after \`#\``
      : describeBadName(RELATION_NAME, role === 'subject' ? 'subject relation' : 'relation', relation)
  throw invalid(fault + ifMeantAsId(text, '#'))
}

function splitExpiry(keyText: string, suffixes: string): [caveatText: string, expiresAt?: Instant] {
  const start = suffixes.lastIndexOf(EXPIRY_OPENING)
  // A caveat may be named `expiration`, and its context may hold any text.
  if (start < 0 || !suffixes.endsWith(']') || suffixes.endsWith('}]')) return [suffixes]
  const time = suffixes.slice(start + EXPIRY_OPENING.length, -1)
  const expiresAt = parseInstant(time)
  if (!expiresAt) throw malformed(keyText, `${quote(time)} is not a time such as 2030-01-02T03:04:05Z`)
  return [suffixes.slice(0, start), expiresAt]
}

function parseCaveat(keyText: string, subjectText: string, text: string): CaveatRef {
  const parts = /^\[([^:[\]]*)(?::(.*))?\]$/s.exec(text)
  // Brackets that cannot hold a context may have been meant as part of the subject's id.
  const hint = (): string => (/[:{"']/.test(text) ? '' : ifMeantAsId(subjectText + text, '['))
  if (!parts)
    throw malformed(keyText, `only \`[caveat]\`, \`[caveat:{…}]\` and then \`[expiration:…]\` may follow${hint()}`)
  const [, name, json] = parts
  if (!follows(CAVEAT_NAME, name))
    throw invalid(describeBadName(CAVEAT_NAME, 'caveat name', withoutContext(name)) + hint())
  if (json === undefined) return { name }
  let context: unknown
  try {
    context = JSON.parse(json)
  } catch {
    // Reported below, without the parser's message: that quotes the context, which may be secret.
  }
  if (!isJsonObject(context)) throw malformed(keyText, `the context of caveat ${quote(name)} is not a JSON object`)
  return Object.keys(context).length > 0 ? { name, context } : { name }
}

function malformed(text: string, cause: string): CloveError {
  return invalid(`invalid relationship ${quote(text.split('[', 1)[0])}: ${cause}`)
}
