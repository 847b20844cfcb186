import type { Scalar } from 'yaml'
import type { Source } from '../schema/source.js'

const ESCAPE_DIGITS: Readonly<Record<string, number>> = { x: 2, u: 4, U: 8 }

const isBlank = (character: string): boolean => ' \t\r\n'.includes(character)

/** The value of a YAML string, or any other scalar as it was written, as a source whose places lead back to the file. */
export function sourceOfString(file: Source, scalar: Scalar): Source {
  const text = typeof scalar.value === 'string' ? scalar.value : (scalar.source ?? '')
  let offsets: Uint32Array | undefined
  const offsetOf = (at: number): number => {
    offsets ??= align(file.text, text, scalar)
    return offsets[Math.min(at, text.length)]
  }
  return { name: file.name, text, within: { file, offsetOf } }
}

/**
 * Indenting and folding change only blanks, so in every style of string the other characters are written in order.
 * A blank is placed just after the character before it.
 */
function align(text: string, value: string, { range, type }: Scalar): Uint32Array {
  const [start = 0, end = 0] = range ?? []
  const offsets = new Uint32Array(value.length + 1)
  let written = type?.startsWith('BLOCK') ? text.indexOf('\n', start) + 1 : start + (type === 'PLAIN' ? 0 : 1)
  let at = 0
  for (;;) {
    while (at < value.length && isBlank(value[at])) offsets[at++] = written
    if (at >= value.length || written >= end) return offsets.fill(written, at)
    const [meaning, length] = unitAt(text, written, type)
    if (!isBlank(meaning)) for (let unit = 0; unit < meaning.length; unit++) offsets[at++] = written
    written += length
  }
}

/** A stand-in for what the text at a place means, alike in size and blankness, and how long it is as written. */
function unitAt(text: string, at: number, type: Scalar['type']): [meaning: string, length: number] {
  if (type === 'QUOTE_SINGLE' && text[at] === "'") return ["'", 2]
  if (type !== 'QUOTE_DOUBLE' || text[at] !== '\\') return [text[at], 1]
  const mark = text[at + 1]
  const digits = ESCAPE_DIGITS[mark]
  if (!digits) return ['ntr'.includes(mark) ? ' ' : mark, 2]
  return [String.fromCodePoint(Number.parseInt(text.slice(at + 2, at + 2 + digits), 16)), 2 + digits]
}
