// Splits a stream of bytes into the JSON objects that it holds. The HTTP gateway uses it for request bodies, and the
// Kubernetes proxy for watch streams.

import { CloveError } from '../../model/errors.js'

/** Protobuf decoders stop at this depth too. */
const MAX_JSON_DEPTH = 100

const [QUOTE, BACKSLASH, OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = Buffer.from('"\\{}[]')
const WHITESPACE: readonly number[] = [...Buffer.from(' \t\r\n')]
const BYTE_ORDER_MARK: Buffer = Buffer.from('\ufeff')

/**
 * Finds the bytes of each top-level JSON object, reading every byte once. It limits each object's size and depth, and
 * skips a leading byte-order mark (BOM). It does not check the syntax within an object.
 */
export class JsonSplitter {
  private buffer: Buffer = Buffer.alloc(0)
  private bufferedBytes = 0
  /** Bytes since the end of the last object. Whitespace counts, so that an endless run of it also hits the limit. */
  private seenBytes = 0
  private bomBytes = 0
  private mayBeInBom = true
  private depth = 0
  private inString = false
  private escaped = false

  constructor(
    private readonly maxObjectBytes: number,
    private readonly maxDepth = MAX_JSON_DEPTH,
  ) {}

  *push(chunk: Buffer): Generator<Buffer, void> {
    let start = 0
    for (let index = 0; index < chunk.length; index++) {
      const byte = chunk[index]
      if (++this.seenBytes > this.maxObjectBytes) throw tooLargeError(this.maxObjectBytes)
      if (this.inString) {
        if (this.escaped) this.escaped = false
        else if (byte === BACKSLASH) this.escaped = true
        else if (byte === QUOTE) this.inString = false
      } else if (this.depth === 0) {
        this.readBetweenObjects(byte)
        start = index
      } else if (byte === QUOTE) {
        this.inString = true
      } else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) {
        if (++this.depth > this.maxDepth) throw malformedBodyError(`is nested more than ${this.maxDepth} deep`)
      } else if ((byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) && --this.depth === 0) {
        yield this.complete(chunk.subarray(start, index + 1))
      }
    }
    if (this.depth > 0) this.append(chunk.subarray(start))
  }

  end(): void {
    if (this.depth > 0 || this.hasPartialBom) throw malformedBodyError('ends in the middle of a JSON object')
  }

  private get hasPartialBom(): boolean {
    return this.bomBytes % BYTE_ORDER_MARK.length !== 0
  }

  private readBetweenObjects(byte: number): void {
    if (this.mayBeInBom && byte === BYTE_ORDER_MARK[this.bomBytes]) {
      this.bomBytes++
      return
    }
    this.mayBeInBom = false
    if (this.hasPartialBom || (byte !== OPEN_OBJECT && !WHITESPACE.includes(byte))) {
      throw malformedBodyError('holds something other than a JSON object')
    }
    if (byte === OPEN_OBJECT) this.depth = 1
  }

  /** Copies the bytes into one buffer, because a list of one-byte chunks would take far more memory than the limit. */
  private append(part: Buffer): void {
    const needed = this.bufferedBytes + part.length
    if (needed > this.buffer.length) {
      this.buffer = Buffer.concat(
        [this.buffer.subarray(0, this.bufferedBytes)],
        Math.min(2 * needed, this.maxObjectBytes),
      )
    }
    this.bufferedBytes += part.copy(this.buffer, this.bufferedBytes)
  }

  private complete(last: Buffer): Buffer {
    this.seenBytes = 0
    if (this.bufferedBytes === 0) return last
    this.append(last)
    const object = this.buffer.subarray(0, this.bufferedBytes)
    this.buffer = Buffer.alloc(0)
    this.bufferedBytes = 0
    return object
  }
}

export function malformedBodyError(problem: string): CloveError {
  return new CloveError('invalid_argument', `the request body ${problem}`)
}

export function tooLargeError(maxBytes: number): CloveError {
  return new CloveError('resource_exhausted', `a request message is over the limit of ${maxBytes} bytes`)
}
