import { CloveError, quote } from './errors.js'

export const WILDCARD = '*'

/** What a kind of name may look like, and how to say so. */
export interface NameRule {
  readonly pattern: RegExp
  /** Matches a character that is allowed nowhere in such a name. */
  readonly forbidden: RegExp
  readonly mostCharacters: number
  readonly shape: string
}

const NAME_SHAPE = '3 to 64 lower-case letters, digits and underscores, from a letter to a letter or digit'

export const RELATION_NAME: NameRule = {
  pattern: /^[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
  forbidden: /[^a-z0-9_]/u,
  mostCharacters: 64,
  shape: NAME_SHAPE,
}

export const TYPE_NAME: NameRule = {
  pattern: /^(?:[a-z][a-z0-9_]{1,61}[a-z0-9]\/)*[a-z][a-z0-9_]{1,62}[a-z0-9]$/,
  forbidden: /[^a-z0-9_/]/u,
  mostCharacters: 128,
  shape: `${NAME_SHAPE}, after any prefixes of that shape such as \`app/\` (128 characters in all)`,
}

export const OBJECT_ID: NameRule = {
  pattern: /^[a-zA-Z0-9/_|\-=+]+$/,
  forbidden: /[^a-zA-Z0-9/_|\-=+]/u,
  mostCharacters: 1024,
  shape: '1 to 1024 ASCII letters, digits and characters of `/_|-=+`',
}

export const CAVEAT_NAME: NameRule = {
  pattern: /^[a-zA-Z0-9_][a-zA-Z0-9/_|-]*$/,
  forbidden: /[^a-zA-Z0-9/_|-]/u,
  mostCharacters: 128,
  shape: '1 to 128 ASCII letters, digits and characters of `/_|-`, starting with a letter, a digit or `_`',
}

export function follows(rule: NameRule, name: string): boolean {
  return typeof name === 'string' && name.length <= rule.mostCharacters && rule.pattern.test(name)
}

const ENCODE_ADVICE = 'encode the id, for example as base64url'

/** Names a character so that it can be told from those that look like it, or like nothing. */
export function describeCharacter(character: string): string {
  if (character === ' ') return 'a space (U+0020)'
  if (/[!-_a-~]/.test(character)) return quote(character)
  const codePoint = `U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`
  const isVisible = /(?![`\p{Default_Ignorable_Code_Point}])[\p{L}\p{N}\p{P}\p{S}]/u.test(character)
  return isVisible ? `${quote(character)} (${codePoint})` : `the character ${codePoint}`
}

/** Quotes a name that breaks its rule, and says what is wrong with it and what is allowed. */
export function describeBadName(rule: NameRule, role: string, name: string): string {
  const opening = `invalid ${role} ${quote(String(name))}:`
  const allowed = `it must be ${rule.shape}`
  if (typeof name !== 'string') return `${opening} it is not a string; ${allowed}`
  const [character] = rule.forbidden.exec(name) ?? []
  if (character === undefined) {
    return `${opening} ${name.length > rule.mostCharacters ? `it has ${name.length} characters; ` : ''}${allowed}`
  }
  const fault = `${opening} ${describeCharacter(character)} is not allowed; ${allowed}`
  if (rule !== OBJECT_ID) return fault
  return name === WILDCARD ? `${fault}. Only a subject can be a wildcard` : `${fault}. To use others, ${ENCODE_ADVICE}`
}

/** Ends a message about text in which `character` was read as syntax, though the writer may have meant it as part of `id`. */
export function ifMeantAsId(id: string, character: string): string {
  return `. If ${quote(id)} is one id, ${quote(character)} is not allowed in it: ${ENCODE_ADVICE}`
}

export function requireName(rule: NameRule, role: string, name: string): void {
  if (!follows(rule, name)) throw new CloveError('invalid_argument', describeBadName(rule, role, name))
}
