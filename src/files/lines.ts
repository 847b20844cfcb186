// Reads text line by line from a stream, for inputs that may be too large to hold in memory.

import { detectEncoding, fileError } from '../model/decode-text.js'

const MAX_LINE_CHARACTERS = 1024 * 1024

export interface Line {
  /** The line number, counted from 1. */
  readonly number: number
  /** Trimmed, and never empty. */
  readonly text: string
}

/**
 * Passes the chunks on, but joins the first ones until they hold the two bytes that show the encoding. It yields an
 * empty chunk last, to mark the end of the input.
 */
async function* withEncodingPrefix(source: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  let head: Uint8Array | undefined = new Uint8Array()
  for await (const bytes of source) {
    const chunk: Uint8Array = head ? Buffer.concat([head, bytes]) : bytes
    head = head && chunk.length < 2 ? chunk : undefined
    if (!head && chunk.length > 0) yield chunk
  }
  if (head?.length) yield head
  yield new Uint8Array()
}

/**
 * Returns a function that decodes one chunk at a time. For invalid input, that function returns the text before the
 * error, and a description of the error.
 */
function decoderFor(encoding: string): (bytes: Uint8Array) => [text: string, problem?: string] {
  const [strict, lenient] = [true, false].map((fatal) => new TextDecoder(encoding, { fatal }))
  return (bytes) => {
    const options = { stream: bytes.length > 0 }
    const text = lenient.decode(bytes, options)
    try {
      strict.decode(bytes, options)
    } catch {
      return [text.split(/[\0\ufffd]/, 1)[0], `this is not valid ${encoding.toUpperCase()}; save the file as UTF-8`]
    }
    if (!text.includes('\0')) return [text]
    return [text.split('\0', 1)[0], 'this is not text in UTF-8 or UTF-16; save it as UTF-8']
  }
}

/** Yields the lines that are not blank. It decodes as `decodeText` does, but in constant memory. */
export async function* readLines(source: AsyncIterable<Uint8Array>, path: string): AsyncIterable<Line> {
  let decode: ReturnType<typeof decoderFor> | undefined
  let number = 1
  let partialLine = ''
  let endedWithCarriageReturn = false
  const requireLineLength = (line: string): void => {
    if (line.length > MAX_LINE_CHARACTERS)
      throw fileError(path, `the line is longer than ${MAX_LINE_CHARACTERS.toLocaleString('en')} characters`, number)
  }
  for await (const bytes of withEncodingPrefix(source)) {
    decode ??= decoderFor(detectEncoding(bytes))
    const [decoded, problem] = decode(bytes)
    const lines = (endedWithCarriageReturn && decoded.startsWith('\n') ? decoded.slice(1) : decoded).split(/\r\n?|\n/)
    if (decoded !== '') endedWithCarriageReturn = decoded.endsWith('\r')
    lines[0] = partialLine + lines[0]
    partialLine = lines.pop() ?? ''
    // Old DOS tools end a file with Ctrl-Z.
    if (bytes.length === 0 && !problem)
      lines.push(partialLine.endsWith('\x1a') ? partialLine.slice(0, -1) : partialLine)
    for (const line of lines) {
      requireLineLength(line)
      // Trimming also removes the byte-order mark that concatenating files leaves at the start of a line.
      const text = line.trim()
      if (text !== '') yield { number, text }
      number++
    }
    if (problem) throw fileError(path, problem, number)
    requireLineLength(partialLine)
  }
}
