// Prepares a row for an expression, by parsing the columns that arrive as text but that the expression compares:
// decimals, JSON and padded text. src/cel/dialects/sync/comparisons.ts explains why.

import { type CelInput, type Columns, type ColumnUse, rawOrParsed } from '../../../cel/dialects/sync/index.js'
import { quote } from '../../../model/errors.js'
import type { Row, TextKind } from '../sources/rows.js'

/** Returns a whole number as a bigint, and any other decimal as text without trailing zeros. Both forms are exact. */
function parseExactNumber(text: string): CelInput {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d*[1-9])?0*)?$/.exec(text) ?? []
  if (whole === undefined) return Number(text)
  return fraction ? `${whole}.${fraction}` : BigInt(whole)
}

/**
 * Like `parseExactNumber`, but returns a double in place of text, for `<` and `+`. Throws if the double would lose the
 * whole fraction.
 */
function parseOrderedNumber(name: string, text: string): CelInput {
  const exact = parseExactNumber(text)
  if (typeof exact !== 'string') return exact
  if (Number.isInteger(Number(exact)))
    throw new Error(`a value of ${quote(name)} has too many digits to be compared here; compare it in the query`)
  return Number(exact)
}

/** A JSON object or array stays text. */
function parseColumnText(kind: TextKind, text: string, readNumber: (text: string) => CelInput): CelInput {
  if (kind === 'padded') return text.trimEnd()
  if (kind === 'decimal') return readNumber(text)
  if (kind === 'unordered' || /^\s*[[{]/.test(text)) return text
  const value = JSON.parse(text)
  return typeof value === 'number' ? readNumber(text.trim()) : value
}

/** Throws if a column that the expression reads is ambiguous, or if one that it orders has no usable order. */
export function prepareRow(row: Row, use: ColumnUse): Columns {
  const ambiguity = row.ambiguities?.find(({ columns }) => columns.every((name) => use.used.has(name)))
  if (ambiguity) throw new Error(ambiguity.reason)
  if (!row.textKinds) return { raw: row }
  const ordered = convertColumns(row, use.ordered, (name, kind, text) => {
    if (kind === 'unordered')
      throw new Error(`${quote(name)} is text here, and its type has another order; compare it in the query`)
    return parseColumnText(kind, text, (digits) => parseOrderedNumber(name, digits))
  })
  const equated = convertColumns(row, use.equated, (_, kind, text) =>
    rawOrParsed(text, parseColumnText(kind, text, parseExactNumber)),
  )
  return { raw: row, ordered, equated }
}

function convertColumns(
  row: Row,
  names: Iterable<string>,
  convert: (name: string, kind: TextKind, text: string) => CelInput,
): Map<string, CelInput> {
  const values = new Map<string, CelInput>()
  for (const name of names) {
    const [value, kind] = [row.get(name), row.textKinds?.get(name)]
    if (value !== undefined) values.set(name, kind && typeof value === 'string' ? convert(name, kind, value) : value)
  }
  return values
}
