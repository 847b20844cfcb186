// The syntax of type names, relation names, object ids and caveat names, and the error messages for names that break
// it.

import { CloveError, quote } from './errors.js'

export const WILDCARD = '*'

/** The syntax of one kind of name. */
export interface NameRule {
  readonly pattern: RegExp
  /** Matches a character that is allowed nowhere in such a name. */
  readonly forbidden: RegExp
  readonly maxLength: number
  /** The rule in words, for error messages. */
  readonly description: string
}

const NAME_DESCRIPTION = '3 to 64 lower-case letters, digits and underscores, from a letter to a letter or digit'

export const RELATION_NAME: NameRule = {
  pattern: /^[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
  forbidden: /[^a-z0-9_]/u,
  maxLength: 64,
  description: NAME_DESCRIPTION,
}

export const TYPE_NAME: NameRule = {
  pattern: /^(?:[a-z][a-z0-9_]{1,61}[a-z0-9]\/)*[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
  forbidden: /[^a-z0-9_/]/u,
  maxLength: 128,
  description: `${NAME_DESCRIPTION}, after any prefixes of that shape such as \`app/\` (128 characters in all)`,
}

export const OBJECT_ID: NameRule = {
  pattern: /^[a-zA-Z0-9/_|\-=+]+$/,
  forbidden: /[^a-zA-Z0-9/_|\-=+]/u,
  maxLength: 1024,
  description: '1 to 1024 ASCII letters, digits and characters of `/_|-=+`',
}

export const CAVEAT_NAME: NameRule = {
  pattern: /^[a-zA-Z0-9_][a-zA-Z0-9/_|-]*$/,
  forbidden: /[^a-zA-Z0-9/_|-]/u,
  maxLength: 128,
  description: '1 to 128 ASCII letters, digits and characters of `/_|-`, starting with a letter, a digit or `_`',
}

export function isValidName(rule: NameRule, name: string): boolean {
  return typeof name === 'string' && name.length <= rule.maxLength && rule.pattern.test(name)
}

const ENCODE_ADVICE = 'encode the id, for example as base64url'

/**
 * Describes a character for an error message. The code point is added for one that is invisible or could be confused.
 */
export function describeCharacter(character: string): string {
  if (character === ' ') return 'a space (U+0020)'
  if (/[!-_a-~]/.test(character)) return quote(character)
  const codePoint = `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`
  const isVisible = /(?![`\p{Default_Ignorable_Code_Point}])[\p{L}\p{N}\p{P}\p{S}]/u.test(character)
  return isVisible ? `${quote(character)} (${codePoint})` : `the character ${codePoint}`
}

/** Quotes a name that breaks its rule, and says what is wrong with it and what is allowed. */
export function describeBadName(rule: NameRule, label: string, name: string): string {
  const prefix = `invalid ${label} ${quote(String(name))}:`
  const allowed = `it must be ${rule.description}`
  if (typeof name !== 'string') return `${prefix} it is not a string; ${allowed}`
  const [character] = rule.forbidden.exec(name) ?? []
  if (character === undefined) {
    return `${prefix} ${name.length > rule.maxLength ? `it has ${name.length} characters; ` : ''}${allowed}`
  }
  const message = `${prefix} ${describeCharacter(character)} is not allowed; ${allowed}`
  if (rule !== OBJECT_ID) return message
  return name === WILDCARD
    ? `${message}. Only a subject can be a wildcard`
    : `${message}. To use others, ${ENCODE_ADVICE}`
}

/**
 * Returns a hint to append to an error message, for when `character` was parsed as syntax but may have been meant as
 * part of `id`.
 */
export function encodeIdHint(id: string, character: string): string {
  return `. If ${quote(id)} is one id, ${quote(character)} is not allowed in it: ${ENCODE_ADVICE}`
}

export function requireName(rule: NameRule, label: string, name: string): void {
  if (!isValidName(rule, name)) throw new CloveError('invalid_argument', describeBadName(rule, label, name))
}
