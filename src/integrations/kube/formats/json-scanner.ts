// Finds values in JSON bytes without decoding them. That is several times faster than parsing a long list, and it
// preserves the 64-bit integers that parsing and printing would round. The scanner does not validate syntax, but it
// never reads past the end of its input.

import { unfilterableError } from '../status.js'
import type { Span } from './format.js'

const SPACE = 0x20
const QUOTE = 0x22
const COMMA = 0x2c
const COLON = 0x3a
const OPEN_ARRAY = 0x5b
const BACKSLASH = 0x5c
const CLOSE_ARRAY = 0x5d
const OPEN_OBJECT = 0x7b
const CLOSE_OBJECT = 0x7d

const malformedError = (): Error => unfilterableError('it is not the JSON that was expected')

export function skipSpace(json: Buffer, from: number): number {
  let offset = from
  while (json[offset] <= SPACE) offset++
  return offset
}

function skipString(json: Buffer, opening: number): number {
  for (let offset = opening + 1, length = json.length; offset < length; offset++) {
    const byte = json[offset]
    if (byte === QUOTE) return offset + 1
    if (byte === BACKSLASH) offset++
  }
  throw malformedError()
}

/** Most of a list passes through this loop, so it makes no calls. */
function skipNested(json: Buffer, opening: number): number {
  for (let offset = opening, depth = 0, length = json.length; offset < length; offset++) {
    let byte = json[offset]
    if (byte === QUOTE) {
      do {
        byte = json[++offset]
        if (byte === BACKSLASH) offset++
      } while (byte !== QUOTE && offset < length)
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) depth++
    else if ((byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) && --depth === 0) return offset + 1
  }
  throw malformedError()
}

/** Returns the end of the value that begins at `start`. */
export function skipValue(json: Buffer, start: number): number {
  if (json[start] === QUOTE) return skipString(json, start)
  if (json[start] === OPEN_OBJECT || json[start] === OPEN_ARRAY) return skipNested(json, start)
  let offset = start
  while (
    json[offset] > SPACE &&
    json[offset] !== COMMA &&
    json[offset] !== CLOSE_OBJECT &&
    json[offset] !== CLOSE_ARRAY
  )
    offset++
  return offset
}

export const isObjectAt = (json: Buffer, offset: number): boolean => json[offset] === OPEN_OBJECT
export const isArrayAt = (json: Buffer, offset: number): boolean => json[offset] === OPEN_ARRAY

/**
 * Calls `read` at the start of each element, and `read` returns that element's end. Returns the end of the array or
 * object.
 */
export function scanElements(json: Buffer, start: number, read: (offset: number) => number): number {
  const closing = isArrayAt(json, start) ? CLOSE_ARRAY : CLOSE_OBJECT
  let offset = skipSpace(json, start + 1)
  while (json[offset] !== closing) {
    offset = skipSpace(json, read(offset))
    if (json[offset] === COMMA) offset = skipSpace(json, offset + 1)
    else if (json[offset] !== closing) throw malformedError()
  }
  return offset + 1
}

/**
 * Calls `read` at the start of each member's value, and returns the end of the object.
 *
 * `read` returns the value's end, or undefined to have the value skipped. So each byte is scanned once, however deep
 * the caller goes.
 */
export function scanMembers(
  json: Buffer,
  start: number,
  read: (key: string, offset: number) => number | undefined,
): number {
  if (!isObjectAt(json, start)) throw malformedError()
  return scanElements(json, start, (offset) => {
    const keyEnd = skipString(json, offset)
    const valueStart = skipSpace(json, skipSpace(json, keyEnd) + 1)
    return read(json.toString('latin1', offset + 1, keyEnd - 1), valueStart) ?? skipValue(json, valueStart)
  })
}

/** Like `scanMembers`, but calls `read` only for the members in `keys`, with the key's index. No key is decoded. */
export function scanSelectedMembers(
  json: Buffer,
  start: number,
  keys: readonly string[],
  read: (index: number, offset: number) => number,
): number {
  if (!isObjectAt(json, start)) return skipValue(json, start)
  return scanElements(json, start, (offset) => {
    const keyEnd = skipString(json, offset)
    const valueStart = skipSpace(json, skipSpace(json, keyEnd) + 1)
    for (let index = 0; index < keys.length; index++)
      if (keyEnd - offset - 2 === keys[index].length && startsWith(json, offset + 1, keys[index]))
        return read(index, valueStart)
    return skipValue(json, valueStart)
  })
}

function startsWith(json: Buffer, offset: number, ascii: string): boolean {
  for (let index = 0; index < ascii.length; index++) if (json[offset + index] !== ascii.charCodeAt(index)) return false
  return true
}

/** Returns undefined for a value that is not a string. */
export function stringAt(json: Buffer, start: number, end: number): string | undefined {
  if (json[start] !== QUOTE) return undefined
  const text = json.toString('utf8', start + 1, end - 1)
  return text.includes('\\') ? parseSpan(json, { start, end }) : text
}

/** Returns the span of each member's value, by key. */
export function memberSpans(json: Buffer, start = skipSpace(json, 0)): Map<string, Span> {
  const members = new Map<string, Span>()
  scanMembers(json, start, (key, offset) => {
    const end = skipValue(json, offset)
    members.set(key, { start: offset, end })
    return end
  })
  return members
}

export function parseSpan<T>(json: Buffer, span: Span | undefined): T | undefined {
  try {
    return span && JSON.parse(json.toString('utf8', span.start, span.end))
  } catch {
    // The parser's own message would quote the text, which may belong to a hidden object.
    throw malformedError()
  }
}

export function replaceSpans(json: Buffer, changes: readonly (readonly [Span, readonly Buffer[] | string])[]): Buffer {
  let copied = 0
  const parts = changes
    .toSorted(([a], [b]) => a.start - b.start)
    .flatMap(([{ start, end }, replacement]) => {
      const before = json.subarray(copied, start)
      copied = end
      return [before, ...(typeof replacement === 'string' ? [Buffer.from(replacement)] : replacement)]
    })
  return Buffer.concat([...parts, json.subarray(copied)])
}

/** Returns how deep the JSON nests, and how many keys it has, counting repeated keys each time. */
export function measureJson(json: Buffer): { depth: number; keys: number } {
  const found = { depth: 0, keys: 0 }
  for (let [offset, depth] = [0, 0]; offset < json.length; offset++) {
    const byte = json[offset]
    if (byte === QUOTE) offset = skipString(json, offset) - 1
    else if (byte === COLON) found.keys++
    else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) found.depth = Math.max(found.depth, ++depth)
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) depth--
  }
  return found
}
