// Finds values in JSON without decoding it. That is several times faster than parsing a long list, and it keeps the
// 64-bit integers that parsing and printing would round. It does not check syntax, but it never reads past the end.
import { unfilterable } from '../status.js'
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

const malformed = (): Error => unfilterable('it is not the JSON that was expected')

export function skipSpace(json: Buffer, from: number): number {
  let at = from
  while (json[at] <= SPACE) at++
  return at
}

function skipString(json: Buffer, opening: number): number {
  for (let at = opening + 1, length = json.length; at < length; at++) {
    const byte = json[at]
    if (byte === QUOTE) return at + 1
    if (byte === BACKSLASH) at++
  }
  throw malformed()
}

/** Most of a list passes through this loop, so it makes no calls. */
function skipNested(json: Buffer, opening: number): number {
  for (let at = opening, depth = 0, length = json.length; at < length; at++) {
    let byte = json[at]
    if (byte === QUOTE) {
      do {
        byte = json[++at]
        if (byte === BACKSLASH) at++
      } while (byte !== QUOTE && at < length)
    } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) depth++
    else if ((byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) && --depth === 0) return at + 1
  }
  throw malformed()
}

/** The end of the value that begins at `start`. */
export function skipValue(json: Buffer, start: number): number {
  if (json[start] === QUOTE) return skipString(json, start)
  if (json[start] === OPEN_OBJECT || json[start] === OPEN_ARRAY) return skipNested(json, start)
  let at = start
  while (json[at] > SPACE && json[at] !== COMMA && json[at] !== CLOSE_OBJECT && json[at] !== CLOSE_ARRAY) at++
  return at
}

export const isObjectAt = (json: Buffer, at: number): boolean => json[at] === OPEN_OBJECT
export const isArrayAt = (json: Buffer, at: number): boolean => json[at] === OPEN_ARRAY

/** Calls `read` at the start of each element, which returns the element's end. Gives the end of the array or object. */
export function scanElements(json: Buffer, start: number, read: (at: number) => number): number {
  const closing = isArrayAt(json, start) ? CLOSE_ARRAY : CLOSE_OBJECT
  let at = skipSpace(json, start + 1)
  while (json[at] !== closing) {
    at = skipSpace(json, read(at))
    if (json[at] === COMMA) at = skipSpace(json, at + 1)
    else if (json[at] !== closing) throw malformed()
  }
  return at + 1
}

/**
 * Calls `read` at the start of each member's value. It returns the value's end, or undefined to have the value skipped,
 * so each byte is read once however deep the caller goes. Gives the end of the object.
 */
export function scanMembers(
  json: Buffer,
  start: number,
  read: (key: string, at: number) => number | undefined,
): number {
  if (!isObjectAt(json, start)) throw malformed()
  return scanElements(json, start, (at) => {
    const keyEnd = skipString(json, at)
    const valueStart = skipSpace(json, skipSpace(json, keyEnd) + 1)
    return read(json.toString('latin1', at + 1, keyEnd - 1), valueStart) ?? skipValue(json, valueStart)
  })
}

/** As `scanMembers`, but only for the members with these keys, whose index `read` is given. No other key is decoded. */
export function scanChosen(
  json: Buffer,
  start: number,
  keys: readonly string[],
  read: (index: number, at: number) => number,
): number {
  if (!isObjectAt(json, start)) return skipValue(json, start)
  return scanElements(json, start, (at) => {
    const keyEnd = skipString(json, at)
    const valueStart = skipSpace(json, skipSpace(json, keyEnd) + 1)
    for (let index = 0; index < keys.length; index++)
      if (keyEnd - at - 2 === keys[index].length && startsWith(json, at + 1, keys[index]))
        return read(index, valueStart)
    return skipValue(json, valueStart)
  })
}

function startsWith(json: Buffer, at: number, ascii: string): boolean {
  for (let index = 0; index < ascii.length; index++) if (json[at + index] !== ascii.charCodeAt(index)) return false
  return true
}

/** Undefined for a value that is not a string. */
export function stringAt(json: Buffer, start: number, end: number): string | undefined {
  if (json[start] !== QUOTE) return undefined
  const text = json.toString('utf8', start + 1, end - 1)
  return text.includes('\\') ? parseSpan(json, { start, end }) : text
}

/** Where each member of an object has its value. */
export function membersOf(json: Buffer, start = skipSpace(json, 0)): Map<string, Span> {
  const members = new Map<string, Span>()
  scanMembers(json, start, (key, at) => {
    const end = skipValue(json, at)
    members.set(key, { start: at, end })
    return end
  })
  return members
}

export function parseSpan<T>(json: Buffer, span: Span | undefined): T | undefined {
  try {
    return span && JSON.parse(json.toString('utf8', span.start, span.end))
  } catch {
    // The parser's message would quote the text.
    throw malformed()
  }
}

/** The JSON with some of its spans replaced. */
export function spliced(json: Buffer, changes: readonly (readonly [Span, readonly Buffer[] | string])[]): Buffer {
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

/** How deep the JSON nests, and how many keys it writes, repeats included. */
export function measure(json: Buffer): { depth: number; keys: number } {
  const found = { depth: 0, keys: 0 }
  for (let [at, depth] = [0, 0]; at < json.length; at++) {
    const byte = json[at]
    if (byte === QUOTE) at = skipString(json, at) - 1
    else if (byte === COLON) found.keys++
    else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) found.depth = Math.max(found.depth, ++depth)
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) depth--
  }
  return found
}
