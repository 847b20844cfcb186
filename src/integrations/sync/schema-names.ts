import { quote } from '../../model/errors.js'
import { follows, type NameRule, RELATION_NAME, TYPE_NAME } from '../../model/names.js'
import { invalid } from '../../model/options.js'
import { FLAGS } from '../../schema/syntax/ast.js'

const MARK = 'x__'
const KEYWORDS: readonly string[] = [
  'definition',
  'caveat',
  'relation',
  'permission',
  'nil',
  'with',
  'and',
  'use',
  ...FLAGS,
]

function escapeRun(run: string): string {
  const hex = Buffer.from(run).toString('hex')
  return run.charCodeAt(0) < 0x80 ? `_${hex}` : `_u${BigInt(`0x${hex}`).toString(36)}_z`
}

/** A name that the schema language can hold stays as it is. No two names get the same one. */
function encodeName(rule: NameRule, name: string): string {
  const isPlain =
    follows(rule, name) && !name.startsWith(MARK) && !name.split('/').some((part) => KEYWORDS.includes(part))
  if (isPlain) return name
  const fits = name.length <= RELATION_NAME.mostCharacters && !/\p{Cs}/u.test(name)
  const encoded = fits ? MARK + name.replace(/\P{ASCII}+|[^a-z0-9]/gu, escapeRun) : ''
  if (follows(RELATION_NAME, encoded)) return encoded
  throw invalid(`${quote(name)} cannot be a name in a schema: it is empty, or longer than 64 characters when encoded`)
}

export const typeNameOf = (name: string): string => encodeName(TYPE_NAME, name)
export const relationNameOf = (name: string): string => encodeName(RELATION_NAME, name)

export function decodeName(encoded: string): string {
  if (!encoded.startsWith(MARK)) return encoded
  return encoded
    .slice(MARK.length)
    .replace(/_u([0-9a-z]+)_z|_([0-9a-f]{2})/g, (_, digits: string | undefined, hex: string) => {
      const number = digits && [...digits].reduce((sum, digit) => sum * 36n + BigInt(Number.parseInt(digit, 36)), 0n)
      return Buffer.from(number ? number.toString(16) : hex, 'hex').toString()
    })
}
