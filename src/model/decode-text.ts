// Decodes the bytes of a user's text file, whichever encoding and line endings their editor chose. It does no I/O, so
// that the console can use it in a browser.

import { CloveError, quote } from './errors.js'

/** Builds the error for a problem in a file that the user gave, with the file's path and the line. */
export function fileError(path: string, cause: string, line?: number): CloveError {
  return new CloveError('invalid_argument', `${quote(path)}${line === undefined ? '' : `, line ${line}`}: ${cause}`)
}

export function detectEncoding(bytes: Uint8Array): string {
  const [first, second] = bytes
  // Without a byte-order mark, UTF-16 shows in the zero half of its first character.
  if ((first === 0xff && second === 0xfe) || (first > 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return 'utf-16be'
  return 'utf-8'
}

/**
 * Decodes UTF-8 or UTF-16, drops byte-order marks, and turns every line ending into `\n`. Any other encoding is an
 * error that names the line: guessing at a code page could silently change an id.
 */
export function decodeText(bytes: Uint8Array, path: string): string {
  const encoding = detectEncoding(bytes)
  const lineOf = (text: string, character: string): number =>
    text.slice(0, text.indexOf(character)).split(/\r\n?|\n/).length
  let text: string
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes)
  } catch {
    const line = lineOf(new TextDecoder(encoding).decode(bytes), '\ufffd')
    throw fileError(path, `this is not valid ${encoding.toUpperCase()}; save the file as UTF-8`, line)
  }
  if (text.includes('\0'))
    throw fileError(path, 'this is not text in UTF-8 or UTF-16; save it as UTF-8', lineOf(text, '\0'))
  // Concatenated files have a byte-order mark at the start of a line, and old DOS tools end a file with Ctrl-Z.
  const ending = text.endsWith('\x1a') ? -1 : undefined
  return text
    .slice(0, ending)
    .replace(/\r\n?/g, '\n')
    .replace(/^\ufeff+/gm, '')
}
