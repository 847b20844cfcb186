// Turns the names of a sync file's types and entitlements, which may be any text, into valid names for a schema. The
// encoding is reversible, so no two names get the same result. docs/sync.md describes it.

import { invalidArgumentError, quote } from '../../model/errors.js'
import { isValidName, type NameRule, RELATION_NAME, TYPE_NAME } from '../../model/names.js'
import { USE_FLAGS } from '../../schema/syntax/ast.js'

const ESCAPE_PREFIX = 'x__'
const KEYWORDS: readonly string[] = [
  'definition',
  'caveat',
  'relation',
  'permission',
  'nil',
  'with',
  'and',
  'use',
  ...USE_FLAGS,
]

function escapeRun(run: string): string {
  const hex = Buffer.from(run).toString('hex')
  return run.charCodeAt(0) < 0x80 ? `_${hex}` : `_u${BigInt(`0x${hex}`).toString(36)}_z`
}

/** Returns the name unchanged if it is valid, is not a keyword, and does not look encoded. Otherwise it is escaped. */
function encodeName(rule: NameRule, name: string): string {
  const isPlain =
    isValidName(rule, name) &&
    !name.startsWith(ESCAPE_PREFIX) &&
    !name.split('/').some((part) => KEYWORDS.includes(part))
  if (isPlain) return name
  const fits = name.length <= RELATION_NAME.maxLength && !/\p{Cs}/u.test(name)
  const encoded = fits ? ESCAPE_PREFIX + name.replace(/\P{ASCII}+|[^a-z0-9]/gu, escapeRun) : ''
  if (isValidName(RELATION_NAME, encoded)) return encoded
  throw invalidArgumentError(
    `${quote(name)} cannot be a name in a schema: it is empty, or longer than 64 characters when encoded`,
  )
}

export const toTypeName = (name: string): string => encodeName(TYPE_NAME, name)
export const toRelationName = (name: string): string => encodeName(RELATION_NAME, name)

export function decodeName(encoded: string): string {
  if (!encoded.startsWith(ESCAPE_PREFIX)) return encoded
  return encoded
    .slice(ESCAPE_PREFIX.length)
    .replace(/_u([0-9a-z]+)_z|_([0-9a-f]{2})/g, (_, digits: string | undefined, hex: string) => {
      const number = digits && [...digits].reduce((sum, digit) => sum * 36n + BigInt(Number.parseInt(digit, 36)), 0n)
      return Buffer.from(number ? number.toString(16) : hex, 'hex').toString()
    })
}
