// Maps offsets in the value of a YAML string back to offsets in the file. An error in an embedded schema or
// relationship can then give its real line and column, despite indentation, folding and escapes.

import type { Scalar } from 'yaml'
import type { Source } from '../schema/source.js'

const ESCAPE_DIGITS: Readonly<Record<string, number>> = { x: 2, u: 4, U: 8 }

const isBlank = (character: string): boolean => ' \t\r\n'.includes(character)

/**
 * Returns a scalar as a `Source` that is embedded in `file`. A scalar that is not a string keeps the text that was
 * written.
 */
export function scalarToSource(file: Source, scalar: Scalar): Source {
  const text = typeof scalar.value === 'string' ? scalar.value : (scalar.source ?? '')
  let offsets: Uint32Array | undefined
  const offsetOf = (index: number): number => {
    offsets ??= mapOffsets(file.text, text, scalar)
    return offsets[Math.min(index, text.length)]
  }
  return { name: file.name, text, embeddedIn: { file, offsetOf } }
}

/**
 * Returns the offset in the file of each character of `value`.
 *
 * Indentation and folding change only whitespace, so in every style of string the other characters appear in the file
 * in the same order. A whitespace character maps to the offset just after the character before it.
 */
function mapOffsets(text: string, value: string, { range, type }: Scalar): Uint32Array {
  const [start = 0, end = 0] = range ?? []
  const offsets = new Uint32Array(value.length + 1)
  let fileOffset = type?.startsWith('BLOCK') ? text.indexOf('\n', start) + 1 : start + (type === 'PLAIN' ? 0 : 1)
  let index = 0
  for (;;) {
    while (index < value.length && isBlank(value[index])) offsets[index++] = fileOffset
    if (index >= value.length || fileOffset >= end) return offsets.fill(fileOffset, index)
    const [decoded, length] = decodeAt(text, fileOffset, type)
    if (!isBlank(decoded)) for (let unit = 0; unit < decoded.length; unit++) offsets[index++] = fileOffset
    fileOffset += length
  }
}

/**
 * Decodes the character or escape at `index`, and returns it with its length in the file. The decoded text may be a
 * placeholder, since the caller needs only its length and whether it is whitespace.
 */
function decodeAt(text: string, index: number, type: Scalar['type']): [decoded: string, length: number] {
  if (type === 'QUOTE_SINGLE' && text[index] === "'") return ["'", 2]
  if (type !== 'QUOTE_DOUBLE' || text[index] !== '\\') return [text[index], 1]
  const escapeChar = text[index + 1]
  const digits = ESCAPE_DIGITS[escapeChar]
  if (!digits) return ['ntr'.includes(escapeChar) ? ' ' : escapeChar, 2]
  return [String.fromCodePoint(Number.parseInt(text.slice(index + 2, index + 2 + digits), 16)), 2 + digits]
}
